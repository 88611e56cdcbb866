/**
 * Runs the operations that are free to start. A round submits what the queue depth allows and reaps
 * what has completed. Every operation ends here, exactly once.
 */
import type { Backend, Report } from "../backends/backend.ts";
import { errnoOf } from "../base/error_codes.ts";
import { ffiRemedy, hasCode } from "../base/errors.ts";
import { invariant } from "../base/invariant.ts";
import { unwatchSignal, watchSignal } from "../base/signals.ts";
import type { Runner } from "../os/calls/chain.ts";
import { DECLINED, type Descriptor } from "../os/descriptor.ts";
import { PackedBatch } from "../os/calls/packed_batch.ts";
import { block, drive } from "../os/calls/routine.ts";
import { Threads } from "../os/pool/threads.ts";
import { timers } from "../runtime/timers.ts";
import { Backlog } from "./backlog.ts";
import { Deadlines } from "./deadlines.ts";
import { Drivers } from "./drivers.ts";
import { Operation, promiseOf, type Stop } from "./operation.ts";
import { BlockAllocator } from "./block_allocator.ts";
import { Reactor, type Work } from "./reactor.ts";
import { Retries } from "./retries.ts";
import { keepsBytes, type Outcome, Steps } from "./steps.ts";

const TIMED_OUT: Stop = { code: "ETIMEDOUT" };

