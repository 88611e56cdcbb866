/**
 * Bounds the descriptors that are held across several calls of the library, as by a `truncate`, so that
 * any number of such tasks may be started at once. The library's own limits cover only single calls.
 */
import timers from "node:timers";
import { Fifo } from "../base/fifo.ts";
import { failedWith } from "./node_errors.ts";
import { Step } from "./steps.ts";

/** A task holds at most two descriptors, so together they leave seven eighths of even `ulimit -n 128`. */
const PERMITS = 8;
/** Milliseconds for which a task that met EMFILE waits for another to end. */
const PATIENCE = 30_000;

/** These are taken at import, so that a program's fake timers cannot stall a wait. */
const { setTimeout, clearTimeout } = timers;

let taken = 0;
const waitingForPermit = new Fifo<() => void>();
/**
 * A function for each holder of a permit, which finds out whether its file is a FIFO or a device and if so gives
 * the permit back. That takes a `stat`, so they are called only once a task has to wait for a permit.
 */
const unexamined = new Set<() => void>();

function givePermit(): void {
  if (waitingForPermit.size > 0) waitingForPermit.shift()();
  else taken--;
}

function examineHolders(): void {
  for (const examine of unexamined) examine();
  unexamined.clear();
}

/** How many tasks are running, and how many have ended. */
let active = 0;
let ended = 0;
const waitingForDescriptor = new Set<(retries: boolean) => void>();

/** Resolves to true when a task has ended, or to false when none has for too long. */
function descriptorFreed(): Promise<boolean> {
  return new Promise((resolve) => {
    let seen = ended;
    const wake = (retries: boolean): void => {
      clearTimeout(timer);
      waitingForDescriptor.delete(wake);
      resolve(retries);
    };
    const check = (): void => {
      if (seen === ended) return wake(false);
      seen = ended;
      timer = setTimeout(check, PATIENCE);
    };
    let timer = setTimeout(check, PATIENCE);
    waitingForDescriptor.add(wake);
  });
}

/**
 * Runs `work`, and again if it ran out of descriptors while other tasks held some. `mayRepeat` says
 * that it has had no effect yet. It takes no permit, so it suits work that waits for its caller.
 */
export async function whenDescriptorsAllow<Value>(
  work: () => Promise<Value>,
  mayRepeat: () => boolean = () => true,
): Promise<Value> {
  try {
    for (;;) {
      const endedBefore = ended;
      let failure: unknown;
      active++;
      try {
        return await work();
      } catch (error) {
        failure = error;
      } finally {
        active--;
      }
      const ranOut = failedWith(failure, "EMFILE") || failedWith(failure, "ENFILE");
      const retries = ranOut && mayRepeat() &&
        (ended !== endedBefore || (active > 0 && await descriptorFreed()));
      if (!retries) throw failure;
    }
  } finally {
    ended++;
    waitingForDescriptor.values().next().value?.(true);
  }
}

/**
 * As `whenDescriptorsAllow`, but only `PERMITS` tasks run at once. A task on a FIFO may be waiting for one
 * in the queue to open the other end. So when there is a queue, it gives its permit back if `waitsForPeer`.
 */
export async function withPermit<Value>(
  work: () => Promise<Value>,
  { mayRepeat, waitsForPeer }: { mayRepeat?(): boolean; waitsForPeer?(): Promise<boolean> } = {},
): Promise<Value> {
  if (taken < PERMITS) taken++;
  else {
    examineHolders();
    await new Promise<void>((resolve) => waitingForPermit.push(resolve));
  }
  let held = true;
  const release = (): void => {
    if (held) givePermit();
    held = false;
  };
  const examine = (): void => void waitsForPeer?.().then((waits) => waits && release());
  unexamined.add(examine);
  if (waitingForPermit.size > 0) examineHolders();
  try {
    return await whenDescriptorsAllow(work, mayRepeat);
  } finally {
    unexamined.delete(examine);
    release();
  }
}

/** A step under `withPermit`. Its blocking form runs alone, and needs none. */
export function permitted<Value>({ later, now }: Step<Value>): Step<Value> {
  return new Step(() => withPermit(later), now);
}
