import { IoError, orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { decodeName } from "../../base/utf8.ts";
import { libc } from "../abi/libc.ts";
import { ABI, PATH_MAX } from "../abi/posix_abi.ts";
import { openatCall } from "../calls/fd_calls.ts";
import { callSync, cString } from "../calls/native_call.ts";
import { call, type Routine } from "../calls/routine.ts";
import type { CallContext } from "../directory.ts";
import { runtimeRealPath } from "../portable/paths.ts";
import { isFinal, openNow, PATH_ONLY } from "./openat.ts";

/** Linux shows the real path of a descriptor under /proc, which the runtime's own call cannot give as bytes. */
export function* posixRealPath(absolute: string, context: CallContext): Routine<string> {
  if (os === "linux") {
    let fd = openNow("overlay", ABI.AT_FDCWD, absolute, PATH_ONLY, 0, 0);
    if (!isFinal(fd)) fd = yield* call(openatCall(ABI.AT_FDCWD, absolute, PATH_ONLY));
    const bytes = new Uint8Array(PATH_MAX);
    const args = [
      cString(`/proc/self/fd/${orThrow(fd, context.syscall, context.path)}`),
      bytes,
      bytes.length,
    ];
    const length = callSync({ name: "readlink", args });
    libc.close(fd);
    const path = length > 0 ? decodeName(bytes.subarray(0, length)) : "";
    if (path[0] === "/" && !path.endsWith(" (deleted)")) return path;
  }
  if (absolute.isWellFormed()) return yield* runtimeRealPath(absolute, context);
  throw new IoError("ENOTSUP", {
    ...context,
    reason: "for a name that is not UTF-8, it needs Linux and /proc",
  });
}
