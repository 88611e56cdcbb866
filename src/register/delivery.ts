/** When a program gets an answer that was ready at once. */
import { originalProcess } from "../base/globals.ts";
import { timers } from "../runtime/timers.ts";

/** For how many milliseconds answers may follow one another before timers and sockets get a turn. */
const BUDGET = 2;

type NextTick = <Argument>(callback: (argument: Argument) => void, argument: Argument) => void;

// Both are kept from the start, since fake timers replace the one and a polyfill the other.
const { nextTick } = originalProcess() as unknown as { nextTick: NextTick };
export const NativePromise: PromiseConstructor = Promise;
const resolved = NativePromise.resolve();

/** It resolves in the next turn of the event loop. */
let turn: Promise<void> | null = null;
let deadline = 0;

/** Whether this turn of the event loop has used up its time. The first question starts the clock. */
export function isOverBudget(): boolean {
  if (turn !== null) return timers.now() > deadline;
  deadline = timers.now() + BUDGET;
  turn = new NativePromise((resolve) => timers.nextTurn(() => (turn = null, resolve())));
  return false;
}

/** Has the answers from now on wait for the next turn of the event loop. */
export function endTurn(): void {
  isOverBudget();
  deadline = 0;
}

/** The tick comes once the microtasks have all run, and what it throws is an uncaught exception. */
function afterTicks(deliver: () => void): void {
  (isOverBudget() ? turn! : resolved).then(() => nextTick(deliver, undefined));
}

/**
 * Calls `deliver` in the caller's asynchronous context, and after the caller's `nextTick` queue and
 * microtasks, as the answer from a thread would come.
 */
export function later(deliver: () => void): void {
  nextTick(afterTicks, deliver);
}