export class Scheduler implements Work {
  readonly backend: Backend;
  /** The memory that callers' buffers are copied through. */
  readonly blocks: BlockAllocator;
  /** The largest file transfer that may be made on this thread. */
  readonly inlineLimit: number;
  readonly reactor: Reactor;
  readonly backlog: Backlog;
  readonly deadlines: Deadlines = new Deadlines(() => {
    try {
      // An operation that has completed by now keeps its result.
      this.round(true);
      this.expire();
    } catch (error) {
      this.onFault(error);
    }
  });
  readonly retries: Retries = new Retries((operation) => this.#resume(operation));
  /** For `Engine.stats`: how many calls have ended, and how many have begun and not ended. */
  completed = 0;
  live = 0;
  /**
   * The descriptors that a driver was still using when the engine threw (see `onFault`). They are never
   * closed.
   */
  readonly abandoned: Set<Descriptor> = new Set();
  /** The batches in flight, with their results. Every other operation is in the list of its channel. */
  readonly #batches = new Map<Operation, Promise<number[]>>();
  readonly #pendingOnChannels: () => Operation[];
  #closed = false;
  readonly #drivers: Drivers;
  readonly #steps: Steps;

  constructor(
    makeBackend: (report: Report) => Backend,
    queueDepth: number,
    inlineLimit: number,
    pendingOnChannels: () => Operation[],
  ) {
    this.#pendingOnChannels = pendingOnChannels;
    this.#drivers = new Drivers(makeBackend, (others) => this.reactor.onLoopReport(others));
    this.backend = this.#drivers.backend;
    this.blocks = new BlockAllocator(this.backend.pages);
    this.inlineLimit = this.backend.inline ? inlineLimit : 0;
    this.backlog = new Backlog(queueDepth);
    this.#steps = new Steps(this.backend, this.inlineLimit, this.blocks);
    this.reactor = new Reactor(this, this.backend.waker);
  }

  stats(): { submitted: number; completed: number; inFlight: number } {
    const inFlight = this.live - this.backlog.beyondDepth(this.#drivers.depth);
    return { submitted: this.completed + inFlight, completed: this.completed, inFlight };
  }

  get awaited(): number {
    return this.#drivers.awaited;
  }

  get needsCores(): boolean {
    return this.#drivers.flushing > 0 || Threads.saturated();
  }

  get runnable(): boolean {
    return this.#canStart(true) || this.#drivers.reported.size > 0;
  }

  /** Starts the operation's timeout and listens to its signal, which may be long before `submit`. */
  watch(operation: Operation): void {
    if (operation.deadline !== Infinity) this.deadlines.add(operation);
    if (operation.signal !== null) watchSignal(operation.signal, operation);
  }

  /**
   * Runs a batch of C calls for a routine, off the event loop, and gives each call's result. It goes to the
   * pool of threads. Until that is running, io_uring takes a single call for which it has an opcode.
   */
  readonly run: Runner = (batch) => {
    // After `close` there are no drivers. Only the clean-up of a call that timed out or was aborted gets
    // here, such as the `close` of a file that opened late, and that runs on this thread.
    if (this.#closed) return Promise.resolve(new PackedBatch(batch).runHere());
    const operation = new Operation("batch", batch[0][0].name, undefined as never);
    const results = promiseOf<number[]>(operation);
    operation.batch = batch;
    this.#batches.set(operation, results);
    this.#start(operation, false);
    this.reactor.request();
    return results;
  };

  /** Queues an operation for the next round. A blocking call starts at once. */
  submit(operation: Operation): void {
    operation.state = "ready";
    if (operation.counted) this.live++;
    if (operation.mode === "blocking") return this.#start(operation, true);
    this.backlog.push(operation);
    this.reactor.request();
  }

  /**
   * Says whether anything happened. A `timeSliced` round stops when its time slice is used up. Any other
   * is part of a call that blocks the event loop anyway, and does all that it can.
   */
  round(timeSliced: boolean): boolean {
    if (this.#closed) return false;
    const { reported } = this.#drivers;
    let progressed = false;
    let yielding = false;
    do {
      while (!yielding && this.#canStart(timeSliced)) {
        const operation = this.backlog.shift();
        if (operation.state !== "ready") continue;
        this.#start(operation, !timeSliced);
        progressed = true;
        yielding = timeSliced && this.reactor.spend(operation.size);
      }
      this.#drivers.reap();
      for (; reported.size > 0; progressed = true) this.#onReported(reported.shift());
    } while (!yielding && this.#canStart(timeSliced));
    if (!timeSliced) this.reactor.request();
    return progressed;
  }

  /** While the event loop is blocked, operations that need it must not use up the queue depth. */
  #canStart(timeSliced: boolean): boolean {
    const { depth, depthOnLoop } = this.#drivers;
    return this.backlog.canStart(timeSliced ? depth : depth - depthOnLoop);
  }

  /** Starts the operation's next step, on this thread or in a driver. */
  #start(operation: Operation, mayBlock: boolean): void {
    try {
      if (operation.isRoutine) return this.#runRoutine(operation);
      const result = this.#steps.begin(operation, mayBlock);
      if (result !== DECLINED) return this.#onResult(operation, result);
      // A stream that is not ready has had its one try, and is not waited for past the deadline.
      if (operation.waitsForReadiness && this.#isOverdue(operation)) {
        return this.#onResult(operation, -errnoOf("ECANCELED"));
      }
      this.#offer(operation, 0);
    } catch (error) {
      this.fail(operation, error);
    }
  }

  #isOverdue(operation: Operation): boolean {
    if (operation.deadline !== Infinity && operation.deadline <= timers.now()) {
      operation.stopped ??= TIMED_OUT;
    }
    return operation.stopped !== null;
  }

  #runRoutine(operation: Operation): void {
    operation.state = "running";
    const routine = operation.hooks!.run!();
    if (operation.mode === "blocking") {
      operation.value = block(routine);
      return this.succeed(operation);
    }
    drive(routine, this.run).then((value) => {
      if (operation.state === "done") return;
      operation.value = value;
      this.succeed(operation);
    }, (error) => {
      if (operation.state === "done") return;
      const wasStopped = operation.stopped && hasCode(error, "ECANCELED");
      this.fail(operation, wasStopped ? operation.stopError() : error);
    });
    if (operation.stopped) operation.hooks!.interrupt?.(operation.stopped);
  }

  #offer(operation: Operation, firstDriver: number): void {
    operation.state = "running";
    if (this.#drivers.offer(operation, firstDriver)) return;
    if (operation.type !== "custom") {
      throw operation.error("ENOTSUP", { reason: `it needs FFI: ${ffiRemedy()}` });
    }
    operation.invoke(null);
    this.#onResult(operation, 0);
  }

  /** Takes a driver's report. A step that the driver declined goes to the next one. */
  #onReported(operation: Operation): void {
    const { result } = operation;
    if (operation.state === "done") return;
    // A completion may have made room for the steps that the OS refused.
    if (this.retries.size > 0 && result !== -errnoOf("EAGAIN")) this.retries.flush();
    if (result !== DECLINED) return this.#onResult(operation, result);
    if (operation.stopped) return this.#onResult(operation, -errnoOf("ECANCELED"));
    try {
      this.#offer(operation, operation.driverIndex + 1);
      this.reactor.request();
    } catch (error) {
      this.fail(operation, error);
    }
  }

