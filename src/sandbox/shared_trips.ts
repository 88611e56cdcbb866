/** Runs several routines side by side, with one trip to another thread for the C calls of all of them. */
import type { Batch } from "../os/calls/chain.ts";
import type { Routine } from "../os/calls/routine.ts";

/** A routine that is waiting for its chains of C calls to be run. */
type Waiting = [routine: Routine<void>, chains: Batch];

/** Takes a routine on from `step` until it ends, or wants C calls made and is added to `waiting`. */
function* advance(
  routine: Routine<void>,
  step: ReturnType<Routine<void>["next"]>,
  waiting: Waiting[],
): Routine<void> {
  while (!step.done && !Array.isArray(step.value)) {
    let value: never;
    try {
      value = yield step.value;
    } catch (error) {
      step = routine.throw(error);
      continue;
    }
    step = routine.next(value);
  }
  if (!step.done) waiting.push([routine, step.value as Batch]);
}

/** Each routine must deal with its own errors, as one that threw would leave the others unfinished. */
export function* inSharedTrips(routines: Routine<void>[]): Routine<void> {
  const waiting: Waiting[] = [];
  for (const routine of routines) yield* advance(routine, routine.next(), waiting);
  while (waiting.length > 0) {
    const sharing = waiting.splice(0);
    let results: number[];
    try {
      results = yield sharing.flatMap((each) => each[1]);
    } catch (error) {
      for (const [routine] of sharing) yield* advance(routine, routine.throw(error), waiting);
      continue;
    }
    for (const [routine, chains] of sharing) {
      const own = results.splice(0, chains.reduce((links, chain) => links + chain.length, 0));
      yield* advance(routine, routine.next(own as never), waiting);
    }
  }
}
