import { checkOptions, checkSignal, checkTimeout } from "../base/arguments.ts";
import { IoError } from "../base/errors.ts";
import { type AbortWatcher, unwatchSignal, watchSignal } from "../base/signals.ts";
import type { WaitOptions } from "../base/types.ts";
import { LONGEST_PAUSE, PollQueue } from "./polling.ts";
import { sleepSync, timers } from "./timers.ts";

/** The timeout and signal of a call that takes several steps, such as `open` or `readFile`. */
export class Wait {
  readonly signal: AbortSignal | null;
  readonly #timeout: number;
  readonly #deadline: number;
  readonly #syscall: string;
  readonly #path: string | undefined;
  #pause = 0.5;
  #queue: PollQueue | null = null;
  /** Called after each pause. It throws if there is no longer any point in trying. */
  guard: (() => void) | null = null;
  /** Told the path of a FIFO or a device that the call has met, and may wait on for ever. */
  onStream: ((path: string) => void) | null = null;
  /** Resolves when an open that was given up on has ended. */
  abandoned: Promise<unknown> | null = null;

  /** Throws if the options are bad, or the signal is already aborted. */
  constructor(options: WaitOptions, syscall: string, path?: string) {
    checkOptions(options);
    this.signal = checkSignal(options.signal);
    this.#timeout = options.timeout === undefined ? Infinity : checkTimeout(options.timeout);
    this.#deadline = this.#timeout === Infinity ? Infinity : timers.now() + this.#timeout;
    this.#syscall = syscall;
    this.#path = path;
    if (this.signal?.aborted) throw this.#error();
  }

  /** What the call's errors name. */
  get details(): { syscall: string; path?: string } {
    return { syscall: this.#syscall, path: this.#path };
  }

  /** Whether anything can end the wait early. */
  get limited(): boolean {
    return this.signal !== null || this.#timeout !== Infinity;
  }

  /** Whether `check` would throw. */
  get over(): boolean {
    if (this.signal?.aborted) return true;
    return this.#timeout > 0 && this.#timeout !== Infinity && timers.now() >= this.#deadline;
  }

  /** The same call with nothing to end it, for a step that must not be left half done. */
  unlimited(): Wait {
    return new Wait({}, this.#syscall, this.#path);
  }

  /** Throws if the wait is over, and otherwise gives the milliseconds that are left. */
  check(): number {
    const left = this.#timeout === Infinity ? Infinity : this.#deadline - timers.now();
    if (this.over) throw this.#error();
    return Math.max(left, 0);
  }

  /** The options for the next step. It throws if no time is left for one. */
  get remaining(): WaitOptions {
    return { timeout: this.check(), signal: this.signal ?? undefined };
  }

  /**
   * Sleeps before another try, a little longer each time. It throws once the wait is over.
   *
   * Calls that pass the same `key` form a queue in which only the first tries, and each must call `leave`
   * in the end. So they may share a key only if a try that fails for one would fail for all. A path is
   * seldom such a key, since the file that it names can change. Without a key a call polls on its own.
   */
  async pause(key?: string): Promise<void> {
    if (this.#timeout === 0) throw this.#error();
    if (this.#queue?.key !== key) this.leave();
    this.#queue ??= PollQueue.for(key);
    try {
      await this.race(this.#queue.nextTry(this), () => {});
      this.guard?.();
    } catch (error) {
      this.leave();
      throw error;
    }
  }

  /** Gives up the place that `pause` took in a queue. The next in it tries at once. */
  leave(): void {
    this.#queue?.leave(this);
    this.#queue = null;
  }

  /** Sleeps before another try, blocking the thread. */
  pauseSync(): void {
    const left = this.#deadline - timers.now();
    if (left <= 0) throw this.#error();
    this.#pause = Math.min(this.#pause * 2, LONGEST_PAUSE);
    sleepSync(Math.min(this.#pause, left));
  }

  /** As `race`, for an open. One that is given up on may yet create or empty the file. */
  raceOpen<Value>(
    open: Promise<Value>,
    discard: (late: Value) => unknown,
    grace = 0,
  ): Promise<Value> {
    if (!this.limited) return open;
    return this.race(open, discard, grace).catch((error) => {
      this.abandoned = open.catch(() => {});
      throw error;
    });
  }

  /**
   * Waits for a step that the OS cannot cancel. If the wait ends first, `discard` gets what the step
   * yields later. A timeout of 0 lets the step finish, as it does on a regular file. A step that is
   * expected to be quick gets `grace` more milliseconds, so that it has no effect after the rejection.
   */
  race<Value>(step: Promise<Value>, discard: (late: Value) => unknown, grace = 0): Promise<Value> {
    const signal = this.signal;
    const timed = this.#timeout > 0 && this.#timeout !== Infinity;
    if (signal === null && !timed) return step;
    return new Promise((resolve, reject) => {
      let stopTimer: (() => void) | undefined;
      let over = false;
      const end = (): void => {
        over = true;
        stopTimer?.();
        if (signal) unwatchSignal(signal, watcher);
      };
      const giveUp = (): void => {
        end();
        reject(this.#error());
      };
      const watcher: AbortWatcher = {
        abort: () => {
          stopTimer?.();
          if (grace > 0) stopTimer = timers.after(grace, giveUp);
          else giveUp();
        },
      };
      const checkTime = (): void => {
        const left = this.#deadline - timers.now();
        if (left <= 0) watcher.abort();
        else stopTimer = timers.after(Math.ceil(left), checkTime);
      };
      step.then((value) => over ? discard(value) : resolve(value)).catch(reject).finally(end);
      if (signal?.aborted) return watcher.abort();
      if (signal) watchSignal(signal, watcher);
      if (timed) checkTime();
    });
  }

  #error(): IoError {
    const { details } = this;
    return this.signal?.aborted
      ? new IoError("ECANCELED", { ...details, cause: this.signal.reason })
      : new IoError("ETIMEDOUT", details);
  }
}
