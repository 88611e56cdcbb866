/** Ways to wait for the OS that leave the event loop free and answer with a promise. */
import { functionFor, lower, type NativeCall } from "./native_call.ts";
import { deno } from "./runtime.ts";
import { WorkerPool } from "./worker_pool.ts";

let pool: WorkerPool | undefined;

/** Whether the runtime can run a C call on its own thread pool, which is lighter than a Worker. */
export const RUNTIME_RUNS_CALLS: boolean = deno !== undefined;

function onWorker(call: NativeCall): Promise<number> {
  return new Promise((done) => (pool ??= new WorkerPool(null)).run({ call, done }));
}

/** Makes a call on another thread. The result of a failure need not tell which error it was. */
export function offload(call: NativeCall): Promise<number> {
  if (!RUNTIME_RUNS_CALLS) return onWorker(call);
  const { library, symbol, args } = lower(call);
  return functionFor(library, symbol, true)(...args) as Promise<number>;
}

/** Whether a result of `offload` is a failure. */
export function hasFailed(call: NativeCall, result: number): boolean {
  return result < 0 || result === call.failure;
}

interface BunFiles {
  file(descriptor: number): { stream(): ReadableStream<Uint8Array> };
}

/** Whether `watchEventfd` works here. */
export const RUNTIME_WATCHES_EVENTFD: boolean = deno === undefined;

/**
 * Has Bun's own event loop read an eventfd, and calls `onSignal` each time. The process stays
 * alive until the returned function is called, whose promise tells when the eventfd may be closed.
 */
export function watchEventfd(descriptor: number, onSignal: () => void): () => Promise<void> {
  const reader = (globalThis as unknown as { Bun: BunFiles }).Bun.file(descriptor).stream()
    .getReader();
  const onRead = ({ done }: { done: boolean }): void => {
    if (done) return;
    reader.read().then(onRead);
    onSignal();
  };
  reader.read().then(onRead);
  return () => reader.cancel();
}
