/** Makes the promise, callback and `Sync` forms of a function of `node:fs` from one generator. */
import process from "node:process";
import { block, drive, type Routine } from "./steps.ts";

/** How a function is being called. Some give a different result in each form. */
export type Form = "promise" | "callback" | "blocking";

/** A callback as `node:fs` calls it. */
export type Callback = (error: unknown, ...results: unknown[]) => void;

/** One function of `node:fs`. */
export interface Definition {
  start(form: Form, args: unknown[]): Routine<unknown>;
  /**
   * Set for a read or a write, whose result is `[count, buffer]`. A callback gets both, a promise gives an object
   * with these keys, and the `Sync` form gives the count.
   */
  moves?: readonly [count: string, buffer: string];
}

/**
 * Hands the outcome of a promise to a callback, or with `spread` each item of its array. The callback runs outside
 * the promise, so that what it throws is an uncaught exception, as in Node.
 */
export function callBack(result: Promise<unknown>, callback: Callback, spread = false): void {
  result.then(
    (value) => {
      const results = spread ? value as unknown[] : value === undefined ? [] : [value];
      process.nextTick(callback, null, ...results);
    },
    (error) => process.nextTick(callback, error),
  );
}

/** It calls back if its last argument is a function, and otherwise gives a promise. */
export function asynchronous({ start, moves }: Definition): (...args: unknown[]) => unknown {
  return (...args) => {
    if (args.length < 2 || typeof args.at(-1) !== "function") {
      const result = drive(start("promise", args));
      if (!moves) return result;
      return (result as Promise<unknown[]>).then(([count, buffer]) => ({
        [moves[0]]: count,
        [moves[1]]: buffer,
      }));
    }
    const callback = args.pop() as Callback;
    const routine = start("callback", args);
    try {
      callBack(drive(routine, routine.next()), callback, moves !== undefined);
    } catch (error) {
      // Node throws for a bad argument, and calls back with any other failure.
      if (error instanceof TypeError || error instanceof RangeError) throw error;
      process.nextTick(callback, error);
    }
  };
}

/** The function whose name ends in `Sync`. */
export function blocking({ start, moves }: Definition): (...args: unknown[]) => unknown {
  return (...args) => {
    const result = block(start("blocking", args));
    return moves ? (result as unknown[])[0] : result;
  };
}
