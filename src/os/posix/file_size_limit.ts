import { os } from "../../base/platform.ts";
import { addressOfFunction } from "../../runtime/ffi.ts";
import { libc } from "../abi/libc.ts";
import { ABI } from "../abi/posix_abi.ts";

let fileSizeSignalHandled = false;

/**
 * By default a write past the file size limit kills the process. With a handler that does nothing it
 * fails with EFBIG instead, and unlike SIG_IGN a handler is not passed on to child processes.
 */
export function surviveFileSizeLimit(): void {
  if (fileSizeSignalHandled || os === "freebsd") return;
  fileSizeSignalHandled = true;
  const action = new BigUint64Array(32);
  if (libc.sigaction(ABI.SIGXFSZ, null, action) !== 0 || action[0] !== 0n) return;
  libc.signal(ABI.SIGXFSZ, addressOfFunction("getpid"));
}
