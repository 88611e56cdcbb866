/**
 * The one pool of threads, with its queue in shared memory. It starts at first need and grows to the
 * number of cores, or further while its threads are blocked. Idle threads end.
 */
import { errnoOf } from "../../base/error_codes.ts";
import { Atomics, originalProcess, SharedArrayBuffer } from "../../base/globals.ts";
import { C_LIBRARY, os } from "../../base/platform.ts";
import { encodeUtf8 } from "../../base/utf8.ts";
import { runtime } from "../../runtime/current.ts";
import { timers } from "../../runtime/timers.ts";
import { coreCount } from "../../runtime/workers.ts";
import { nativeFunctions, PARAMETERS } from "../calls/native_call.ts";
import { type Memory, memoryOver, transientResults } from "../calls/packed_batch.ts";
import { fcntl } from "../calls/fd_calls.ts";
import { ERRNO_LOCATION, libc } from "../abi/libc.ts";
import { ABI } from "../abi/posix_abi.ts";
import {
  Cell,
  FUNCTIONS,
  IDLE_LIFETIME,
  JOBS,
  POLLING,
  QUEUE_LENGTH,
  QUEUES,
  State,
  type ThreadData,
  threadSource,
} from "./thread_source.ts";

/** Only the pages that jobs have used take memory. */
const SHARED_SIZE = 32 * 1024 * 1024;
/** Each thread is a JavaScript engine of some megabytes, which is why there are so few. */
const MOST_FOR_CORES = 8;
const MOST_THREADS = 32;
/**
 * The pool grows beyond the number of cores only if its threads are blocked: jobs are queued, and for this
 * many milliseconds no thread has taken one, or each has taken fewer than `BUSY` and the cores have been
 * mostly idle.
 */
const CHECK_INTERVAL = 20;
const BUSY = 10;
/** A script that needs threads for fewer milliseconds than this is over before one could start. */
const SHORT_SCRIPT = 20;
/** How many descriptors a Worker may need to start. */
const WORKER_DESCRIPTORS = 12;
/** A thread that would only make things quicker is not started unless it leaves this many free. */
const RESERVED_DESCRIPTORS = 64;

/**
 * A Worker that starts without enough descriptors fails, or takes the process down. The free numbers
 * are only counted: any that were opened as a trial would leak if this thread were terminated meanwhile.
 */
function hasSpareDescriptors(wanted: number): boolean {
  if (os === "windows") return true;
  let spare = 0;
  for (let fd = libc.getdtablesize() - 1; fd >= 0 && spare < wanted; fd--) {
    if (fcntl(fd, ABI.F_GETFD) < 0) spare++;
  }
  return spare === wanted;
}

/** Gives a function that says what share of the cores' time this process has left unused since this call. */
function idleTimeFromNow(): () => number {
  const process = originalProcess() as unknown as { cpuUsage(): { user: number; system: number } };
  const [before, start] = [process.cpuUsage(), timers.now()];
  return () => {
    const { user, system } = process.cpuUsage();
    const used = (user + system - before.user - before.system) / 1000;
    return 1 - used / ((timers.now() - start) * Math.min(coreCount(), MOST_FOR_CORES));
  };
}

/** Set once a Worker has failed as it started. Another would fail in the same way. */
let workersFail = false;
let current: Threads | null = null;
let firstNeeded = -Infinity;

