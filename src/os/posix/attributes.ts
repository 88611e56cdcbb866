import { os } from "../../base/platform.ts";
import { ABI } from "../abi/posix_abi.ts";
import { openatCall } from "../calls/fd_calls.ts";
import { call, type Routine } from "../calls/routine.ts";
import { copyDarwinAttributes } from "../darwin/attributes.ts";
import { copyXattrs } from "../linux/xattr.ts";
import { READING_BITS } from "./openat.ts";

/** Gives `to` the ACL and the extended attributes of a file, and says whether it has the ACL. */
export function* copyAttributes(directory: number, name: string, to: number): Routine<boolean> {
  // Nothing is copied on FreeBSD. If the old file had an ACL, its group bits were that ACL's mask, and
  // on a file without one they would let the whole group in. False makes the caller take them away.
  if (os === "freebsd") return false;
  const fd = yield* call(openatCall(directory, name, READING_BITS | ABI.O_NOFOLLOW));
  try {
    if (os === "darwin") return yield* copyDarwinAttributes(directory, name, fd, to);
    // The ACL of a file that cannot be read is still there to be had by its path.
    return yield* copyXattrs(fd >= 0 ? fd : `/proc/self/fd/${directory}/${name}`, to);
  } finally {
    if (fd >= 0) yield* call({ name: "close", args: [fd] });
  }
}
