/** The working directory, asked of the OS: `process.cwd` still gives the old name after a rename. */
import { errnoOf } from "../../base/error_codes.ts";
import { os } from "../../base/platform.ts";
import { decodeUtf8, encodeUtf8, mayBeLossy } from "../../base/utf8.ts";
import { runtime } from "../../runtime/current.ts";
import { ffiAllowed } from "../../runtime/ffi.ts";
import { storageOfPath } from "../linux/mounts.ts";
import { callSync, cString } from "../calls/native_call.ts";
import { openatCall } from "../calls/fd_calls.ts";
import { libc, loadLibc } from "../abi/libc.ts";
import { ABI, HAS_ABI, LINUX, PATH_MAX } from "../abi/posix_abi.ts";

let buffer: Uint8Array | undefined;
let usesFfi: boolean | undefined;
let lastChecked = { path: "", user: -1, reachable: true };

function nameOfCwd(): string {
  try {
    if (!(usesFfi ??= HAS_ABI && ffiAllowed())) return runtime.files.cwd();
  } catch {
    return "";
  }
  buffer ??= new Uint8Array(PATH_MAX);
  const found = Number(libc.getcwd(buffer, buffer.length)) !== 0;
  return found ? decodeUtf8(buffer.subarray(0, buffer.indexOf(0))) : "";
}

/** A process that has given up root may stand in a directory whose parents it cannot search. */
function isReachable(path: string): boolean {
  loadLibc();
  const user = libc.geteuid();
  if (path !== lastChecked.path || user !== lastChecked.user) {
    // Looking it up on any other file system could block.
    const fd = storageOfPath(path) === "other"
      ? null
      : callSync(openatCall(ABI.AT_FDCWD, cString(path), LINUX.O_PATH));
    if (fd !== null && fd >= 0) libc.close(fd);
    lastChecked = { path, user, reachable: fd !== -errnoOf("EACCES") };
  }
  return lastChecked.reachable;
}

/**
 * Makes a relative path absolute. It stays relative if the result would not work: the working directory
 * is gone, is not UTF-8 or cannot be reached from the root, or the result is too long.
 */
export function fromCwd(path: string): string {
  const cwd = nameOfCwd();
  if (cwd[0] !== "/" || mayBeLossy(cwd)) return path;
  if (os === "linux" && usesFfi && !isReachable(cwd)) return path;
  const joined = `${cwd === "/" ? "" : cwd}/${path.replace(/^\.\/+(?=.)/, "")}`;
  const longest = os === "linux" ? PATH_MAX : 1024;
  return joined.length * 3 < longest || encodeUtf8(joined).length < longest ? joined : path;
}
