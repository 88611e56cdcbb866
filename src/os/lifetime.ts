/** Whether this thread's JavaScript can end while the process lives on. */
import { os } from "../base/platform.ts";
import { runtime } from "../runtime/current.ts";
import { readProcFile } from "./calls/fd_calls.ts";
import { libc, syscall } from "./abi/libc.ts";
import { SYS } from "./abi/posix_abi.ts";

let kind: "process" | "thread" | "restart" | undefined;

/**
 * - `process`: it ends only with the process.
 * - `thread`: it ends with its thread, as a Worker or a test file does.
 * - `restart`: `--watch` ends it, and runs the program again on the same thread.
 *
 * It needs FFI.
 */
export function isolateLifetime(): NonNullable<typeof kind> {
  if (kind !== undefined) return kind;
  if (!runtime.isMainThread()) return kind = "thread";
  if (!runtime.restartFlags || os !== "linux") return kind = "process";
  if (syscall(SYS.gettid) !== libc.getpid()) return kind = "thread";
  const restarts = runtime.restartFlags.test(readProcFile("/proc/self/cmdline"));
  return kind = restarts ? "restart" : "process";
}

export function heapLastsForProcess(): boolean {
  return isolateLifetime() === "process";
}
