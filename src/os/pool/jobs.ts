/** One owner's jobs on the pool of threads. They complete through shared memory, with no event loop. */
import { errnoOf } from "../../base/error_codes.ts";
import { Fifo } from "../../base/fifo.ts";
import { Atomics } from "../../base/globals.ts";
import { sleepSync } from "../../runtime/timers.ts";
import { type Batch, failedBatch } from "../calls/chain.ts";
import { argumentsOf, functionOf, invoke, type NativeCall } from "../calls/native_call.ts";
import { PackedBatch } from "../calls/packed_batch.ts";
import { Header, State } from "./thread_source.ts";
import { Threads } from "./threads.ts";

/** `collect` scans every job in shared memory, so only this many go there. The rest wait in `#waiting`. */
const MOST_SUBMITTED = 256;

export interface Job {
  readonly batch: Batch;
  /** Gets the result of every link. */
  done(results: number[]): void;
  /** Set by the pool if a thread has run it. */
  started?: boolean;
}

interface Submitted {
  readonly job: Job;
  readonly packed: PackedBatch;
  /** Its place in the shared memory, in bytes. */
  readonly start: number;
  readonly size: number;
}

const isEndless = (job: Job): boolean => job.batch[0][0].endless === true;

export class Jobs {
  readonly #wake: { id: number; args: bigint[] } | null;
  readonly #waiting = new Fifo<Job>();
  readonly #withdrawn = new WeakSet<Job>();
  #submitted: Submitted[] = [];
  /** The pool that the submitted jobs are in. An idle pool ends, and a later job then gets a new one. */
  #threads: Threads | null = null;

  /**
   * A thread announces a finished job by making `wakeCall`, which takes at most four arguments, and the
   * owner then calls `collect`. With none, the event loop collects.
   */
  constructor(wakeCall: NativeCall | null) {
    this.#wake = wakeCall &&
      { id: functionOf(wakeCall).id, args: argumentsOf(wakeCall) };
  }

  /** Where no thread can start, the job runs on this one, or fails if it may block for ever. */
  run(job: Job): void {
    if (!isEndless(job) && this.#waiting.size > 0 || !this.#submit(job)) this.#waiting.push(job);
  }

  /** Takes back a job that no thread has taken, and says whether it could. It gets no `done`. */
  withdraw(job: Job): boolean {
    const entry = this.#submitted.find((each) => each.job === job);
    if (!entry) return !job.started && Boolean(this.#withdrawn.add(job));
    if (!this.#threads!.withdraw(entry.start, entry.size, isEndless(job))) return false;
    this.#submitted = this.#submitted.filter((each) => each !== entry);
    this.#submitWaiting();
    return true;
  }

  /** Calls `use` with the Windows id of the thread that is running a job. It takes no other job meanwhile. */
  withThreadOf(job: Job, use: (id: number) => void): void {
    const entry = this.#submitted.find((each) => each.job === job);
    if (!entry) return;
    const [{ words }, at] = [this.#threads!.memory, entry.start / 4];
    const id = Atomics.load(words, at);
    if (id <= 0 || Atomics.compareExchange(words, at, id, State.pinned) !== id) return;
    try {
      use(id);
    } finally {
      Atomics.store(words, at, id);
    }
  }

  /** Hands over the results of the jobs that are done. */
  collect(): void {
    const [threads, submitted] = [this.#threads!, this.#submitted];
    if (submitted.length === 0) return;
    const finished: Submitted[] = [];
    let kept = 0;
    for (const entry of submitted) {
      if (Atomics.load(threads.memory.words, entry.start / 4) === State.done) finished.push(entry);
      else submitted[kept++] = entry;
    }
    if (finished.length === 0) return;
    submitted.length = kept;
    for (const { job, packed, start, size } of finished) {
      const results = packed.unpack();
      threads.end(isEndless(job));
      threads.free(start, size);
      job.started = true;
      job.done(results);
    }
    this.#submitWaiting();
  }

  /** No job may be pending. Afterwards no thread makes the wake call. */
  close(): void {
    while (this.#threads?.waking) sleepSync(0.05);
    this.#threads?.listeners.delete(this.#onMessage);
  }

  #submitWaiting(): void {
    while (this.#waiting.size > 0 && this.#submitted.length < MOST_SUBMITTED) {
      const job = this.#waiting.shift();
      if (this.#withdrawn.has(job) || this.#submit(job)) continue;
      return this.#waiting.unshift(job);
    }
  }

  /** It gives false if the job has to wait until another of this owner's is done. */
  #submit(job: Job): boolean {
    const endless = isEndless(job);
    if (!endless && this.#submitted.length >= MOST_SUBMITTED) return false;
    const threads = Threads.get();
    const packed = new PackedBatch(job.batch);
    const size = Header.words * 4 + packed.size;
    const start = threads?.allocate(size);
    if (!start) {
      if (threads && this.#submitted.some((each) => !isEndless(each.job))) return false;
      job.done(endless ? failedBatch(job.batch, -errnoOf("ENOMEM")) : packed.runHere());
    } else if (packed.pack(threads!.memory, start + Header.words * 4)) {
      this.#enqueue(threads!, { job, packed, start, size });
    } else {
      threads!.free(start, size);
      job.done(failedBatch(job.batch, -errnoOf("EFAULT")));
    }
    return true;
  }

  #enqueue(threads: Threads, entry: Submitted): void {
    const { words, wides } = threads.memory;
    const at = entry.start / 4;
    words[at + Header.count] = entry.packed.count;
    words[at + Header.wake] = this.#wake?.id ?? -1;
    for (let index = 0; this.#wake && index < 4; index++) {
      wides[(at + Header.wakeArgs) / 2 + index] = this.#wake.args[index];
    }
    if (threads !== this.#threads) (this.#threads = threads).listeners.add(this.#onMessage);
    this.#submitted.push(entry);
    threads.submit(entry.start, isEndless(entry.job));
  }

  readonly #onMessage = (): void => {
    if (!this.#wake) this.collect();
    if (this.#threads?.alive !== 0) return;
    // The only thread has failed to start, or the last has ended.
    const stranded = this.#submitted.map(({ job }) => job).filter((job) => this.withdraw(job));
    if (this.#submitted.length === 0) {
      this.#threads!.listeners.delete(this.#onMessage);
      this.#threads = null;
    }
    for (const job of stranded) this.run(job);
    if (stranded.length > 0 && this.#wake) invoke(this.#wake.id, this.#wake.args);
  };
}
