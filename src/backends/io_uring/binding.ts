/** The three io_uring calls, through liburing or straight to the kernel. Errors are negated. */
import { C_LIBRARY } from "../../base/platform.ts";
import { checked, optionalLibrary, syscall } from "../../os/abi/libc.ts";
import { SYS } from "../../os/abi/posix_abi.ts";
import { addressOf, dlopen } from "../../runtime/ffi.ts";

export interface Binding {
  readonly name: "liburing" | "syscalls";
  setup(entries: number, params: Uint8Array): number;
  enter(fd: number, toSubmit: number, minComplete: number, flags: number): number;
  register(fd: number, opcode: number, argument: ArrayBufferView, count: number): number;
}

let liburing: Binding | null | undefined;

/** Null if it is not installed, or is older than 2.3, which was the first to export these. */
function loadLiburing(): Binding | null {
  const symbols = optionalLibrary("liburing.so.2", {
    io_uring_setup: [["u32", "buffer"], "i32"],
    io_uring_enter: [["i32", "u32", "u32", "u32", "buffer"], "i32"],
    io_uring_register: [["i32", "u32", "buffer", "u32"], "i32"],
  })?.symbols;
  if (!symbols) return null;
  const { io_uring_setup, io_uring_enter, io_uring_register } = symbols;
  return {
    name: "liburing",
    setup: io_uring_setup,
    enter: (fd, toSubmit, minComplete, flags) =>
      io_uring_enter(fd, toSubmit, minComplete, flags, null),
    register: io_uring_register,
  };
}

// `io_uring_enter` has its own binding of `syscall`, with 32-bit arguments, which the runtimes pass fastest.
const raw = /* @__PURE__ */ dlopen(C_LIBRARY, {
  enter: [["u32", "i32", "u32", "u32", "u32", "buffer", "buffer"], "i32", "syscall"],
});

const SYSCALLS: Binding = {
  name: "syscalls",
  setup: (entries, params) => syscall(SYS.io_uring_setup, entries, addressOf(params)),
  enter: (fd, toSubmit, minComplete, flags) =>
    checked(raw.enter(SYS.io_uring_enter, fd, toSubmit, minComplete, flags, null, null)),
  register: (fd, opcode, argument, count) =>
    syscall(SYS.io_uring_register, fd, opcode, addressOf(argument), count),
};

export function chooseBinding(wanted?: Binding["name"]): Binding {
  if (wanted === "syscalls") return SYSCALLS;
  if (liburing === undefined) liburing = loadLiburing();
  if (!liburing && wanted) throw new Error("liburing 2.3 or later is not installed");
  return liburing ?? SYSCALLS;
}
