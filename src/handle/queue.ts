import { checkInteger, checkOptions, checkTimeout, LIMITS, wrongType } from "../base/arguments.ts";
import { traced } from "../base/callers.ts";
import { hasCode, IoError } from "../base/errors.ts";
import { Fifo } from "../base/fifo.ts";
import type { Offset, SyncOptions, WaitOptions } from "../base/types.ts";
import { runUntil } from "../engine/blocking.ts";
import { CANCELLED, type Channel } from "../engine/channel.ts";
import { chosenEngine, coreOf, type Engine, type EngineChoice } from "../engine/engine.ts";
import { Operation } from "../engine/operation.ts";
import type { Scheduler } from "../engine/scheduler.ts";
import { timers } from "../runtime/timers.ts";
import { Wait } from "../runtime/wait.ts";
import { cursorFor, transfer, vectored } from "./calls.ts";
import { channelOf, Handle } from "./handle.ts";
import { IdTable } from "./id_table.ts";

/** One operation for a {@linkcode Queue}. With no offset, a transfer uses the handle's cursor. */
export type QueueRequest =
  & { id: number; handle: Handle; priority?: number }
  & (
    | { op: "read" | "write"; buffer: Uint8Array; offset?: Offset }
    | { op: "readv" | "writev"; buffers: readonly Uint8Array[]; offset?: Offset }
    | { op: "sync" | "datasync" }
  );

/** How a {@linkcode QueueRequest} ended. */
export interface Completion {
  /** The `id` of the request. */
  id: number;
  /** The number of bytes, which is 0 at the end of a file, or the negated `errno` of `error`. */
  result: number;
  /** Why it failed. */
  error?: IoError;
}

/** Options of the {@linkcode Queue} constructor. With no engine, it uses that of its first request's handle. */
export interface QueueOptions extends EngineChoice {
  /** How many requests may be added and not yet collected. Default: 1024. */
  capacity?: number;
}

function settler(
  settle: (operation: Operation, outcome: unknown) => void,
): (outcome: unknown) => void {
  return function (this: Operation, outcome: unknown): void {
    settle(this, outcome);
  };
}

function operationFor(request: QueueRequest, channel: Channel): Operation {
  const { op } = request;
  switch (op) {
    case "read":
    case "write":
      return transfer(
        channel,
        op,
        op,
        request.buffer,
        request.offset === undefined ? cursorFor(channel, op) : request.offset,
      );
    case "readv":
    case "writev":
      return vectored(channel, op === "readv" ? "read" : "write", request.buffers, request.offset);
    case "sync":
    case "datasync":
      return new Operation(op, op, channel.descriptor);
    default:
      throw wrongType("op", "read, write, readv, writev, sync or datasync", op);
  }
}

/**
 * Completion-style I/O, with no promise for each operation: add requests, submit them as one batch,
 * and collect their completions. Requests keep the order that the same calls on the handle would.
 *
 * @example
 * ```ts
 * import { open, Queue } from "@overlapped/io";
 *
 * await using handle = await open("pages.db", { write: true, create: true });
 * await using queue = new Queue({ capacity: 64 });
 * for (let id = 0; id < 8; id++) {
 *   queue.add({ id, handle, op: "write", buffer: new Uint8Array(4096), offset: id * 4096 });
 * }
 * queue.add({ id: 8, handle, op: "datasync" });
 * for await (const { error } of queue) if (error) throw error;
 * ```
 */
export class Queue implements AsyncDisposable {
  /** How many requests may be added and not yet collected. */
  readonly capacity: number;
  #engine: Engine | null;
  #scheduler: Scheduler | null;
  readonly #operations: IdTable;
  /** Added and not yet submitted, each with its handle. */
  #added: Operation[] = [];
  #handles: Handle[] = [];
  readonly #done = new Fifo<Completion>();
  /** Calling one makes a pending `wait` or `destroy` check again whether enough has completed. */
  #waiters: (() => void)[] = [];
  #destroying: Promise<void> | null = null;

