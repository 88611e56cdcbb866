/** The C library of Linux, macOS and FreeBSD. */
import { arch, C_LIBRARY, os } from "../../base/platform.ts";
import { encodeUtf8 } from "../../base/utf8.ts";
import { bind, dlopen, type Library, type Signature, viewOf } from "../../runtime/ffi.ts";
import type { Wide } from "../../runtime/runtime.ts";

export const SYMBOLS = {
  close: [["i32"], "i32"],
  read: [["i32", "buffer", "u32"], "i32"],
  write: [["i32", "buffer", "u32"], "i32"],
  pread: [["i32", "buffer", "u32", "i64"], "i32"],
  pwrite: [["i32", "buffer", "u32", "i64"], "i32"],
  recv: [["i32", "buffer", "u32", "i32"], "i32"],
  send: [["i32", "buffer", "u32", "i32"], "i32"],
  ftruncate: [["i32", "i64"], "i32"],
  fchmod: [["i32", "u32"], "i32"],
  lseek: [["i32", "i64", "i32"], "i64"],
  poll: [["buffer", "u32", "i32"], "i32"],
  pipe: [["buffer"], "i32"],
  pipe2: [["buffer", "i32"], "i32"],
  fcntl: [["i32", "i32", "i32"], "i32"],
  getpid: [[], "i32"],
  geteuid: [[], "u32"],
  isatty: [["i32"], "i32"],
  mmap: [["i64", "i64", "i32", "i32", "i32", "i64"], "i64"],
  munmap: [["i64", "i64"], "i32"],
  mincore: [["i64", "u32", "buffer"], "i32"],
  madvise: [["i64", "i64", "i32"], "i32"],
  sigaction: [["i32", "buffer", "buffer"], "i32"],
  signal: [["i32", "i64"], "i64"],
  getcwd: [["buffer", "u32"], "i64"],
  getdtablesize: [[], "i32"],
  getpagesize: [[], "i32"],
  prctl: [["i32", "u32"], "i32"],
  socket: [["i32", "i32", "i32"], "i32"],
  bind: [["i32", "buffer", "u32"], "i32"],
  connect: [["i32", "buffer", "u32"], "i32"],
  listen: [["i32", "i32"], "i32"],
  accept: [["i32", "buffer", "buffer"], "i32"],
  accept4: [["i32", "buffer", "buffer", "i32"], "i32"],
  shutdown: [["i32", "i32"], "i32"],
  eventfd: [["u32", "i32"], "i32"],
  epoll_create1: [["i32"], "i32"],
  epoll_ctl: [["i32", "i32", "i32", "buffer"], "i32"],
  epoll_wait: [["i32", "buffer", "i32", "i32"], "i32"],
  kqueue: [[], "i32"],
  kevent: [["i32", "buffer", "i32", "buffer", "i32", "buffer"], "i32"],
  // Linux calls that musl or an older glibc has no wrapper for. The first argument is the number.
  syscall: [["i64", "i64", "i64", "i64", "i64", "i64", "i64"], "i32"],
  vectorSyscall: [["u32", "i32", "buffer", "u32", "i64", "u32", "u32"], "i32", "syscall"],
  openat2Syscall: [["u32", "i32", "buffer", "buffer", "u32"], "i32", "syscall"],
  cachestat: [["u32", "i32", "buffer", "buffer", "u32"], "i32", "syscall"],
  statxSyscall: [["u32", "i32", "buffer", "u32", "u32", "buffer"], "i32", "syscall"],
} as const;

/** Each function is bound at its first call. */
export const libc: Library<typeof SYMBOLS> = /* @__PURE__ */ dlopen(C_LIBRARY, SYMBOLS);

let errnoCell: Int32Array | undefined;

/** The function that locates the calling thread's `errno`. */
export const ERRNO_LOCATION: string = os === "linux" ? "__errno_location" : "__error";

/** Loads the library, or throws. Call it before the first use of `checked`, which reads `errno`. */
export function loadLibc(): void {
  errnoCell ??= new Int32Array(viewOf(Number(bind(C_LIBRARY, ERRNO_LOCATION, [[], "i64"])()), 4));
}

/** Turns the -1 of a call that has just failed into its negated `errno`. */
export function checked(result: number): number {
  return result < 0 ? -errnoCell![0] : result;
}

/** Makes a Linux system call, and returns its result or its negated `errno`. */
export function syscall(
  number: number,
  a: Wide = 0,
  b: Wide = 0,
  c: Wide = 0,
  d: Wide = 0,
  e: Wide = 0,
  f: Wide = 0,
): number {
  return checked(libc.syscall(number, a, b, c, d, e, f));
}

const RTLD_LAZY = 1;

/** Loads a library with `dlopen`, never to be unloaded, and says whether it could. */
function pin(path: string): boolean {
  const signature = [["buffer", "i32"], "i64"] as const;
  // Before glibc 2.34 the function is in libdl, which the runtime has loaded.
  for (const library of [C_LIBRARY, "libdl.so.2"]) {
    try {
      return Number(bind(library, "dlopen", signature)(encodeUtf8(`${path}\0`), RTLD_LAZY)) !== 0;
    } catch {
      // Not in this library.
    }
  }
  return false;
}

/**
 * Opens a Linux library that may be missing, and returns null if it is, or lacks a symbol. The paths
 * are absolute because a runtime may look in the working directory for a name that the loader does not find.
 */
export function optionalLibrary<const Table extends Record<string, Signature>>(
  name: string,
  table: Table,
): { path: string; symbols: Library<Table> } | null {
  // Older systems keep the C library's own files outside /usr.
  const system = [`/lib/${arch}-linux-gnu`, "/lib64"];
  const directories = [...system.map((path) => `/usr${path}`), "/usr/lib", "/usr/local/lib"];
  for (const directory of [...directories, ...system]) {
    const path = `${directory}/${name}`;
    if (!pin(path)) continue;
    try {
      const bound = Object.entries(table).map(([key, type]) => [key, bind(path, key, type)]);
      return { path, symbols: Object.fromEntries(bound) };
    } catch {
      // This copy of the library lacks one of the symbols.
    }
  }
  return null;
}
