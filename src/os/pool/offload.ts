/** Runs a blocking C call that belongs to no engine's queue, such as the `poll` in which an engine sleeps. */
import { runtime } from "../../runtime/current.ts";
import type { CFunction } from "../../runtime/runtime.ts";
import { LONGEST_DELAY, sleep, timers } from "../../runtime/timers.ts";
import { argumentsOf, functionOf, type NativeCall, PARAMETERS } from "../calls/native_call.ts";
import { Jobs } from "./jobs.ts";

let pool: Jobs | undefined;
const onRuntimePool: CFunction[] = [];

/** Makes the call on another thread, and keeps the process alive meanwhile. It gives no result. */
export async function offload(call: NativeCall): Promise<void> {
  const { bindOnPool } = runtime.ffi;
  if (bindOnPool) {
    // The runtime's own threads hide errno, which does not matter here, and cost no Worker.
    const { id, library, symbol } = functionOf(call);
    onRuntimePool[id] ??= bindOnPool(library, symbol, PARAMETERS, "i32");
    return void await onRuntimePool[id](...argumentsOf(call));
  }
  const letExit = timers.after(LONGEST_DELAY, () => {});
  const job = { batch: [[call]], done(): void {}, started: false };
  await new Promise<void>((resolve) => {
    job.done = resolve;
    (pool ??= new Jobs(null)).run(job);
  }).finally(letExit);
  // No thread could start. The caller takes this for an early wake-up, and so polls.
  if (!job.started) await sleep(1);
}