  /** Makes an empty queue. */
  constructor(options: QueueOptions = {}) {
    checkOptions(options);
    this.capacity = checkInteger("capacity", options.capacity ?? 1024, 1, LIMITS.capacity);
    this.#operations = new IdTable(this.capacity);
    this.#engine = options.engine === undefined ? null : chosenEngine(options);
    this.#scheduler = this.#engine && coreOf(this.#engine).scheduler;
    if (this.#engine) coreOf(this.#engine).requireOpen("Queue");
  }

  /** How many requests are added and not yet collected. */
  get size(): number {
    return this.#operations.size;
  }

  /**
   * Adds a request to the next batch. It throws `EAGAIN` when the queue is full, and `EINVAL` for an id
   * in use. Any other failure, apart from a bad argument, arrives in the request's own completion.
   */
  add(request: QueueRequest): void {
    this.#requireAlive("add");
    if (typeof request !== "object" || request === null) {
      throw wrongType("request", "an object", request);
    }
    const { id, handle, priority } = request;
    if (!Number.isSafeInteger(id)) {
      checkInteger("id", id, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    }
    if (!(handle instanceof Handle)) throw wrongType("handle", "a Handle", handle);
    const channel = channelOf(handle);
    const operation = operationFor(request, channel);
    if (priority !== undefined) operation.priority = checkInteger("priority", priority, 0, 7);
    if (this.#operations.get(id) !== undefined) {
      throw new IoError("EINVAL", { syscall: "add", reason: `id ${id} is in use` });
    }
    if (this.#operations.size === this.capacity) {
      const reason =
        `the queue is full at its capacity of ${this.capacity}: collect some completions first`;
      throw new IoError("EAGAIN", { syscall: "add", reason });
    }
    if (this.#engine === null) {
      this.#engine = handle.engine;
      this.#scheduler = channel.scheduler;
    }
    operation.id = id;
    operation.mode = "queue";
    operation.bypassesLoop = channel.scheduler.backend.hasFfi;
    operation.resolve = this.#onResolve;
    operation.reject = this.#onReject;
    operation.countPinUsers(1);
    this.#operations.add(operation);
    this.#added.push(operation);
    this.#handles.push(handle);
  }

  /** Starts what has been added. `poll` and both waits do so too. */
  submit(): void {
    this.#admit("submit");
    // `round` hands the requests to the OS. Without FFI it would do that with blocking calls, so they are
    // left for the event loop or for `poll` to start.
    if (this.#scheduler?.backend.hasFfi) this.#scheduler.round(false);
  }

  /** Gives the state of a request, which is "unknown" once it is collected. It never waits or collects. */
  status(id: number): "pending" | "done" | "unknown" {
    const operation = this.#operations.get(id);
    if (operation === undefined) return "unknown";
    const { state, bypassesLoop } = operation.syncAfter ?? operation;
    if (state === "running" && bypassesLoop) this.#scheduler!.round(false);
    return (operation.syncAfter ?? operation).state === "done" ? "done" : "pending";
  }

  /** Collects what has completed. It never waits, and makes progress without the event loop. */
  poll(): Completion[] {
    this.#admit("poll");
    this.#scheduler?.round(false);
    return this.#collect();
  }

  /**
   * Waits for at least `min` completions, and collects all there are. After a timeout it gives what has
   * completed. An abort rejects, and leaves the completions for the next call.
   */
  async wait(min: number = 1, options: WaitOptions = {}): Promise<Completion[]> {
    await traced(this.#waitFor(min, options));
    return this.#collect();
  }

  async #waitFor(min: number, options: WaitOptions): Promise<void> {
    this.#checkWait(min, options, "wait");
    const wait = new Wait(options, "wait");
    this.#admit("wait");
    if (this.#scheduler === null) return;
    await new Promise<void>((resolve) => this.#scheduler!.reactor.defer(resolve));
    // Another wait may collect meanwhile, and leave fewer than `min` to wait for.
    while (
      options.timeout !== 0 && this.#destroying === null &&
      this.#done.size < Math.min(min, this.size)
    ) {
      let waiter!: () => void;
      try {
        await wait.race(
          new Promise<void>((resolve) => this.#waiters.push(waiter = resolve)),
          () => {},
        );
      } catch (error) {
        this.#waiters = this.#waiters.filter((other) => other !== waiter);
        if (!hasCode(error, "ETIMEDOUT")) throw error;
        break;
      }
    }
    if (this.#destroying !== null) {
      throw new IoError("ECANCELED", { syscall: "wait", reason: "the queue was destroyed" });
    }
  }

  /** As `wait`, blocking the thread. It throws `EDEADLK` if only the event loop could complete enough. */
  waitSync(min: number = 1, options: SyncOptions = {}): Completion[] {
    const deadline = this.#checkWait(min, options, "waitSync") + timers.now();
    this.#admit("waitSync");
    if (this.#scheduler === null) return [];
    runUntil(this.#scheduler, () => this.#done.size >= min, deadline, () => {
      if (this.size - this.#countLoopBound() >= min) return;
      throw new IoError("EDEADLK", { syscall: "waitSync" });
    });
    return this.#collect();
  }

  /** Asks for a request to end early. Its completion still arrives, exactly once. */
  cancel(id: number): void {
    const operation = this.#operations.get(id);
    if (operation === undefined) return;
    if (operation.owner === null) this.#scheduler!.stop(operation, CANCELLED);
    // Without FFI a running read of a stream cannot be cancelled, and giving up on it would lose the
    // bytes that the runtime reads later. So only `destroy` does that.
    else if (
      operation.state !== "running" || operation.descriptor.traits.cancellable || this.#destroying
    ) {
      operation.owner.stop(operation, CANCELLED);
    }
  }

  /** Cancels everything, and resolves once no buffer will be touched again. */
  destroy(): Promise<void> {
    if (this.#destroying !== null) return this.#destroying;
    this.#destroying = this.#drain();
    // Newest first, so that ending one request does not start the next on its cursor.
    const operations = this.#operations.all().sort((a, b) => b.sequence - a.sequence);
    for (const { id } of operations) this.cancel(id);
    this.#added = [];
    this.#handles = [];
    this.#wake();
    return this.#destroying;
  }

  /** Gives each completion as it arrives, and ends when the queue is empty. */
  async *[Symbol.asyncIterator](): AsyncIterator<Completion> {
    while (this.size > 0) {
      // They are taken one at a time, so that a loop that breaks leaves the rest in the queue.
      if (this.#done.size === 0) await this.#waitFor(1, {});
      else this.#admit("iterate");
      if (this.#done.size === 0) continue;
      const completion = this.#done.shift();
      this.#forget(completion);
      yield completion;
    }
  }

  /** The same as {@linkcode Queue.destroy}. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.destroy();
  }

  #requireAlive(syscall: string): void {
    if (this.#destroying !== null) {
      throw new IoError("EBADF", { syscall, reason: "the queue is destroyed" });
    }
  }

  /** Returns the timeout. */
  #checkWait(min: number, options: SyncOptions, syscall: string): number {
    this.#requireAlive(syscall);
    checkOptions(options);
    checkInteger("min", min, 0, Number.MAX_SAFE_INTEGER);
    if (min > this.size) {
      throw new RangeError(`min is ${min}, but the queue holds only ${this.size} requests`);
    }
    return options.timeout === undefined ? Infinity : checkTimeout(options.timeout);
  }

  #admit(syscall: string): void {
    this.#requireAlive(syscall);
    const [added, handles] = [this.#added, this.#handles];
    if (added.length === 0) return;
    this.#added = [];
    this.#handles = [];
    for (let index = 0; index < added.length; index++) {
      const operation = added[index];
      const channel = channelOf(handles[index]);
      if (operation.state === "done") continue;
      if (channel.scheduler === this.#scheduler) channel.admit(operation);
      else {
        const reason = "the handle belongs to another engine than the queue";
        channel.scheduler.fail(operation, operation.error("EINVAL", { reason }));
      }
    }
  }

  // The scheduler calls these as methods of the operation.
  readonly #onResolve = settler((operation, value) =>
    this.#complete({ id: operation.id, result: (value as number | null) ?? 0 })
  );
  readonly #onReject = settler((operation, failure) => {
    const error = failure instanceof IoError ? failure : operation.error("EIO", { cause: failure });
    this.#complete({ id: operation.id, result: -error.errno, error });
  });

  #complete(completion: Completion): void {
    this.#done.push(completion);
    if (this.#waiters.length > 0) this.#wake();
  }

  #wake(): void {
    for (const waiter of this.#waiters.splice(0)) waiter();
  }

  #collect(): Completion[] {
    const done = new Array<Completion>(this.#done.size);
    for (let index = 0; index < done.length; index++) {
      this.#forget(done[index] = this.#done.shift());
    }
    if (this.#waiters.length > 0) this.#wake();
    return done;
  }

  #forget({ id, error }: Completion): void {
    const operation = this.#operations.take(id);
    if (error === undefined) operation.recycle();
  }

  /** How many requests cannot complete while the event loop stands still. */
  #countLoopBound(): number {
    const stuck = new Map<unknown, Set<Operation>>();
    let count = 0;
    for (const request of this.#operations.all()) {
      const operation = request.syncAfter ?? request;
      const { state, owner } = operation;
      if (state === "held" && !stuck.has(owner)) stuck.set(owner, (owner as Channel).loopBound());
      if (state === "held" ? stuck.get(owner)!.has(operation) : operation.driver?.needsEventLoop) {
        count++;
      }
    }
    return count;
  }

  async #drain(): Promise<void> {
    while (this.#done.size < this.size) {
      await new Promise<void>((resolve) => this.#waiters.push(resolve));
    }
    this.#collect();
  }
}
