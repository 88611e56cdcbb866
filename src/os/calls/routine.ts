/**
 * An algorithm that waits for the OS is written once, as a generator that yields each thing that it
 * has to wait for. `drive` runs it without blocking the event loop, and `block` runs it on this thread.
 * Inside one, `yield*` stands where an async function has `await`.
 *
 * On a path that runs often, declare a routine as a function of its module or as a method. V8 gives each
 * `function*` closure a prototype of its own, which is slow to make and slows every driver of routines.
 */
import { IoError } from "../../base/errors.ts";
import type { Wait } from "../../runtime/wait.ts";
import type { Batch, Chain, Link, Runner } from "./chain.ts";
import { PackedBatch } from "./packed_batch.ts";

/** Something to wait for, in its two forms. */
export interface Effect<Value> {
  start(run: Runner): Promise<Value>;
  block(): Value;
}

export type Routine<Value> = Generator<Batch | Effect<unknown>, Value, never>;

function isBatch(awaited: Batch | Effect<unknown>): awaited is Batch {
  return Array.isArray(awaited);
}

/**
 * Runs a routine up to its first wait at once, and the rest as each wait ends. A caller that has already
 * called `routine.next()` passes the result as `begun`.
 */
export async function drive<Value>(
  routine: Routine<Value>,
  run: Runner,
  begun?: ReturnType<typeof routine.next>,
): Promise<Value> {
  let step = begun ?? routine.next();
  while (!step.done) {
    let value: unknown;
    try {
      value = await (isBatch(step.value) ? run(step.value) : step.value.start(run));
    } catch (error) {
      step = routine.throw(error);
      continue;
    }
    step = routine.next(value as never);
  }
  return step.value;
}

/** Runs a routine to its end, blocking this thread. */
export function block<Value>(routine: Routine<Value>): Value {
  let step = routine.next();
  while (!step.done) {
    let value: unknown;
    try {
      value = isBatch(step.value) ? new PackedBatch(step.value).runHere() : step.value.block();
    } catch (error) {
      step = routine.throw(error);
      continue;
    }
    step = routine.next(value as never);
  }
  return step.value;
}

/** Runs many chains in one trip to another thread, and gives the result of every link. */
export function* batch(chains: Batch): Routine<number[]> {
  return chains.length === 0 ? [] : yield chains;
}

/** Makes one trip for a chain, and gives the result of each link. */
export function* chain(links: Chain): Routine<number[]> {
  return yield [links];
}

/** Makes one trip for a C call, and gives its result or the negated error number. */
export function* call(link: Link): Routine<number> {
  const results: number[] = yield [[link]];
  return results[0];
}

/** Waits for something that is no C call, and that has an asynchronous and a blocking form. */
export function* either<Value>(
  start: (run: Runner) => Promise<Value>,
  block: () => Value,
): Routine<Value> {
  return yield { start, block };
}

/** The error of a blocking call that only the event loop could take further. */
export function needsEventLoop(syscall: string, path?: string): IoError {
  return new IoError("EDEADLK", { syscall, path });
}

/** Sleeps before another try. It throws if `wait` has timed out or been aborted. */
export function pause(wait: Wait, key?: string): Routine<void> {
  return either(() => wait.pause(key), () => wait.pauseSync());
}

/**
 * Waits for a routine that cannot be cancelled, for as long as `wait` allows. If that ends first,
 * `discard` gets what the routine gives later. A blocking call always lets it finish.
 */
export function within<Value>(
  wait: Wait,
  routine: Routine<Value>,
  discard: (late: Value) => Routine<unknown> | void,
  grace = 0,
): Routine<Value> {
  if (!wait.limited) return routine;
  const start = (run: Runner): Promise<Value> =>
    wait.raceOpen(drive(routine, run), (late) => {
      const cleanup = discard(late);
      return cleanup && drive(cleanup, run);
    }, grace);
  return either(start, () => block(routine));
}

/** Runs routines side by side. A failure waits for the others, which may still be using a descriptor. */
export function all<Value>(routines: Routine<Value>[]): Routine<Value[]> {
  const start = async (run: Runner): Promise<Value[]> => {
    const running = routines.map((routine) => drive(routine, run));
    await Promise.allSettled(running);
    return await Promise.all(running);
  };
  return either(start, () => routines.map(block));
}

/** As a promise's `then`. */
export function* mapped<Value, Result>(
  routine: Routine<Value>,
  map: (value: Value) => Result,
): Routine<Result> {
  return map(yield* routine);
}

/** As a promise's `catch`. */
export function* recover<Value, Fallback>(
  routine: Routine<Value>,
  onError: (error: unknown) => Fallback,
): Routine<Value | Fallback> {
  try {
    return yield* routine;
  } catch (error) {
    return onError(error);
  }
}

/** A routine that has nothing to wait for. */
// deno-lint-ignore require-yield
export function* immediately<Value>(work: () => Value): Routine<Value> {
  return work();
}
