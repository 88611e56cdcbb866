/**
 * Whole-file calls on one path take effect in call order. Each path has a fair readers-writer lock,
 * and a call joins the queues of all its paths as it is made, so no two calls wait for each other.
 */
import { Fifo } from "../base/fifo.ts";

class PathLock {
  #waiting: Fifo<Ticket> | null = null;
  #holders = 0;
  #exclusive = false;

  /** Whether no call holds the lock. None is waiting then either, since a free lock is granted at once. */
  get idle(): boolean {
    return this.#holders === 0;
  }

  request(ticket: Ticket): void {
    if (!this.#waiting?.size && this.#admits(ticket)) return this.#grant(ticket);
    ticket.granted = new Promise((resolve) => ticket.onGrant = resolve);
    (this.#waiting ??= new Fifo()).push(ticket);
  }

  release(ticket: Ticket): void {
    if (ticket.state === "held" && --this.#holders === 0) heldLocks--;
    ticket.state = "released";
    this.#grantWaiting();
  }

  /** Lets readers in beside the writer that holds it. */
  share(): void {
    this.#exclusive = false;
    this.#grantWaiting();
  }

  #grantWaiting(): void {
    while (this.#waiting?.size) {
      const next = this.#waiting.peek();
      if (next.state === "waiting" && !this.#admits(next)) return;
      if (this.#waiting.shift().state === "waiting") this.#grant(next);
    }
  }

  #admits({ write }: Ticket): boolean {
    return this.#holders === 0 || !(write || this.#exclusive);
  }

  #grant(ticket: Ticket): void {
    if (this.#holders++ === 0) heldLocks++;
    this.#exclusive = ticket.write;
    ticket.state = "held";
    ticket.onGrant?.();
  }
}

/** Idle locks are dropped this many at a time. Deleting each one would cost a third of a small read. */
const MOST_IDLE = 4096;

let locks = new Map<string, PathLock>();
let heldLocks = 0;

function lockOf(key: string): PathLock {
  let lock = locks.get(key);
  if (lock) return lock;
  if (locks.size >= MOST_IDLE + 2 * heldLocks) {
    const all = locks;
    locks = new Map();
    all.forEach((lock, key) => lock.idle || locks.set(key, lock));
  }
  locks.set(key, lock = new PathLock());
  return lock;
}

/** One call's place in the queue of one path. */
export class Ticket {
  readonly write: boolean;
  state: "waiting" | "held" | "released" = "waiting";
  /** Resolves when the call gets the lock. It is null if the lock was granted at once. */
  granted: Promise<void> | null = null;
  onGrant: (() => void) | null = null;
  readonly #lock: PathLock;

  constructor(key: string, write: boolean) {
    this.write = write;
    (this.#lock = lockOf(key)).request(this);
  }

  /** From now on only later writes wait for this one. */
  letReadsPass(): void {
    if (this.state === "held") this.#lock.share();
  }

  release(): void {
    if (this.state !== "released") this.#lock.release(this);
  }
}
