/** The engine's side of one handle: it keeps the pending calls in order, and cancels and closes. */
import { ffiRemedy, IoError } from "../base/errors.ts";
import { Fifo } from "../base/fifo.ts";
import { type Descriptor, OWN_POSITION, type Traits } from "../os/descriptor.ts";
import { block, drive, type Routine } from "../os/calls/routine.ts";
import { Barriers } from "./barriers.ts";
import { BEHIND_FAILURE, CursorOrder } from "./cursor_order.ts";
import { Locks } from "./locks.ts";
import { Cursor, Operation, type Owner, type Stop } from "./operation.ts";
import { type ChannelState, isBarrier, refusalOf } from "./refusals.ts";
import type { Scheduler } from "./scheduler.ts";

export const CANCELLED: Stop = { code: "ECANCELED" };
const CLOSED: Stop = { code: "ECANCELED", reason: "the handle was closed" };

export class Channel implements Owner, ChannelState {
  readonly descriptor: Descriptor;
  readonly traits: Traits;
  /** It belongs to a whole-file call, and not to a Handle. */
  readonly internal: boolean;
  readonly scheduler: Scheduler;
  /**
   * Where `read` goes on. For the `fs` entry, which has one position as Node does, it is set to
   * `writeCursor`.
   */
  readCursor: Cursor;
  readonly writeCursor: Cursor;
  /** Its index in `Core.channels`, so that it can be removed from there in constant time. */
  index = 0;
  /** The handle's `defaultTimeout` in milliseconds, as the caller set it. -1 is none. */
  defaultTimeout = -1;
  /** Whether `read` has returned bytes before any `write`. It becomes null at the first `write`. */
  readBeforeWriting: boolean | null = false;
  /**
   * Throws unless the mode and the times may be changed, which the OS allows through any descriptor. By
   * default that takes a handle that can write. An `open` by path puts its own permission check here.
   */
  authorizeChange: () => void = this.#requireWritable;
  /** Runs as the descriptor is about to be closed. It must not throw. */
  beforeClose: (() => void) | null = null;
  readonly #onReleased: (channel: Channel) => void;
  #closing: Promise<void> | null = null;
  #locks: Locks | null = null;
  #cursorOrder: CursorOrder | null = null;
  #barriers: Barriers;
  /** All that is pending, in call order. */
  #oldest: Operation | null = null;
  #newest: Operation | null = null;
  #sequence = 0;
  /** A pending change of size, and the later calls, which wait for it. */
  #resize: Operation | null = null;
  #behindResize: Fifo<Operation> | null = null;
  #releasing = false;
  /** The pending calls of `drained`. Each resolves when all operations up to its sequence number have ended. */
  #drains: { through: number; resolve(): void }[] = [];

