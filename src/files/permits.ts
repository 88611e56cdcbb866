/** Limits how many whole-file calls run at once, so that any number may be started. */
import { hasCode } from "../errors.ts";
import { Fifo } from "../fifo.ts";
import type { Wait } from "../wait.ts";

/** A copy holds two descriptors, and the rest of the program needs some too. */
const MOST = 32;

let limit = MOST;
let active = 0;
/** How many tries have begun, which tells one whether it has run alone. */
let begun = 0;
const waiting = new Fifo<() => void>();

export function lacksDescriptors(error: unknown): boolean {
  return hasCode(error, "EMFILE") || hasCode(error, "ENFILE");
}

/** For work that holds descriptors for a moment with no permit, and so may make a try fail. */
export function countTry(): void {
  begun++;
}

function giveBack(): void {
  active--;
  if (active === 0 && waiting.size === 0) limit = MOST;
  while (active < limit && waiting.size > 0) {
    active++;
    waiting.shift()();
  }
}

/**
 * Runs `work` in its turn, and again if descriptors ran out while others held some. Work that finds
 * itself waiting for a peer calls `stepAside`, since that peer may be behind it in the line.
 */
export async function withPermit<Value>(
  wait: Wait,
  work: (stepAside: () => void) => Promise<Value>,
): Promise<Value> {
  for (;;) {
    if (active < limit) active++;
    else await wait.race(new Promise<void>((resolve) => waiting.push(resolve)), giveBack);
    const [turn, others] = [++begun, active - 1];
    let held = true;
    const stepAside = (): void => {
      if (held) giveBack();
      held = false;
    };
    wait.onPause = stepAside;
    try {
      return await work(stepAside);
    } catch (error) {
      const ranAlone = others === 0 && begun === turn;
      if (!held || ranAlone || !lacksDescriptors(error)) throw error;
      limit = Math.max(1, Math.min(limit, active) - 1);
    } finally {
      stepAside();
    }
  }
}
