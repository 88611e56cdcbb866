/** Asks Linux what its caches hold, with calls that fail where they would wait. */
import { errnoOf } from "../base/error_codes.ts";
import { nodePath } from "../base/globals.ts";
import { struct } from "../base/struct.ts";
import { encodeCString } from "../base/utf8.ts";
import { checked, libc, loadLibc } from "../os/abi/libc.ts";
import { ABI, LINUX, OPEN_HOW, PATH_MAX, SYS } from "../os/abi/posix_abi.ts";
import { Stat } from "../os/calls/stat.ts";
import { type Storage, storageOfMount, storageOfPath } from "../os/linux/mounts.ts";
import { mayCall } from "../os/linux/seccomp.ts";
import { fromCwd } from "../os/posix/cwd.ts";
import { honoursNowait, nowaitTransfer, plainTransfer } from "../os/posix/nonblocking.ts";
import { addressOf, ffiAllowed } from "../runtime/ffi.ts";

/** The most bytes that one call reads on this thread. */
export const LARGEST_READ = 512 * 1024;

/** What the last `lookUp` or `describe` has found. */
export const found: Stat = /* @__PURE__ */ new Stat();

const ONE_MOUNT = LINUX.RESOLVE_NO_XDEV;
const pathBytes = /* @__PURE__ */ new Uint8Array(PATH_MAX);
const how = /* @__PURE__ */ struct(OPEN_HOW.sizeof);

function openCached(path: string, flags: number, resolve = 0): number {
  if (!encodeCString(path, pathBytes)) return -errnoOf("ENAMETOOLONG");
  how.view.setUint32(OPEN_HOW.flags, LINUX.O_PATH | ABI.O_CLOEXEC | flags, true);
  resolve |= LINUX.RESOLVE_CACHED | LINUX.RESOLVE_NO_MAGICLINKS;
  how.view.setUint32(OPEN_HOW.resolve, resolve, true);
  return checked(
    libc.openat2Syscall(SYS.openat2, ABI.AT_FDCWD, pathBytes, how.bytes, OPEN_HOW.sizeof),
  );
}

let usable: boolean | undefined;

/** It needs FFI, and the `RESOLVE_CACHED` of Linux 5.12. The first call loads the C library. */
export function canAsk(): boolean {
  if (usable !== undefined) return usable;
  usable = false;
  if (!ffiAllowed()) return false;
  loadLibc();
  // A kernel that knows the flag gets as far as the empty name.
  return usable = mayCall(SYS.openat2) && openCached("", 0) === -errnoOf("ENOENT") &&
    honoursNowait();
}

/** Describes an open file in `found`, and gives what it is stored on. */
export function describe(fd: number): Storage {
  return found.loadCached(fd) === 0 ? storageOfMount(found.mountId) : "other";
}

/** At the root of an NFS mount even a cached lookup may ask the server, so none is made there. */
function startsLocally(path: string): boolean {
  if (!mayCall(SYS.openat2)) return false;
  if (path[0] !== "/") return describe(ABI.AT_FDCWD) !== "other";
  return storageOfPath(/\/\.{0,2}\//.test(path) ? nodePath().normalize(path) : path) !== "other";
}

/**
 * Gives what the file is stored on, and describes it in `found`. It gives `missing` if the caches
 * know that there is no such file, and `other` if a lookup might wait.
 */
export function lookUp(path: string, follow: boolean): Storage | "missing" {
  if (!startsLocally(path)) return "other";
  const fd = openCached(path, follow ? 0 : ABI.O_NOFOLLOW, path[0] === "/" ? 0 : ONE_MOUNT);
  // With RESOLVE_CACHED, reaching another mount gives EAGAIN and not EXDEV.
  if (fd === -errnoOf("EAGAIN") && path[0] !== "/") {
    const absolute = fromCwd(path);
    return absolute[0] === "/" ? lookUp(absolute, follow) : "other";
  }
  if (fd < 0) return fd === -errnoOf("ENOENT") ? "missing" : "other";
  // A symlink, or a mount that is newer than the table, may have led to another file system.
  const storage = describe(fd);
  libc.close(fd);
  return storage;
}

let rootMount: number | undefined;
/** Whether the last absolute path left the root's mount, as the next one then will. */
let leftRoot = true;

/**
 * Whether a lookup will not wait. On one mount a single system call tells: with `O_DIRECTORY` it gives
 * `ENOTDIR` once it has found a file, and leaves nothing to describe or to close.
 */
export function isCached(path: string, follow: boolean): boolean {
  const isAbsolute = path[0] === "/";
  if (isAbsolute ? !leftRoot && mayCall(SYS.openat2) : startsLocally(path)) {
    const fd = openCached(path, ABI.O_DIRECTORY | (follow ? 0 : ABI.O_NOFOLLOW), ONE_MOUNT);
    if (fd >= 0) libc.close(fd);
    if (fd >= 0 || fd === -errnoOf("ENOTDIR") || fd === -errnoOf("ENOENT")) return true;
  }
  if (!isAbsolute) return lookUp(path, follow) !== "other";
  rootMount ??= lookUp("/", true) === "other" ? -1 : found.mountId;
  const storage = lookUp(path, follow);
  if (storage !== "other" && storage !== "missing") leftRoot = found.mountId !== rootMount;
  return storage !== "other";
}

let scratch: { bytes: Uint8Array<ArrayBuffer>; address: number } | undefined;

/** Where `readCached` puts the bytes. */
export function readBuffer(): ArrayBuffer {
  if (!scratch) {
    const bytes = new Uint8Array(LARGEST_READ + 1);
    scratch = { bytes, address: addressOf(bytes) };
  }
  return scratch.bytes.buffer;
}

/** Gives the count, which is short or negative if some of the range is not cached. */
export function readCached(fd: number, storage: Storage, size: number, position: number): number {
  readBuffer();
  // tmpfs refuses RWF_NOWAIT, and has no device to wait for.
  if (storage === "memory") return plainTransfer(fd, false, scratch!.bytes, size, position);
  return mayCall(SYS.preadv2) ? nowaitTransfer(fd, false, scratch!.address, size, position) : -1;
}