  constructor(
    descriptor: Descriptor,
    scheduler: Scheduler,
    internal: boolean,
    onReleased: (channel: Channel) => void,
  ) {
    this.descriptor = descriptor;
    this.traits = descriptor.traits;
    this.scheduler = scheduler;
    this.internal = internal;
    this.#onReleased = onReleased;
    this.readCursor = new Cursor(this.traits.start, true);
    this.writeCursor = new Cursor(this.traits.append ? OWN_POSITION : this.traits.start, true);
    this.#barriers = new Barriers((barrier, failedWrite) =>
      this.#releaseBarrier(barrier, failedWrite)
    );
  }

  get closed(): boolean {
    return this.#closing !== null;
  }

  get locks(): Locks {
    return this.#locks ??= new Locks(this.descriptor);
  }

  #requireWritable(): void {
    const { writable, path } = this.traits;
    if (writable) return;
    const reason =
      "its mode and times can be changed only through a handle that is open for writing";
    throw new IoError("ENOTCAPABLE", { syscall: "chmod", path, reason });
  }

  isBusy(cursor: Cursor | null): boolean {
    return this.#resize !== null || (cursor !== null && cursor.head !== null);
  }

  *pending(): Generator<Operation> {
    for (let operation = this.#oldest; operation; operation = operation.newer) yield operation;
  }

  /** The operations that need the event loop, or that wait behind one that does. */
  loopBound(): Set<Operation> {
    const stuck = new Set<Operation>();
    let writeIsStuck = false;
    for (const operation of this.pending()) {
      const { ahead, sequence } = operation;
      const running = operation.cursor?.merged?.write ?? operation;
      const isStuck = operation.isRoutine || running.driver?.needsEventLoop ||
        (ahead !== null && stuck.has(ahead)) ||
        (this.#resize !== null && sequence > this.#resize.sequence) ||
        (writeIsStuck && operation.state === "held" && isBarrier(operation));
      if (!isStuck) continue;
      stuck.add(operation);
      writeIsStuck ||= operation.epoch !== null;
    }
    return stuck;
  }

  /** Gives a call its place in the handle's order. It never throws: a refusal ends the operation. */
  admit(operation: Operation): void {
    const refusal = refusalOf(operation, this);
    if (refusal !== null) return this.scheduler.fail(operation, refusal);
    try {
      this.scheduler.watch(operation);
    } catch (error) {
      // A signal is the caller's object, and may throw.
      operation.signal = null;
      return this.scheduler.fail(operation, error);
    }
    if (operation.cursor === this.writeCursor) this.readBeforeWriting = null;
    operation.owner = this;
    operation.counted = !this.internal;
    operation.state = "held";
    operation.sequence = ++this.#sequence;
    this.#enlist(operation, this.#newest);
    const { type } = operation;
    if (type === "write" && this.traits.syncsWrites) this.#syncAfter(operation);
    if (isBarrier(operation)) {
      // A blocking barrier has nothing to wait for: it was refused above if a write is pending, and no call
      // can be made while it blocks the thread.
      if (operation.mode === "blocking") return this.scheduler.submit(operation);
      this.#barriers.addBarrier(operation);
    }
    // A change of size is counted as a write, so that a later sync waits for it. A sync is started by
    // `#barriers` alone, and so needs no place in the queues below.
    if (type === "write" || type === "resize") {
      this.#barriers.addWrite(operation);
    } else if (type === "sync" || type === "datasync") return;
    if (this.#resize !== null) (this.#behindResize ??= new Fifo()).push(operation);
    else this.#order(operation);
  }

  /** Puts an operation into the list of all that is pending. */
  #enlist(operation: Operation, older: Operation | null): void {
    const newer = operation.newer = older && older.newer;
    operation.older = older;
    if (older) older.newer = operation;
    else this.#oldest = operation;
    if (newer) newer.older = operation;
    else this.#newest = operation;
  }

  /**
   * Implements `dsync` where the descriptor's own writes are not durable. When the write succeeds, a
   * `datasync` takes its place in the handle's order, and the caller's promise settles only after that.
   */
  #syncAfter(write: Operation): void {
    const { resolve } = write;
    write.disposable = false;
    write.resolve = (count) => {
      const sync = write.syncAfter = new Operation("datasync", write.name, this.descriptor);
      const { mode, bypassesLoop, sequence, done } = write;
      Object.assign(sync, { mode, bypassesLoop, sequence, done, owner: this });
      sync.resolve = () => resolve.call(write, count);
      sync.reject = (failure) => write.reject(failure);
      this.#enlist(sync, write);
      this.scheduler.submit(sync);
    };
  }

  #order(operation: Operation): void {
    if (operation.type === "resize") return void (this.#resize = operation);
    if (operation.cursor === null) return this.#start(operation);
    (this.#cursorOrder ??= new CursorOrder(this.scheduler, (next) => this.#start(next))).enqueue(
      operation,
      operation.cursor,
    );
  }

  #start(operation: Operation): void {
    const { alignment } = this.traits;
    const { offset, length } = operation;
    if (alignment > 1 && length > 0 && operation.type !== "custom") {
      const offBoundary = typeof offset === "bigint"
        ? offset % BigInt(alignment) !== 0n
        : offset > 0 && offset % alignment !== 0;
      if (offBoundary || length % alignment !== 0) return this.#refuseMisaligned(operation);
    }
    this.scheduler.submit(operation);
  }

  #refuseMisaligned(operation: Operation): void {
    const { alignment } = this.traits;
    const { offset, length } = operation;
    const reason =
      `direct I/O needs an offset and a length that are multiples of ${alignment} bytes, ` +
      `not ${offset === OWN_POSITION ? "" : `offset ${offset} and `}length ${length}`;
    let failure: unknown = operation.error("EINVAL", { reason });
    try {
      // Reading the last, partial block leaves the cursor unaligned. The next read is then at the end of the
      // file, and gives null instead of EINVAL.
      const reads = operation.type === "read" && operation.cursor !== null &&
        length % alignment === 0;
      if (reads && offset >= block(this.descriptor.size())) {
        operation.value = null;
        return this.scheduler.succeed(operation);
      }
    } catch (error) {
      failure = error;
    }
    this.scheduler.fail(operation, failure);
  }

  #releaseBarrier(barrier: Operation, cause: unknown): void {
    if (cause === null || barrier.type === "resize") return this.scheduler.submit(barrier);
    const { code, errno } = cause instanceof IoError ? cause : { code: "EIO", errno: undefined };
    const reason = "a write that was called before it failed";
    this.scheduler.fail(barrier, barrier.error(code, { errno, reason, cause }));
  }

  retire(operation: Operation, failure: unknown): void {
    const { older, newer, cursor } = operation;
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    operation.older = operation.newer = null;
    if (cursor !== null) {
      const returnedBytes = cursor === this.readCursor && failure === null && operation.done > 0;
      if (returnedBytes && this.readBeforeWriting === false) this.readBeforeWriting = true;
      if (failure !== null && this.#behindResize?.size) this.#cancelBehindResize(operation, newer);
      this.#cursorOrder?.dequeue(operation, cursor, failure !== null);
    }
    if (operation.epoch !== null) {
      // A sync is to report the write that failed, and not those that were cancelled for it.
      const counts = operation.type === "write" && operation.stopped !== BEHIND_FAILURE;
      this.#barriers.endWrite(operation, counts ? failure : null);
    }
    if (operation === this.#resize) this.#endResize();
    while (
      this.#drains.length > 0 && (this.#oldest?.sequence ?? Infinity) > this.#drains[0].through
    ) {
      this.#drains.shift()!.resolve();
    }
  }

  /**
   * A failed write cancels the later writes on its cursor. This cancels those that are still waiting in
   * `#behindResize`, and so are not yet in the cursor's queue.
   */
  #cancelBehindResize({ type, cursor, stopped }: Operation, newer: Operation | null): void {
    if (type !== "write" || stopped === BEHIND_FAILURE) return;
    const followers: Operation[] = [];
    for (let next = newer; next; next = next.newer) {
      if (next.type === "write" && next.cursor === cursor && !cursor!.includes(next)) {
        followers.push(next);
      }
    }
    for (const follower of followers) this.scheduler.stop(follower, BEHIND_FAILURE);
  }

  #endResize(): void {
    this.#resize = null;
    if (this.#releasing) return;
    this.#releasing = true;
    while (this.#resize === null && this.#behindResize !== null && this.#behindResize.size > 0) {
      const next = this.#behindResize.shift();
      if (next.state !== "done") this.#order(next);
    }
    this.#releasing = false;
  }

  stop(operation: Operation, why: Stop): void {
    if (!this.#cursorOrder?.stopMerged(operation, why)) this.scheduler.stop(operation, why);
  }

  /** Newest first, so that ending one operation does not start the next in its cursor's queue. */
  #stopAll(why: Stop, chosen: (operation: Operation) => boolean): void {
    for (const operation of [...this.pending()].reverse()) {
      if (chosen(operation)) this.stop(operation, why);
    }
  }

  /** Resolves when all that is pending now has ended. */
  drained(): Promise<void> {
    if (this.#oldest === null) {
      return new Promise((resolve) => this.scheduler.reactor.defer(resolve));
    }
    return new Promise((resolve) => this.#drains.push({ through: this.#sequence, resolve }));
  }

  cancel(): Promise<void> {
    if (!this.traits.cancellable && this.#oldest !== null) {
      const reason = `cancelling a transfer on a stream needs FFI: ${ffiRemedy()}`;
      return Promise.reject(
        new IoError("ENOTSUP", { syscall: "cancel", path: this.traits.path, reason }),
      );
    }
    this.#stopAll(CANCELLED, () => true);
    return this.drained();
  }

  /**
   * Refuses new calls, waits for those that are pending, and closes the descriptor. It first cancels what
   * could wait for ever: any call on a stream, a lock or a custom call. If the handle was garbage
   * `collected`, it cancels nothing.
   */
  close(collected = false): Promise<void> {
    if (!collected && this.#oldest !== null) {
      const { isFile } = this.traits;
      this.#stopAll(CLOSED, ({ type }) => !isFile || type === "custom" || type === "lock");
    }
    if (this.#closing !== null) return this.#closing.catch(() => {});
    return this.#closing = this.#release(collected);
  }

  /** As `close`, but it releases the descriptor before it returns if nothing is pending. */
  dispose(): void {
    if (this.closed) return;
    if (!this.pending().next().done) return void this.close();
    this.#closing = Promise.resolve();
    try {
      block(this.#closeDescriptor(false));
    } finally {
      this.#onReleased(this);
    }
  }

  async #release(collected: boolean): Promise<void> {
    try {
      await this.drained();
      await drive(this.#closeDescriptor(collected), this.scheduler.run);
    } finally {
      this.#onReleased(this);
    }
  }

  *#closeDescriptor(collected: boolean): Routine<void> {
    this.beforeClose?.();
    // A descriptor that stays open elsewhere would keep its locks.
    if (this.#locks !== null) yield* this.#locks.releaseAll();
    // After a throw inside the engine, the kernel or a thread may still use this descriptor. It is left open,
    // so that its number cannot come to mean another file.
    if (!this.scheduler.abandoned.has(this.descriptor)) yield* this.descriptor.close(collected);
  }
}
