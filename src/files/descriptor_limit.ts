/** Limits how many calls on paths hold descriptors at once, so that any number may be started. */
import { hasCode } from "../base/errors.ts";
import { Fifo } from "../base/fifo.ts";
import type { Core } from "../engine/core.ts";
import { either, type Routine } from "../os/calls/routine.ts";
import { timers } from "../runtime/timers.ts";
import type { Wait } from "../runtime/wait.ts";

/** A copy holds two descriptors, and the rest of the program needs some too. */
const MOST_PERMITS = 64;
/** A call that lacks a descriptor gives up once no write from a stream has moved for this many milliseconds. */
const STALLED = 30_000;
/** Meanwhile it tries this often, as nothing tells when the rest of the program closes a descriptor. */
const RETRY = 100;

/** It falls each time that descriptors run out, and is back once all calls have ended. */
let limit = MOST_PERMITS;
let active = 0;
const waiting = new Fifo<() => void>();
/** Counts each attempt that begins and each stream that ends, which tells an attempt if it ran alone. */
let events = 0;

/** The writes from streams. Each holds a descriptor and no permit, since its source may be waiting for one. */
const streams = { count: 0, movedAt: 0, onEnd: new Set<() => void>() };

export function lacksDescriptors(error: unknown): boolean {
  return hasCode(error, "EMFILE") || hasCode(error, "ENFILE");
}

function givePermit(): void {
  if (--active === 0 && waiting.size === 0) limit = MOST_PERMITS;
  for (; active < limit && waiting.size > 0; active++) waiting.shift()();
}

/** One attempt's right to open descriptors. */
export class Permit {
  /** The attempt has had an effect, and so cannot be made again. */
  committed = false;
  #held = true;
  #streaming = false;

  /** Lets another call start, as this one is about to wait for the peer of a FIFO, which may be that call. */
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

/** Gives false in a blocking call, which cannot wait for other calls to end. */
function waitFor(event: () => Promise<unknown>): Routine<boolean> {
  return either(() => event().then(() => true), () => false);
}

/** Runs `attempt` with a permit, and again if descriptors ran out while other calls held some. */
export function* withPermit<Value>(
  core: Core,
  wait: Wait,
  attempt: (permit: Permit) => Routine<Value>,
): Routine<Value> {
  for (;;) {
    const waited = active >= limit &&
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
      limit = Math.max(1, Math.min(limit, active) - 1);
      if (!(yield* waitFor(async () => ranAlone && await streamEnded(wait)))) throw error;
    } finally {
      permit.end();
    }
  }
}
