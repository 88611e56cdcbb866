/** The record of one call in flight, and the lists that such records form. */
import type { Driver, Request, Step } from "../backends/backend.ts";
import { advance, MAX_OFFSET } from "../base/arguments.ts";
import { codeOf } from "../base/error_codes.ts";
import { IoError, type IoErrorDetails } from "../base/errors.ts";
import type { Offset } from "../base/types.ts";
import { type Descriptor, OWN_POSITION } from "../os/descriptor.ts";
import type { Batch } from "../os/calls/chain.ts";
import type { Job } from "../os/pool/jobs.ts";
import type { Pages } from "../os/pages.ts";
import type { Routine } from "../os/calls/routine.ts";
import type { Pin } from "./buffers.ts";
import type { Block, BlockAllocator } from "./block_allocator.ts";
import type { Vector } from "./vector.ts";

/** The most that one step copies through the library's memory, and the most that it moves at all. */
const LARGEST_COPY = 1024 * 1024;
const LARGEST_STEP = 64 * 1024 * 1024;

/**
 * - `new`: it has not reached its channel.
 * - `held`: it waits in its channel for earlier calls.
 * - `ready`: it waits in the backlog.
 * - `parked`: it waits to be retried.
 * - `running`: a driver has it, or its routine has begun.
 */
export type State = "new" | "held" | "ready" | "parked" | "running" | "done";

/** Why an operation is to end early. */
export interface Stop {
  readonly code: "ETIMEDOUT" | "ECANCELED";
  readonly reason?: string;
  readonly cause?: unknown;
}

/** What an operation needs of its channel. `retire` is called after it has been settled. */
export interface Owner {
  retire(operation: Operation, failure: unknown): void;
  stop(operation: Operation, why: Stop): void;
}

/**
 * What an operation is, which decides its place in the order of its handle.
 *
 * - `read`, `write`, `sync`, `datasync`, `custom`: each step of it is a request to a driver.
 * - `batch`: C calls for a routine, in one request. It belongs to no handle.
 * - `resize`: a routine that changes the size, the content or the times. It
 *   waits for earlier writes, and later calls wait for it.
 * - `lock`: a routine that may wait for another process or a device, and so is cancelled by `close`.
 * - `shutdown`: a routine in the write cursor's queue, which fails with the writes before it.
 * - `metadata`: any other routine, such as `stat`.
 */
export type Type = "read" | "write" | "sync" | "datasync" | "custom" | "batch" | RoutineType;
export type RoutineType = "resize" | "lock" | "shutdown" | "metadata";

/** The code of an operation that is a routine, or of a `custom` one. */
export interface Hooks {
  run?(): Routine<unknown>;
  /** Asks a running operation to end early, where no driver has it. */
  interrupt?(why: Stop): void;
  /** For a custom operation: see `Request.invoke`. */
  invoke?(control: Uint8Array | null): boolean;
  /** Takes the result of a custom operation, and throws if it failed after all. */
  complete?(result: number): void;
}

/** A position, and the queue of the operations that use it. */
export class Cursor {
  position: Offset;
  head: Operation | null = null;
  tail: Operation | null = null;
  /** One write that carries the bytes of those in the queue, up to the sequence number `through`. */
  merged: { write: Operation; through: number } | null = null;
  /**
   * Whether it is a handle's own read or write cursor. If a file refuses offsets with ESPIPE, such a cursor
   * switches to the descriptor's own position.
   */
  readonly implicit: boolean;

  constructor(position: Offset, implicit = false) {
    this.implicit = implicit;
    this.position = position;
  }

  push(operation: Operation): void {
    operation.ahead = this.tail;
    if (this.tail) this.tail.behind = operation;
    else this.head = operation;
    this.tail = operation;
  }

  includes(operation: Operation): boolean {
    return this.head === operation || operation.ahead !== null;
  }

  remove(operation: Operation): void {
    const { ahead, behind } = operation;
    if (ahead) ahead.behind = behind;
    else this.head = behind;
    if (behind) behind.ahead = ahead;
    else this.tail = ahead;
    operation.ahead = operation.behind = null;
  }
}

/** The writes called between one `sync` or `truncate` and the next. */
export interface Epoch {
  readonly index: number;
  pending: number;
  /** The call that ended it, and waits for it and for all earlier epochs. */
  barrier: Operation | null;
  next: Epoch | null;
  /**
   * The error of a write in this epoch, if one failed. The barriers of all epochs up to the index `through`
   * were waiting at the time, so each sync among them reports it.
   */
  failure: { error: unknown; through: number } | null;
}

function ignore(): void {}

/** Making an operation costs a tenth of a cached read, so this many are kept for the next calls. */
const MOST_SPARES = 256;
const spares: Operation[] = [];

