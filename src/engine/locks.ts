/** Byte-range locks on a file. */
import { checkOffset, MAX_OFFSET } from "../base/arguments.ts";
import { hasCode, IoError } from "../base/errors.ts";
import type { LockRange } from "../base/types.ts";
import type { ByteRange, Descriptor } from "../os/descriptor.ts";
import { pause, recover, type Routine } from "../os/calls/routine.ts";
import { wakeWaiters } from "../runtime/polling.ts";
import type { Wait } from "../runtime/wait.ts";

export function checkRange({ offset = 0, length }: LockRange): ByteRange {
  const range = {
    offset: BigInt(checkOffset(offset)),
    length: length === undefined ? null : BigInt(checkOffset(length, "length")),
  };
  if (range.length === 0n) {
    throw new RangeError("length must be at least 1: leave it out to lock to the end");
  }
  if (endOf(range) > MAX_OFFSET + 1n) throw new RangeError("the range must end by 2^63");
  return range;
}

function endOf({ offset, length }: ByteRange): bigint {
  return length === null ? MAX_OFFSET + 1n : offset + length;
}

export interface LockKind {
  readonly shared: boolean;
  readonly convert: boolean;
}

/** Garbage collection would close a handle, so each one that holds a lock is kept here. */
const holders = new Map<Locks, unknown>();

/** The locks of one handle. Overlaps are refused, since each OS treats them in its own way. */
export class Locks {
  readonly #descriptor: Descriptor;
  /** Each range that is held, or is being taken, converted or given up. */
  readonly #ranges = new Map<ByteRange, "shared" | "exclusive" | "changing">();
  /** Which file this is. It is looked up when a lock first has to wait. */
  #identity: string | null = null;

  constructor(descriptor: Descriptor) {
    this.#descriptor = descriptor;
  }

  /** It tries again at intervals, because no OS here has a wait for a lock that can be cancelled. */
  *lock(
    range: ByteRange,
    { shared, convert }: LockKind,
    wait: Wait,
    holder: unknown,
  ): Routine<void> {
    const { readable, writable } = this.#descriptor.traits;
    const own = convert ? this.#heldOn(range) : undefined;
    for (const other of own ? [] : this.#ranges.keys()) {
      if (other.offset < endOf(range) && range.offset < endOf(other)) {
        throw this.#error("EINVAL", "lock", "this handle already locks a part of that range");
      }
    }
    if (!(shared ? readable : writable)) {
      const needs = shared
        ? "a shared lock needs a readable"
        : "an exclusive lock needs a writable";
      throw this.#error("EBADF", "lock", `${needs} handle`);
    }
    if (own) return yield* this.#convert(own, shared, wait);
    this.#ranges.set(range, "changing");
    holders.set(this, holder);
    try {
      while (!(yield* this.#descriptor.tryLock(range, shared))) {
        this.#identity ??= yield* recover(this.#descriptor.identity(), () => null);
        yield* pause(wait, this.#keyOf(range, shared));
      }
      this.#ranges.set(range, shared ? "shared" : "exclusive");
    } catch (error) {
      this.#forget(range);
      throw error;
    } finally {
      wait.leave();
    }
  }

  /**
   * Changes a held lock between shared and exclusive. It polls on its own, and not in the queue of the
   * other waiters: the first of those may be waiting for the very lock that this one holds.
   */
  *#convert(range: ByteRange, shared: boolean, wait: Wait): Routine<void> {
    const descriptor = this.#descriptor;
    const [before, after] = [this.#ranges.get(range)!, shared ? "shared" : "exclusive"] as const;
    if (before === after) return;
    const attempt = descriptor.tryConvert ?? descriptor.tryLock;
    this.#ranges.set(range, "changing");
    try {
      while (!(yield* attempt.call(descriptor, range, shared))) yield* pause(wait);
      this.#ranges.set(range, after);
      if (shared) wakeWaiters(this.#keyOf(range, true));
    } catch (error) {
      if (descriptor.tryConvert && hasCode(error, "ENOLCK")) this.#forget(range);
      else this.#ranges.set(range, before);
      throw error;
    } finally {
      wait.leave();
    }
  }

  /**
   * The key of a queue of waiters. Calls that want the same kind of lock on the same range of one file
   * share a queue, and only the first of them polls.
   */
  #keyOf({ offset, length }: ByteRange, shared: boolean): string | undefined {
    if (this.#identity === null) return undefined;
    return `lock ${this.#identity} ${offset} ${length} ${shared}`;
  }

  *unlock(asked: ByteRange): Routine<void> {
    const range = this.#heldOn(asked);
    if (!range) {
      throw this.#error("EINVAL", "unlock", "this handle holds no lock on exactly that range");
    }
    const state = this.#ranges.get(range)!;
    this.#ranges.set(range, "changing");
    try {
      yield* this.#descriptor.unlock(range);
    } catch (error) {
      this.#ranges.set(range, state);
      throw error;
    }
    for (const shared of [false, true]) wakeWaiters(this.#keyOf(range, shared));
    this.#forget(range);
  }

  #heldOn({ offset, length }: ByteRange): ByteRange | undefined {
    for (const [range, state] of this.#ranges) {
      if (state !== "changing" && range.offset === offset && range.length === length) return range;
    }
  }

  /** Failures do not matter, as closing the descriptor comes next. */
  *releaseAll(): Routine<void> {
    for (const range of [...this.#ranges.keys()]) {
      yield* recover(this.unlock(range), () => this.#forget(range));
    }
  }

  #forget(range: ByteRange): void {
    this.#ranges.delete(range);
    if (this.#ranges.size === 0) holders.delete(this);
  }

  #error(code: string, syscall: string, reason: string): IoError {
    return new IoError(code, { syscall, path: this.#descriptor.traits.path, reason });
  }
}
