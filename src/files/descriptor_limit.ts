/** Limits how many calls on paths hold descriptors at once, so that any number may be started. */
import { hasCode } from "../base/errors.ts";
import { Fifo } from "../base/fifo.ts";
import type { Core } from "../engine/core.ts";
import { either, type Routine } from "../os/calls/routine.ts";
import { timers } from "../runtime/timers.ts";
import type { Wait } from "../runtime/wait.ts";

const MOST_PERMITS = 64;
/**
 * The copy of a file holds two descriptors, so the calls take a quarter of those that the process may
 * have. The copy of a tree holds the two directories as well, so many of those at once take up to half.
 */
const DESCRIPTORS_FOR_A_PERMIT = 8;
/**
 * After EMFILE, a call waits for the `writeFile`s from streams to close their files. It gives up once none
 * of them has written a chunk for this many milliseconds.
 */
const STALLED = 30_000;
/** Meanwhile it tries this often, as nothing tells when the rest of the program closes a descriptor. */
const RETRY = 100;

/** How many permits there are. The first call works that out. */
let permits = 0;
/** How many of them are not given out. It rises at each EMFILE or ENFILE, and is reset once all calls have ended. */
let withheld = 0;
let active = 0;
const waiting = new Fifo<() => void>();
/**
 * Goes up when an attempt begins or a write from a stream ends. If it has not changed during an attempt
 * that got EMFILE, no other call has started or freed a descriptor meanwhile.
 */
let events = 0;

/**
 * The `writeFile` calls whose data is a stream. Each keeps its file open but gives up its permit, because
 * the stream may be fed by another call that is waiting for a permit.
 */
const streams = { count: 0, movedAt: 0, onEnd: new Set<() => void>() };

export function lacksDescriptors(error: unknown): boolean {
  return hasCode(error, "EMFILE") || hasCode(error, "ENFILE");
}

function givePermit(): void {
  if (--active === 0 && waiting.size === 0) withheld = 0;
  for (; active < permits - withheld && waiting.size > 0; active++) waiting.shift()();
}

/** One attempt's right to open descriptors. */
export class Permit {
  /** The attempt has had an effect, and so cannot be made again. */
  committed = false;
  #held = true;
  #streaming = false;

  /**
   * Gives the permit back early, before the call waits for something that may need one: the other end of a
   * FIFO, a stream, or its own tasks. After this the attempt is not repeated.
   */
  release(): void {
    this.committed = true;
    if (this.#held) givePermit();
    this.#held = false;
  }

  /** Notes that the call is writing from a stream, and has just opened its file or written a chunk. */
  streamMoved(): void {
    if (!this.#streaming) streams.count++;
    this.#streaming = true;
    streams.movedAt = timers.now();
    this.release();
  }

  end(): void {
    this.release();
    if (!this.#streaming) return;
    events++;
    streams.count--;
    streams.movedAt = timers.now();
    for (const wake of streams.onEnd) wake();
  }
}

/** Waits until a write from a stream has closed its file, or it is time for another try. */
async function streamEnded(wait: Wait): Promise<void> {
  let wake!: () => void;
  const ended = new Promise<void>((resolve) => streams.onEnd.add(wake = resolve));
  const stopTimer = timers.after(RETRY, wake);
  try {
    await wait.race(ended, () => {});
  } finally {
    stopTimer();
    streams.onEnd.delete(wake);
  }
}

/** Waits for `event` and gives true. A blocking call cannot wait for other calls, and gives false at once. */
function waitFor(event: () => Promise<unknown>): Routine<boolean> {
  return either(() => event().then(() => true), () => false);
}

/** Runs `attempt` with a permit, and again if descriptors ran out while other calls held some. */
export function* withPermit<Value>(
  core: Core,
  wait: Wait,
  attempt: (permit: Permit) => Routine<Value>,
): Routine<Value> {
  if (permits === 0) {
    const descriptors = core.backend.system.descriptorLimit?.() ?? Infinity;
    permits = Math.min(Math.ceil(descriptors / DESCRIPTORS_FOR_A_PERMIT), MOST_PERMITS);
  }
  for (;;) {
    const waited = active >= permits - withheld &&
      (yield* waitFor(() =>
        wait.race(new Promise<void>((admit) => waiting.push(admit)), givePermit)
      ));
    if (!waited) active++;
    const [number, others] = [++events, active - 1];
    const permit = new Permit();
    try {
      return yield* waited ? core.inTimeSlice(attempt(permit)) : attempt(permit);
    } catch (error) {
      if (permit.committed || !lacksDescriptors(error)) throw error;
      const ranAlone = others === 0 && events === number;
      const streamsMove = streams.count > 0 && timers.now() - streams.movedAt < STALLED;
      if (ranAlone && !streamsMove) throw error;
      withheld = Math.min(Math.max(withheld, permits - active) + 1, permits - 1);
      if (!(yield* waitFor(async () => ranAlone && await streamEnded(wait)))) throw error;
    } finally {
      permit.end();
    }
  }
}
