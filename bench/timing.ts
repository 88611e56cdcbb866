/** Turns a loop into a contender: sizes its rounds, times them and watches the event loop. */
import process from "node:process";
import type { Loop } from "./loops.ts";
import type { Contender, Role, Sample } from "./model.ts";

export interface Workload {
  name: string;
  role: Role;
  loop: Loop;
  /** Runs before each round, untimed. */
  prepare?(): void;
  /** Runs after each round, untimed. Throws if the bytes are wrong. */
  check(): void;
}

export interface TimingOptions {
  /** Operations in a round. By default, as many as fill the round's time. */
  count?: number;
  /** The round's value. By default, operations a second. */
  value?(round: { count: number; elapsedMs: number; lateness: number[] }): number;
  minimumMs?: number;
  /** For work on other threads, where a timer here would only take CPU from them. */
  unwatched?: boolean;
}

const TICK_MS = 1;
/** The optimising compilers take this long on two cores, and compete for them meanwhile. */
const WARM_UP_ROUNDS = 5;

/** Starts a 1 ms timer. The function returned stops it, and gives how late each tick was. */
function watchEventLoop(): () => number[] {
  const lateness: number[] = [];
  let last = performance.now();
  const tick = (): void => {
    const now = performance.now();
    lateness.push(Math.max(0, now - last - TICK_MS));
    last = now;
  };
  const timer = setInterval(tick, TICK_MS);
  return () => {
    clearInterval(timer);
    tick(); // A loop that never yielded has had no tick at all.
    return lateness;
  };
}

export function timed(workload: Workload, options: TimingOptions = {}): Contender {
  let perMs = 0;

  async function run(count: number): Promise<Sample> {
    workload.prepare?.();
    const stopWatching = options.unwatched ? undefined : watchEventLoop();
    const cpuBefore = process.cpuUsage();
    const start = performance.now();
    let elapsedMs: number, lateness: number[];
    try {
      await workload.loop(count);
    } finally {
      elapsedMs = performance.now() - start;
      lateness = stopWatching?.() ?? [];
    }
    const { user, system } = process.cpuUsage(cpuBefore);
    workload.check();
    perMs = count / elapsedMs;
    return {
      value: options.value?.({ count, elapsedMs, lateness }) ?? perMs * 1000,
      cpuUs: (user + system) / count,
      stallMs: stopWatching && lateness.reduce((a, b) => Math.max(a, b)),
    };
  }

  const countFor = (ms: number): number => options.count ?? Math.max(256, Math.round(perMs * ms));

  return {
    name: workload.name,
    role: workload.role,
    async warmUp(ms) {
      const end = performance.now() + ms * WARM_UP_ROUNDS;
      // One slow run must not put a built-in out of the race.
      let runsLeft = workload.role === "builtin" ? 2 : 1;
      let best = 0;
      do {
        await run(countFor(ms / 4));
        best = Math.max(best, perMs);
      } while (--runsLeft > 0 || performance.now() < end);
      return best;
    },
    round: (ms) => run(countFor(Math.max(ms, options.minimumMs ?? 0))),
  };
}