  #onResult(operation: Operation, result: number): void {
    let outcome: Outcome;
    try {
      outcome = this.#steps.end(operation, result);
    } catch (error) {
      return this.fail(operation, error);
    }
    if (outcome === "done") return this.succeed(operation);
    operation.unstage(this.blocks);
    if (outcome === "retry") this.retries.add(operation);
    else this.#resume(operation);
  }

  #resume(operation: Operation): void {
    operation.state = "ready";
    this.backlog.resume(operation);
    this.reactor.request();
  }

  /** Stops the operations whose deadlines have passed. */
  expire(): void {
    const now = timers.now();
    for (let operation; (operation = this.deadlines.takeExpired(now));) {
      this.stop(operation, TIMED_OUT);
    }
  }

  /** Ends an operation as soon as the OS lets go of it. If it completes first, it keeps its result. */
  stop(operation: Operation, why: Stop): void {
    const { state } = operation;
    if (state === "done" || (operation.stopped !== null && state !== "ready")) return;
    operation.stopped ??= why;
    if (state === "running") {
      if (operation.driver) operation.driver.cancel(operation);
      else operation.hooks?.interrupt?.(why);
      return this.reactor.request();
    }
    if (keepsBytes(operation)) return this.succeed(operation);
    // However short its timeout, a call on a stream or a lock gets one try.
    const getsOneTry = state === "ready" && why === TIMED_OUT && !operation.usesDepth;
    if (!getsOneTry) this.fail(operation, operation.stopError());
  }

  /** Rejects an operation that no driver holds. */
  fail(operation: Operation, failure: unknown): void {
    this.#release(operation);
    operation.reject(failure);
    operation.owner?.retire(operation, failure ?? operation.error("EIO"));
  }

  /** Resolves an operation that no driver holds. */
  succeed(operation: Operation): void {
    this.#release(operation);
    operation.resolve(operation.value as never);
    operation.owner?.retire(operation, null);
    if (operation.disposable) operation.recycle();
  }

  #release(operation: Operation): void {
    const { state } = operation;
    invariant(state !== "done", "an operation was settled twice");
    invariant(
      operation.driver === null || this.abandoned.has(operation.descriptor),
      "an operation was settled while the OS held its memory",
    );
    operation.state = "done";
    if (operation.batch !== null) this.#batches.delete(operation);
    if (state !== "new" && state !== "held" && operation.counted) this.live--;
    if (state === "ready") this.backlog.drop(operation);
    if (operation.counted) this.completed++;
    if (operation.heapIndex >= 0) this.deadlines.remove(operation);
    if (operation.signal !== null) unwatchSignal(operation.signal, operation);
    // The runtime may still be using the memory of a transfer that could not be cancelled.
    const inUse = operation.driver !== null ||
      (operation.stopped && !operation.descriptor.traits.cancellable);
    operation.unstage(inUse ? null : this.blocks);
    if (operation.driver === null) operation.countPinUsers(-1);
  }

  /**
   * Rejects every pending operation after the engine itself has thrown. A driver may never report again, so
   * those that it holds are rejected too, and their memory and descriptors are never reused.
   */
  onFault(error: unknown): void {
    for (const operation of [...this.#batches.keys(), ...this.#pendingOnChannels().reverse()]) {
      const merged = operation.cursor?.merged?.write;
      for (const each of merged ? [merged, operation] : [operation]) {
        if (each.state === "done") continue;
        if (each.driver !== null) this.abandoned.add(each.descriptor);
        this.fail(each, error);
      }
    }
  }

  /**
   * No call may be pending, but an open that timed out may still be on a thread, which will write to the
   * waker. Then the back end is released once that open has ended and its file has been closed.
   */
  async close(): Promise<void> {
    if (this.#batches.size > 0) {
      const closeLater = (): void => timers.nextTurn(() => this.close().catch(() => {}));
      return void Promise.allSettled(this.#batches.values()).then(closeLater);
    }
    this.#closed = true;
    this.deadlines.close();
    this.retries.flush();
    this.reactor.close();
    if (this.abandoned.size > 0) return this.backend.waker.disarm();
    await this.#drivers.close();
    this.blocks.close();
  }
}
