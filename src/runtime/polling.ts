/**
 * When to try again what the OS cannot wait for, such as a lock or room in a server's backlog. Calls
 * that want the same thing queue, and only the first of them polls.
 */
import { timers } from "./timers.ts";

/** The longest pause between tries, in milliseconds. */
export const LONGEST_PAUSE = 16;
/**
 * These two limit how many queues are polled. With more queues, each is polled less often, so that
 * thousands of waiters cannot hold up the event loop.
 */
const TRIES_PER_MILLISECOND = 16;
const TRIES_PER_TURN = 64;

/** The queues whose next try comes after a pause of one length. They share a timer. */
class Pause {
  readonly #length: number;
  /** When each is due, the earliest first. */
  readonly #due = new Map<PollQueue, number>();
  #stopTimer: (() => void) | null = null;
  #lastTick = 0;

  constructor(length: number) {
    this.#length = length;
  }

  add(queue: PollQueue): void {
    this.#stopTimer ??= timers.after(this.#length, this.#tick);
    this.#due.set(queue, timers.now() + this.#length);
  }

  delete(queue: PollQueue): void {
    if (!this.#due.delete(queue) || this.#due.size > 0) return;
    this.#stopTimer?.();
    this.#stopTimer = null;
  }

  readonly #tick = (): void => {
    const now = timers.now();
    let tries = Math.min(Math.max(now - this.#lastTick, 1) * TRIES_PER_MILLISECOND, TRIES_PER_TURN);
    this.#lastTick = now;
    this.#stopTimer = null;
    for (const [queue, due] of this.#due) {
      // Timers count whole milliseconds, and so may fire a part of one early.
      if (due >= now + 1 || tries-- <= 0) {
        this.#stopTimer = timers.after(Math.max(Math.floor(due - now), 1), this.#tick);
        return;
      }
      queue.poll();
    }
  };
}

const pauses = new Map<number, Pause>();
const queues = new Map<string, PollQueue>();

/**
 * The queues whose `hurry` came after TRIES_PER_TURN others in this turn of the event loop. They go in a
 * later one.
 */
const overflow = new Set<PollQueue>();
let hurried = 0;

function endTurn(): void {
  hurried = 0;
  for (const queue of overflow) {
    if (hurried === TRIES_PER_TURN) break;
    queue.hurry();
  }
}

/** The calls that wait for one thing, in the order of their coming. */
export class PollQueue {
  readonly key: string | undefined;
  /** What wakes each waiter, or null while it is awake and trying. */
  readonly #waiters = new Map<object, (() => void) | null>();
  #pause: Pause | null = null;
  #nextLength = 1;

  private constructor(key: string | undefined) {
    this.key = key;
  }

  /** The queue for a key. Without one it is a new queue that nobody else can join. */
  static for(key: string | undefined): PollQueue {
    if (key === undefined) return new PollQueue(key);
    if (!queues.has(key)) queues.set(key, new PollQueue(key));
    return queues.get(key)!;
  }

  /** Resolves when this waiter is to try again. It keeps its place until `leave`. */
  nextTry(waiter: object): Promise<void> {
    return new Promise((resolve) => {
      this.#waiters.set(waiter, resolve);
      if (this.#first !== waiter) return;
      const length = this.#nextLength;
      this.#nextLength = Math.min(length * 2, LONGEST_PAUSE);
      if (!pauses.has(length)) pauses.set(length, new Pause(length));
      (this.#pause = pauses.get(length)!).add(this);
    });
  }

  leave(waiter: object): void {
    const wasFirst = this.#first === waiter;
    this.#waiters.delete(waiter);
    if (!wasFirst) return;
    if (this.#waiters.size > 0) return this.hurry();
    this.#unschedule();
    if (this.key !== undefined) queues.delete(this.key);
  }

  /** Has the first waiter try at once, because what it wants may have come free. */
  hurry(): void {
    this.#nextLength = 1;
    if (hurried === TRIES_PER_TURN) return void overflow.add(this);
    if (hurried++ === 0) timers.nextTurn(endTurn);
    this.poll();
  }

  /** Wakes the first waiter, unless it is trying already. */
  poll(): void {
    this.#unschedule();
    const first = this.#first!;
    this.#waiters.get(first)?.();
    this.#waiters.set(first, null);
  }

  get #first(): object | undefined {
    return this.#waiters.keys().next().value;
  }

  #unschedule(): void {
    overflow.delete(this);
    this.#pause?.delete(this);
    this.#pause = null;
  }
}

/** Tells the calls that wait under this key, if there are any, that it is worth trying now. */
export function wakeWaiters(key: string | undefined): void {
  if (key !== undefined) queues.get(key)?.hurry();
}
