/**
 * A seccomp filter may kill the process for a system call that it does not list, and cannot be asked.
 * So under a filter, a call that the library can do without is first made by a child process.
 * A filter may kill for that too, so with `OVERLAPPED_IO_BACKEND=threads` no child is started.
 */
import { errnoOf } from "../../base/error_codes.ts";
import { memoized } from "../../base/memo.ts";
import { struct } from "../../base/struct.ts";
import { BACKEND_VARIABLE, backendInEnvironment } from "../../runtime/environment.ts";
import { addressOfFunction } from "../../runtime/ffi.ts";
import { callSync } from "../calls/native_call.ts";
import { nativePages } from "../pages.ts";
import { checked, libc } from "../abi/libc.ts";
import { LINUX, SYS } from "../abi/posix_abi.ts";

const STACK_SIZE = 64 * 1024;
const SIGSET_SIZE = 128;

const verdicts = new Map<number, boolean>();

/** Gives the child's wait status, or null if there can be no child. */
function statusAfterCall(number: number): number | null {
  const stack = nativePages.allocate(STACK_SIZE);
  const [allSignals, formerMask] = [0xff, 0].map((bits) => new Uint8Array(SIGSET_SIZE).fill(bits));
  const status = struct(4);
  // The child shares this memory, as that of posix_spawn does, so it must run no signal handler.
  callSync({ name: "sigprocmask", args: [LINUX.SIG_SETMASK, allSignals, formerMask] });
  const flags = LINUX.CLONE_VM | LINUX.CLONE_VFORK | LINUX.CLONE_FILES;
  // The child runs `syscall(number)`. Its registers still hold the stack's address and this -1, which
  // become the first two arguments. With those, each call that is tested fails and has no effect.
  const args = [addressOfFunction("syscall"), stack.address + STACK_SIZE / 2, flags, number, -1];
  const child = callSync({ name: "clone", args });
  const ended = child > 0 &&
    callSync({ name: "waitpid", args: [child, status.bytes, LINUX.__WALL] }) === child;
  callSync({ name: "sigprocmask", args: [LINUX.SIG_SETMASK, formerMask, 0] });
  nativePages.free(stack);
  return ended ? status.view.getInt32(0, true) : null;
}

function survives(number: number): boolean {
  const dumpable = libc.prctl(LINUX.PR_GET_DUMPABLE, 0);
  // A core dump would write out this process's memory, and before Linux 5.16 would kill it too.
  if (dumpable < 0 || libc.prctl(LINUX.PR_SET_DUMPABLE, 0) < 0) return false;
  const status = statusAfterCall(number);
  if (dumpable === 1) libc.prctl(LINUX.PR_SET_DUMPABLE, 1);
  if (status === null) return false;
  const signal = status & 0x7f;
  verdicts.set(number, signal === 0);
  return signal === 0;
}

/** The answer is not kept for good, because a program can add a filter while it runs. */
const hasFilter = /* @__PURE__ */ memoized(() => {
  const mode = checked(libc.prctl(LINUX.PR_GET_SECCOMP, 0));
  return mode !== 0 && mode !== -errnoOf("EINVAL");
});

const isCautious = (): boolean => backendInEnvironment() === "threads";

const isHarmless = (number: number): boolean => verdicts.get(number) ?? survives(number);

function outlives(numbers: number[]): boolean {
  return (verdicts.size === 0 && !hasFilter()) || (!isCautious() && numbers.every(isHarmless));
}

/** Without these a file that is replaced loses its owner or its ACL. The others only save time. */
const KEEP_METADATA: readonly (keyof typeof SYS)[] = [
  "fchown",
  "flistxattr",
  "llistxattr",
  "fgetxattr",
  "lgetxattr",
  "fsetxattr",
  "fremovexattr",
];

const keepsMetadata = (number: number): boolean =>
  KEEP_METADATA.some((name) => SYS[name] === number);

/** Whether these Linux system calls can be made without a filter killing the process. They may still fail. */
export function mayCall(...numbers: number[]): boolean {
  return (!isCautious() || numbers.every(keepsMetadata)) && outlives(numbers);
}

/** Throws the reason why a back end cannot be tried, if there is one. */
export function requireCalls(...names: (keyof typeof SYS)[]): void {
  const fatal = names.find((name) => !outlives([SYS[name]]));
  if (!fatal) return;
  const remedy = isCautious() ? `unset ${BACKEND_VARIABLE} to have it tried` : "allow it there";
  throw new Error(`the seccomp filter may kill the process for ${fatal}: ${remedy}`);
}