/** One call of the caller's, from start to end. It takes one step or more, each a `Request`. */
export class Operation implements Request {
  type: Type;
  /** For messages alone. */
  name: string;
  descriptor: Descriptor;
  state: State = "new";
  /**
   * How it was called: by a method that gives a promise, through a `Queue`, or by a `Sync` method. The last
   * two may have to make progress while the event loop is blocked.
   */
  mode: "promise" | "queue" | "blocking" = "promise";
  /**
   * Whether it must be able to complete while the event loop is blocked, which rules out the runtime's
   * pool.
   */
  bypassesLoop = false;
  inBacklog = false;
  /** Nothing keeps a reference to it, so it can be recycled as soon as it ends. */
  disposable = false;
  priority = -1;
  /** The id of a queue's request. */
  id = 0;
  resolve: (value: never) => void = ignore;
  reject: (failure: unknown) => void = ignore;
  /** What it resolves to. */
  value: unknown = undefined;
  batch: Batch | null = null;
  /** Whether `Engine.stats` counts it. The steps of a whole-file call are counted as that one call. */
  counted = false;
  hooks: Hooks | null = null;
  /** For a write with `dsync`: the `datasync` that follows it. The caller's result waits for that one. */
  syncAfter: Operation | null = null;

  // What it moves: `buffer` or `vector`, from `offset`.
  buffer: Uint8Array | null = null;
  vector: Vector | null = null;
  pin: Pin | null = null;
  offset: Offset = OWN_POSITION;
  length = 0;
  done = 0;

  // Its present step, which is the `Request` that a driver sees.
  kind: Step;
  size = 0;
  position: Offset = OWN_POSITION;
  address = 0;
  slot = 0;
  job: Job | null = null;
  results: number[] | null = null;
  thrown: unknown = undefined;
  inexact = false;
  result = 0;
  /** The result of a `transferNow` that was made before it was submitted, and is not made again. */
  firstResult: number | null = null;
  driver: Driver | null = null;
  driverIndex = 0;
  #pages: Pages | null = null;
  #start = 0;
  #staging: Block | null = null;

  // How it may end early.
  deadline = Infinity;
  heapIndex = -1;
  signal: AbortSignal | null = null;
  stopped: Stop | null = null;

  // Its place in its channel: in the list of all that is pending, and in its cursor's queue.
  owner: Owner | null = null;
  older: Operation | null = null;
  newer: Operation | null = null;
  sequence = 0;
  cursor: Cursor | null = null;
  ahead: Operation | null = null;
  behind: Operation | null = null;
  epoch: Epoch | null = null;

  constructor(type: Type, name: string, descriptor: Descriptor) {
    this.type = type;
    this.kind = type as Step;
    this.name = name;
    this.descriptor = descriptor;
  }

  /** Makes a read or a write, reusing a recycled operation if there is one. */
  static transfer(type: "read" | "write", name: string, descriptor: Descriptor): Operation {
    const spare = spares.pop();
    if (spare === undefined) return new Operation(type, name, descriptor);
    spare.type = spare.kind = type;
    spare.name = name;
    spare.descriptor = descriptor;
    spare.state = "new";
    return spare;
  }

  /**
   * Keeps an operation that has ended for reuse, if nothing can still refer to it. One that was
   * stopped may still be in a cursor's queue or in a driver's list of cancellations.
   */
  recycle(): void {
    if (this.stopped !== null || this.cursor !== null || this.buffer === null) return;
    if (spares.length === MOST_SPARES) return;
    this.mode = "promise";
    this.bypassesLoop =
      this.disposable =
      this.inexact =
      this.counted =
        false;
    this.priority = -1;
    this.firstResult = null;
    this.resolve = this.reject = ignore;
    this.value = this.thrown = undefined;
    this.buffer =
      this.pin =
      this.#pages =
      this.signal =
      this.owner =
      this.epoch =
      this.syncAfter =
        null;
    this.offset = OWN_POSITION;
    this.done = this.slot = 0;
    this.deadline = Infinity;
    spares.push(this);
  }

  /** Only work on files counts towards the queue depth, since a stream may stay idle for ever. */
  get usesDepth(): boolean {
    return this.hooks === null && this.batch === null && this.descriptor.traits.isFile;
  }

  get isRoutine(): boolean {
    return this.hooks !== null && this.type !== "custom";
  }

  get waitsForReadiness(): boolean {
    return this.kind !== this.type;
  }

  /** Called when its signal aborts. */
  abort(): void {
    this.owner!.stop(this, { code: "ECANCELED", cause: this.signal!.reason });
  }

  invoke(control: Uint8Array | null): boolean {
    return this.hooks!.invoke!(control);
  }