export class Threads {
  readonly #shared = new SharedArrayBuffer(SHARED_SIZE);
  /** Each thread holds it too, so it outlives any call on it, even if this thread is terminated. */
  readonly memory: Memory = memoryOver(this.#shared);
  /** Each is called when a thread posts a message, or fails. */
  readonly listeners: Set<() => void> = new Set();
  /** Free pieces of job memory, by the power of two of their size. */
  readonly #free: number[][] = Array.from({ length: 32 }, () => []);
  #unused = JOBS;
  #allocated = 0;
  /** Jobs that were taken back. Their memory is in use until a thread has passed over them. */
  #withdrawn: { start: number; size: number }[] = [];
  #published = 0;
  /** How many jobs are queued or running, and how many of those may block for ever. */
  #jobs = 0;
  #endless = 0;
  #limit = Math.min(coreCount(), MOST_FOR_CORES);
  #checking = false;

  /** The pool, with a thread that is running or starting, or null if there can be none. */
  static get(): Threads | null {
    const threads = current ??= new Threads();
    return threads.alive > 0 || threads.#spawn(true) ? threads : null;
  }

  /**
   * Whether a job would be taken without waiting for a thread to start. Where another way exists, a
   * caller takes it until then. A program that keeps asking has a thread started meanwhile.
   */
  static ready(): boolean {
    if (current && current.alive > current.#load(Cell.starting)) return true;
    const waited = timers.now() - firstNeeded;
    if (waited > IDLE_LIFETIME) firstNeeded = timers.now();
    else if (waited > SHORT_SCRIPT) Threads.get();
    return false;
  }

  /** Whether the jobs could keep every core busy. */
  static saturated(): boolean {
    return current !== null && current.#jobs - current.#endless >= coreCount();
  }

  get alive(): number {
    return this.#load(Cell.alive);
  }

  /** Whether a thread may be about to make the wake call of a job that is done. */
  get waking(): boolean {
    return this.#load(Cell.waking) > 0;
  }

  #load(cell: number): number {
    return Atomics.load(this.memory.words, cell);
  }

  /** Gives the offset of this many bytes for a job, or 0 if there is no room. */
  allocate(size: number): number {
    if (this.#withdrawn.length > 0) this.#freeWithdrawn();
    const shift = 32 - Math.clz32(size - 1);
    const full = this.#allocated === QUEUE_LENGTH;
    if (full || (!this.#free[shift]?.length && this.#unused + 2 ** shift > SHARED_SIZE)) return 0;
    this.#allocated++;
    return this.#free[shift].pop() ?? (this.#unused += 2 ** shift) - 2 ** shift;
  }

  free(start: number, size: number): void {
    this.#free[32 - Math.clz32(size - 1)].push(start);
    // Freed pieces are never merged, so those of one size could use up the room for another. When no job
    // is left and much of the memory has been carved up, start again from the beginning.
    if (--this.#allocated > 0 || this.#unused < SHARED_SIZE / 4) return;
    for (const pieces of this.#free) pieces.length = 0;
    this.#unused = JOBS;
  }

  /** Queues the job at this offset. One that is `endless` goes first, and gets a thread of its own. */
  submit(start: number, endless: boolean): void {
    const { words } = this.memory;
    if (this.#published < nativeFunctions.length) this.#publishFunctions();
    const queue = endless ? 0 : 1;
    const cell = Cell.queues + 2 * queue;
    const tail = words[cell + 1];
    words[start / 4] = State.queued;
    words[QUEUES + queue * QUEUE_LENGTH + (tail & QUEUE_LENGTH - 1)] = start / 4;
    words[Cell.alone] = Number(this.#jobs === this.#endless);
    Atomics.store(words, cell + 1, tail + 1);
    Atomics.add(words, Cell.signal, 1);
    if (Atomics.exchange(words, Cell.polling, 0) === 0) Atomics.notify(words, Cell.signal, 1);
    this.#jobs++;
    if (endless) this.#endless++;
    this.#grow(endless);
  }

  /** Takes back a job that no thread has taken, and says whether it could. */
  withdraw(start: number, size: number, endless: boolean): boolean {
    const { words } = this.memory;
    const state = Atomics.compareExchange(words, start / 4, State.queued, State.withdrawn);
    if (state !== State.queued) return false;
    this.#withdrawn.push({ start, size });
    this.end(endless);
    return true;
  }

  /** Notes that a job is over. */
  end(endless: boolean): void {
    this.#jobs--;
    if (endless) this.#endless--;
  }

  get #queued(): number {
    const cell = Cell.queues;
    return (this.#load(cell + 1) - this.#load(cell)) +
        (this.#load(cell + 3) - this.#load(cell + 2)) | 0;
  }

  #freeWithdrawn(): void {
    this.#withdrawn = this.#withdrawn.filter(({ start, size }) =>
      this.#load(start / 4) !== State.done || (this.free(start, size), false)
    );
  }

  #publishFunctions(): void {
    const { bytes, words } = this.memory;
    const lines = nativeFunctions.slice(this.#published).map((each) => `${JSON.stringify(each)}\n`);
    const text = encodeUtf8(lines.join(""));
    bytes.set(text, FUNCTIONS + words[Cell.functionsLength]);
    Atomics.add(words, Cell.functionsLength, text.length);
    this.#published = nativeFunctions.length;
  }

  /** Starting a Worker holds up the event loop for milliseconds, so they start one at a time. */
  #grow(urgently: boolean): void {
    const wanted = this.#endless + Math.min(this.#jobs - this.#endless, this.#limit);
    const mayStart = urgently || this.#load(Cell.starting) === 0;
    if (this.alive < wanted && mayStart) this.#spawn(this.alive <= this.#endless);
    if (this.#checking || this.#jobs <= this.alive) return;
    this.#checking = true;
    const [taken, starting] = [this.#load(Cell.queues + 2), this.#load(Cell.starting)];
    const idleTime = idleTimeFromNow();
    timers.after(CHECK_INTERVAL, () => {
      this.#checking = false;
      if (this.#queued === 0) return;
      const count = this.#load(Cell.queues + 2) - taken | 0;
      const blocked = starting === 0 &&
        (count === 0 || (count < BUSY * this.alive && idleTime() > 0.5));
      if (blocked && this.alive >= this.#limit) {
        this.#limit = Math.min(this.#limit + 1, MOST_THREADS);
      }
      this.#grow(false);
    }, true);
  }

  /** `needed` says that without another thread a job might never run. */
  #spawn(needed: boolean): boolean {
    const descriptors = WORKER_DESCRIPTORS + (needed ? 0 : RESERVED_DESCRIPTORS);
    if (workersFail || !runtime.workers.allowed() || !hasSpareDescriptors(descriptors)) {
      return false;
    }
    const data: ThreadData = {
      shared: this.#shared,
      parameters: PARAMETERS,
      errno: os === "windows" ? null : [C_LIBRARY, ERRNO_LOCATION],
      transient: transientResults(),
      unknown: errnoOf("EIO"),
      unavailable: errnoOf("ENOSYS"),
      polling: coreCount() > 1 ? POLLING : 0,
    };
    const count = (change: number): void => {
      for (const cell of [Cell.starting, Cell.alive]) Atomics.add(this.memory.words, cell, change);
    };
    count(1);
    try {
      // A running thread catches every error, so this callback means that the Worker failed to start.
      runtime.workers.start(threadSource(), data, this.#onMessage, () => {
        workersFail ||= this.alive === 1;
        count(-1);
        this.#onMessage();
      });
      return true;
    } catch {
      count(-1);
      return false;
    }
  }

  readonly #onMessage = (): void => {
    for (const listener of this.listeners) listener();
    // With the last thread gone, the garbage collector frees the shared memory.
    if (current === this && this.alive === 0 && this.#jobs === 0) current = null;
  };
}
