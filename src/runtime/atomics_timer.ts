/** A timer on `Atomics.waitAsync`, which no library of fake timers replaces, or else on `setTimeout`. */
import { Atomics, globals, originalSetTimeout, SharedArrayBuffer } from "../base/globals.ts";

let port: { ref(): void; unref(): void } | undefined;
let foregroundTimers = 0;

/** A wait on shared memory does not keep the process alive, so a port does. */
function keepAlive(change: 1 | -1): void {
  port ??= new (globals.MessageChannel())().port1 as unknown as NonNullable<typeof port>;
  if (foregroundTimers + change > 0) port.ref();
  else port.unref();
  foregroundTimers += change;
}

function waitOnCell(delay: number, callback: () => void, background: boolean): () => void {
  const cell = new Int32Array(new SharedArrayBuffer(4));
  let pending = true;
  const stop = (): void => {
    if (pending && !background) keepAlive(-1);
    pending = false;
    Atomics.notify(cell, 0);
  };
  const { value } = Atomics.waitAsync(cell, 0, 0, Math.max(1, delay));
  if (!background) keepAlive(1);
  (value as Promise<unknown>).then(() => {
    if (!pending) return;
    stop();
    callback();
  });
  return stop;
}

/** A timer on a `setTimeout` that gives Node's kind of object. */
export function timeoutTimer(delay: number, callback: () => void, background = false): () => void {
  const timer = originalSetTimeout()(callback, Math.max(delay, 1));
  if (background) timer.unref();
  return () => timer.close();
}

export function atomicsTimer(delay: number, callback: () => void, background = false): () => void {
  try {
    return waitOnCell(delay, callback, background);
  } catch {
    // The runtime lacks `waitAsync` or shared memory, or a port that can keep it alive.
    return timeoutTimer(delay, callback, background);
  }
}
