import { isError } from "../../base/error_codes.ts";
import { os } from "../../base/platform.ts";
import { struct } from "../../base/struct.ts";
import { ABI, FREEBSD, FREEBSD_ACL } from "../abi/posix_abi.ts";
import { openatCall } from "../calls/fd_calls.ts";
import { call, type Routine } from "../calls/routine.ts";
import { copyDarwinAttributes } from "../darwin/attributes.ts";
import { copyXattrs } from "../linux/xattr.ts";
import { READING_BITS } from "./openat.ts";

/** A file system has one of the two kinds of ACL or neither, and refuses to be asked for another. */
function* copyFreebsdAcl(from: number, to: number): Routine<boolean> {
  for (const type of [FREEBSD.ACL_TYPE_NFS4, FREEBSD.ACL_TYPE_ACCESS]) {
    const { bytes, view } = struct(FREEBSD_ACL.sizeof);
    view.setUint32(FREEBSD_ACL.acl_maxcnt, FREEBSD.ACL_MAX_ENTRIES, true);
    const result = yield* call({ name: "__acl_get_fd", args: [from, type, bytes] });
    if (isError(result, "EINVAL", "ENOTSUP")) continue;
    return result === 0 && (yield* call({ name: "__acl_set_fd", args: [to, type, bytes] })) === 0;
  }
  return true;
}

/** Gives `to` the ACL and the extended attributes of a file, and says whether it has the ACL. */
export function* copyAttributes(directory: number, name: string, to: number): Routine<boolean> {
  const fd = yield* call(openatCall(directory, name, READING_BITS | ABI.O_NOFOLLOW));
  try {
    if (os === "freebsd") return fd >= 0 && (yield* copyFreebsdAcl(fd, to));
    if (os === "darwin") return yield* copyDarwinAttributes(directory, name, fd, to);
    // The ACL of a file that cannot be read is still there to be had by its path.
    return yield* copyXattrs(fd >= 0 ? fd : `/proc/self/fd/${directory}/${name}`, to);
  } finally {
    if (fd >= 0) yield* call({ name: "close", args: [fd] });
  }
}
