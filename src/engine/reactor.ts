/**
 * Ties the scheduler to the event loop. It runs a round in a microtask after a call, gives the event
 * loop a turn after each time slice, and sleeps on the back end's waker while nothing can be done.
 */
import type { Waker } from "../backends/backend.ts";
import { Fifo } from "../base/fifo.ts";
import { memoizing } from "../base/memo.ts";
import { timers } from "../runtime/timers.ts";

/** How many milliseconds of work may pass before the event loop gets a turn. */
const SLICE = 2;
/**
 * A callback of `defer` is charged to the time slice like a read of this many bytes, which costs about as
 * much.
 */
const DEFERRED_SIZE = 48 * 1024;
/** Reading the clock costs a tenth of a cached read, so it is read once in this many operations. */
const CLOCK_STRIDE = 8;
/**
 * Waking from a sleep takes longer than a fast disk does. So completions are first polled for, on
 * each turn of the event loop, for this many milliseconds.
 */
export const SPIN = 0.25;
/** After a wait of this many milliseconds the device counts as slow, and is not polled for. */
const LONG_WAIT = 2 * SPIN;
/** A waker that fires this often while the reactor is awake is disarmed until the next sleep. */
const NEEDLESS_WAKES = 16;

const RESOLVED = /* @__PURE__ */ Promise.resolve();

/** What the reactor needs of the scheduler. */
export interface Work {
  round(timeSliced: boolean): boolean;
  /** Whether a round has something to do. */
  readonly runnable: boolean;
  /** How many operations will complete through the waker. */
  readonly awaited: number;
  /** Whether polling would take a core from the work: the kernel's threads during `fsync`, or a busy pool. */
  readonly needsCores: boolean;
  /** Rejects all that is pending, because the reactor or a round has thrown. */
  onFault(error: unknown): void;
}

export class Reactor {
  readonly #work: Work;
  readonly #waker: Waker;
  readonly #deferred = new Fifo<() => void>();
  #roundQueued = false;
  #turnQueued = false;
  /** The slice is used up, and nothing more starts until the next turn. */
  #yielding = false;
  #calledThisTurn = false;
  #sliceStart = 0;
  #sinceClock = 0;
  #idleSince = 0;
  #spins = true;
  #needlessWakes = 0;
  /** Whether the waker may be armed, which keeps the process alive. */
  #armed = false;
  #closed = false;

  constructor(work: Work, waker: Waker) {
    this.#work = work;
    this.#waker = waker;
  }

  /** Asks for a round in a microtask, so that all the calls of one tick form one batch. */
  request(): void {
    if (this.#roundQueued || this.#yielding) return;
    this.#roundQueued = true;
    RESOLVED.then(this.#onMicrotask);
  }

  /**
   * The runtime's own pool has delivered a result, and `others` more are in flight there. They are handled
   * together after this turn of the event loop. If each were handled at once, the call that follows it
   * would have to wake one of the runtime's threads on its own.
   */
  onLoopReport(others: number): void {
    if (others === 0) return this.request();
    if (!this.#turnQueued) this.#guarded(() => this.#queueTurn(timers.now()))();
  }

  /** Calls back after a coming round, in order and within the time slice. It must not throw, or call the program's code. */
  defer(callback: () => void): void {
    if (this.#closed) return callback();
    this.#deferred.push(callback);
    this.request();
  }

  /** Counts one operation on this many bytes against the slice, and says whether that is used up. */
  spend(size: number): boolean {
    if ((this.#sinceClock += 1 + (size >>> 14)) >= CLOCK_STRIDE) {
      this.#sinceClock = 0;
      if (!this.#turnQueued) this.#queueTurn(timers.now());
      else if (timers.now() - this.#sliceStart > SLICE) this.#yielding = true;
    }
    return this.#yielding;
  }

  close(): void {
    this.#closed = true;
    while (this.#deferred.size > 0) this.#deferred.shift()();
  }

  #run(): boolean {
    const progressed = this.#work.round(true);
    if (this.#deferred.size === 0) return progressed;
    memoizing(this.#runDeferred);
    return true;
  }

  readonly #runDeferred = (): void => {
    for (let left = this.#deferred.size; left > 0 && !this.#yielding; left--) {
      this.#deferred.shift()();
      this.spend(DEFERRED_SIZE);
    }
  };

  /** Nobody awaits what the event loop calls, so a throw there would leave every call pending for ever. */
  #guarded(callback: () => void): () => void {
    return () => {
      try {
        callback();
      } catch (error) {
        this.#turnQueued = this.#yielding = false;
        while (this.#deferred.size > 0) this.#deferred.shift()();
        this.#work.onFault(error);
      }
    };
  }

  readonly #onMicrotask = this.#guarded(() => {
    this.#roundQueued = false;
    if (this.#closed) return;
    this.#calledThisTurn = true;
    this.#run();
    // No turn of the event loop is queued unless there is something to poll for or to run. An idle turn would
    // only take the core from a thread of the runtime's pool.
    const needsTurn = this.#armed || this.#work.awaited > 0 || this.#work.runnable;
    if (needsTurn && !this.#turnQueued) this.#queueTurn(timers.now());
  });

  /** A slice lasts from here until the event loop has had its turn. */
  #queueTurn(now: number): void {
    timers.nextTurn(this.#onTurn);
    this.#turnQueued = true;
    this.#sliceStart = now;
  }

  readonly #onTurn: () => void = this.#guarded(() => {
    const work = this.#work;
    const now = this.#sliceStart = timers.now();
    this.#yielding = false;
    if (this.#closed) return;
    // Whether another turn is needed is decided below, so the round must not queue one.
    this.#turnQueued = true;
    const progressed = this.#run();
    this.#turnQueued = false;
    if (progressed) this.#spins = now - this.#idleSince < LONG_WAIT || this.#calledThisTurn;
    if (progressed || this.#calledThisTurn) this.#idleSince = now;
    this.#calledThisTurn = false;
    const spinning = work.awaited > 0 && !work.needsCores && this.#spins &&
      now - this.#idleSince < SPIN;
    if (progressed || spinning || work.runnable || this.#yielding) this.#queueTurn(now);
    else if (work.awaited === 0) {
      this.#armed = false;
      this.#waker.disarm();
    } else {
      this.#armed = true;
      this.#needlessWakes = 0;
      this.#waker.arm(this.#onWake);
    }
  });

  readonly #onWake = (): void => {
    if (!this.#turnQueued) this.#onTurn();
    else if (++this.#needlessWakes === NEEDLESS_WAKES) this.#waker.disarm();
  };
}