  bytes(): Uint8Array {
    const { bytes } = this.#pages!;
    return this.size === bytes.length
      ? bytes
      : bytes.subarray(this.#start, this.#start + this.size);
  }

  /**
   * Sets the size and the position of the next step. It gives false if the caller's buffer has been
   * detached or has shrunk.
   */
  prepareStep(): boolean {
    this.kind = this.type as Step;
    this.size = Math.min(this.length - this.done, LARGEST_STEP);
    const position = this.position = this.done === 0 || this.offset === OWN_POSITION
      ? this.offset
      : advance(this.offset, this.done);
    // The OS refuses a transfer whose end would not fit an offset.
    if (typeof position === "bigint" && this.type === "read") {
      this.size = Math.min(this.size, Number(MAX_OFFSET - position));
    }
    return this.buffer === null || this.buffer.length >= this.length;
  }

  /** The rest of the caller's own buffer, which the OS may use only while no JavaScript runs. */
  rest(): Uint8Array {
    return this.done === 0 ? this.buffer! : this.buffer!.subarray(this.done);
  }

  /** Points the step at the caller's own buffer, for a blocking call. */
  useCallerBuffer(): void {
    this.#pointAt({ address: 0, bytes: this.buffer! }, this.done);
  }

  /**
   * Points the step at memory that stays put: the buffer itself if it is pinned, or else a copy.
   * `whole` keeps it in one piece, as a message must be. False if a buffer is no longer whole.
   */
  stage(blocks: BlockAllocator, whole: boolean): boolean {
    const pages = this.pin?.pages;
    if (pages) {
      this.#pointAt(pages, this.buffer!.byteOffset + this.done);
      const { alignment } = this.descriptor.traits;
      // Without FFI the address is 0, which says nothing of alignment.
      if (alignment === 1 || (pages.address !== 0 && (this.address & (alignment - 1)) === 0)) {
        return true;
      }
    }
    if (!whole) this.size = Math.min(this.size, LARGEST_COPY);
    const block = this.#staging = blocks.take(this.size);
    this.#pointAt(block, 0);
    if (this.type === "read") return true;
    if (this.vector) return this.vector.copy("gather", block.bytes, this.size);
    const buffer = this.buffer!;
    block.bytes.set(
      this.size === buffer.length ? buffer : buffer.subarray(this.done, this.done + this.size),
    );
    return true;
  }

  #pointAt(pages: Pages, start: number): void {
    this.#pages = pages;
    this.#start = start;
    this.address = pages.address + start;
  }

  /** Whether the step uses a copy. */
  get staged(): boolean {
    return this.#staging !== null;
  }

  /** Copies `count` staged bytes to the caller. False if a buffer is no longer whole. */
  copyOut(count: number): boolean {
    // Pinned memory has the bytes, but a buffer that was transferred no longer shows them.
    if (this.#staging === null) return this.pin === null || this.buffer!.length >= this.length;
    const { bytes } = this.#staging;
    if (this.vector) return this.vector.copy("scatter", bytes, count);
    if (this.buffer!.length < this.length) return false;
    this.buffer!.set(count === bytes.length ? bytes : bytes.subarray(0, count), this.done);
    return true;
  }

  /**
   * Gives the step's copy back to `blocks`. With null it is never reused, as the OS or the runtime may still
   * use it.
   */
  unstage(blocks: BlockAllocator | null): void {
    if (this.#staging !== null) blocks?.give(this.#staging);
    this.#staging = null;
  }

  /** Adds `change` to the count of users of each pinned buffer. */
  countPinUsers(change: 1 | -1): void {
    if (this.pin !== null) this.pin.users += change;
    else if (this.vector !== null) { for (const pin of this.vector.pins) pin.users += change; }
  }

  error(code: string, details: Partial<IoErrorDetails> = {}): IoError {
    const error = new IoError(code, {
      syscall: this.name,
      path: this.descriptor?.traits.path,
      ...details,
    });
    error.bytesTransferred = this.done;
    if (this.inexact) error.inexact = true;
    return error;
  }

  stopError(): IoError {
    const { code, reason, cause } = this.stopped!;
    return this.error(code, { reason, cause });
  }

  /** The error for a negative result. */
  osError(result: number): unknown {
    if (this.thrown !== undefined) return this.thrown;
    const code = codeOf(-result);
    const interrupted = code === "ECANCELED" || code === "EINTR" || code === "EAGAIN";
    return interrupted && this.stopped ? this.stopError() : this.error(code, { errno: -result });
  }
}

let captured: Operation | null = null;

function capture(resolve: Operation["resolve"], reject: Operation["reject"]): void {
  captured!.resolve = resolve;
  captured!.reject = reject;
  captured = null;
}

/** A promise of the operation's value. One executor serves all, which saves a closure for each. */
export function promiseOf<Value>(operation: Operation): Promise<Value> {
  captured = operation;
  return new Promise<Value>(capture);
}
