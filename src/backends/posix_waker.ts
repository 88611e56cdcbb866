import { orThrow } from "../base/errors.ts";
import { os } from "../base/platform.ts";
import { inheritWaker, Resource, returnWaker, track, untrack } from "../os/linux/resources.ts";
import { mayCall } from "../os/linux/seccomp.ts";
import type { NativeCall } from "../os/calls/native_call.ts";
import { offload } from "../os/pool/offload.ts";
import { nativePages, type Pages } from "../os/pages.ts";
import { FdSets, makePipe } from "../os/calls/fd_calls.ts";
import { checked, libc } from "../os/abi/libc.ts";
import { ABI, POLLFD, SYS } from "../os/abi/posix_abi.ts";
import { runtime } from "../runtime/current.ts";
import { viewOf } from "../runtime/ffi.ts";
import type { EventfdWatch } from "../runtime/runtime.ts";
import { LONGEST_DELAY, timers } from "../runtime/timers.ts";
import type { Waker } from "./backend.ts";

/**
 * The longest wait of `poll` or `select` on another thread, in milliseconds. If the engine's Worker is
 * terminated, nothing wakes that thread, and this timeout frees it.
 */
const LONGEST_SLEEP = 2000;

/**
 * A "watch" has the runtime's event loop read the eventfd, which saves a thread. To test it, the waker
 * signals itself. If that is not heard in this many milliseconds, this many times, a thread waits instead.
 */
const TRIAL_TIME = 250;
const TRIALS = 3;

// Offsets in the waker's page: the 64-bit 1 that is written to the eventfd, and two arrays of `pollfd`.
// Another thread and this one may be in `poll` at once, so each has its own array.
const ONE = 0;
const THREAD_POLL = 64;
const OWN_POLL = 128;
const PAGE = 4096;

function makeEventfd(): [number, number] {
  const fd = orThrow(checked(libc.eventfd(0, ABI.O_CLOEXEC | ABI.O_NONBLOCK)), "eventfd");
  return [fd, fd];
}

/**
 * Lets the engine sleep until there is a completion. The kernel and the pool's threads write to an eventfd,
 * or outside Linux to a pipe. The sleep can also end on one other descriptor, that of epoll or kqueue.
 */
export class PosixWaker implements Waker {
  /** Writing to this wakes the engine. */
  readonly fd: number;
  /**
   * Whether any stream is waiting in the epoll or kqueue descriptor. Only a thread's `poll` can wait for
   * that too.
   */
  watchesOther = false;
  /** Streams that kqueue cannot wait for, with their events. While there is one, the wait is a `select`. */
  readonly selected = new Map<number, number>();
  readonly #readFd: number;
  #other = -1;
  /** The sets of the waiting thread's `select`, and whether `selected` has changed since its start. */
  #threadSets: Pages | null = null;
  #stale = false;
  readonly #page: Pages;
  readonly #tracked: number;
  readonly #inherited: boolean;
  readonly #ownPoll: Uint8Array;
  readonly #drained = new Uint8Array(256);
  #onWake: () => void = () => {};
  #threadWait: Promise<void> | null = null;
  #watch: EventfdWatch | null = null;
  #watchFailed = false;
  /** Resolves when the watches that have failed are closed. */
  #failedClosed: Promise<unknown> | null = null;
  /** Whether a watch has heard a signal. Until then each start sends one, and times it. */
  #proven = false;
  #trialsLeft = TRIALS;
  #stopTrial: (() => void) | null = null;

  constructor() {
    const inherited = inheritWaker();
    if (inherited) {
      const { address } = inherited;
      this.#page = { address, bytes: new Uint8Array(viewOf(address, PAGE)) };
      this.#readFd = this.fd = inherited.fd;
    } else {
      this.#page = nativePages.allocate(PAGE);
      try {
        [this.#readFd, this.fd] = os === "linux" ? makeEventfd() : makePipe(true);
      } catch (error) {
        nativePages.free(this.#page);
        throw error;
      }
    }
    this.#tracked = inherited?.entry ?? track(Resource.waker, this.fd, this.#page.address);
    this.#inherited = inherited !== null;
    this.#page.bytes[ONE] = 1;
    this.#setPolled(0, this.#readFd);
    this.#setPolled(1, -1);
    this.#ownPoll = this.#page.bytes.subarray(OWN_POLL);
  }

  /** Adds the epoll or kqueue descriptor to those that end a sleep. */
  watch(other: number): void {
    this.#setPolled(1, this.#other = other);
    if (this.#threadWait) this.wake();
  }

  /** Changes the events for which a descriptor is in `selected`. */
  select(fd: number, events: number): void {
    if (events === 0) this.selected.delete(fd);
    else this.selected.set(fd, events);
    this.#stale = true;
    if (this.#threadWait) this.wake();
  }

  #sets(timeout: number): FdSets {
    const own = [this.#readFd, this.#other].filter((fd) => fd >= 0);
    const interest = own.map((fd): [number, number] => [fd, ABI.POLLIN]);
    return new FdSets([...interest, ...this.selected], timeout);
  }

  #threadCall(): NativeCall {
    this.#stale = false;
    if (this.selected.size === 0) {
      const args = [this.#page.address + THREAD_POLL, 2, LONGEST_SLEEP];
      return { name: "poll", args, endless: true };
    }
    const sets = this.#sets(LONGEST_SLEEP);
    if (!this.#threadSets || this.#threadSets.bytes.length < sets.bytes.length) {
      const larger = nativePages.allocate(sets.bytes.length + PAGE);
      if (this.#threadSets) nativePages.free(this.#threadSets);
      this.#threadSets = larger;
    }
    this.#threadSets.bytes.set(sets.bytes);
    return sets.callAt(this.#threadSets.address);
  }

  #setPolled(index: number, fd: number): void {
    const view = new DataView(this.#page.bytes.buffer);
    for (const array of [THREAD_POLL, OWN_POLL]) {
      view.setInt32(array + index * POLLFD.sizeof + POLLFD.fd, fd, true);
      view.setInt16(array + index * POLLFD.sizeof + POLLFD.events, ABI.POLLIN, true);
    }
  }

  /** The call with which another thread wakes the engine. */
  get wakeCall(): NativeCall {
    return { name: "write", args: [this.fd, this.#page.address + ONE, 8] };
  }

  arm(onWake: () => void): void {
    this.#onWake = onWake;
    // A blocking call may have drained the wake-up that told the thread of a change.
    if (this.#threadWait && this.#stale) this.wake();
    if (this.#threadWait) return;
    if (this.watchesOther || !this.#startWatch()) this.#waitOnThread();
  }

  /** Has the event loop wait, with no thread, and says whether it can. */
  #startWatch(): boolean {
    const { watchEventfd } = runtime.eventLoop;
    // A runtime may read the eventfd with preadv2.
    if (!watchEventfd || os !== "linux" || this.#watchFailed || !mayCall(SYS.preadv2)) return false;
    if (this.#trialsLeft === 0) return false;
    try {
      this.#watch ??= watchEventfd(this.fd, this.#onSignal, this.#onWatchFailure);
      this.#watch.start();
    } catch {
      return false; // It needs a descriptor, and the process has none to spare.
    }
    if (!this.#proven) {
      this.wake();
      this.#stopTrial ??= timers.after(TRIAL_TIME, () => {
        this.#trialsLeft--;
        this.#onWatchFailure();
      });
    }
    return true;
  }

  readonly #onSignal = (): void => {
    this.#proven = true;
    this.#endTrial();
    this.#onWake();
  };

  /** The watch has failed, ended or heard nothing. The engine looks for itself, and arms again. */
  readonly #onWatchFailure = (): void => {
    this.#endTrial();
    this.#failedClosed = Promise.all([this.#failedClosed, this.#watch?.close()]).then(() => {});
    this.#watch = null;
    this.#watchFailed = true;
    this.#onWake();
  };

  #endTrial(): void {
    this.#stopTrial?.();
    this.#stopTrial = null;
  }

  #stopWatch(): void {
    this.#endTrial();
    this.#watch?.stop();
  }

  #waitOnThread(): void {
    this.#stopWatch();
    // A failed watch gets another try afterwards.
    this.#watchFailed = false;
    const removeExitHook = runtime.eventLoop.atExit?.(() => this.wake());
    this.#threadWait = offload(this.#threadCall()).then(() => {
      removeExitHook?.();
      this.#threadWait = null;
      this.#drain();
      this.#onWake();
    });
  }

  disarm(): void {
    this.#stopWatch();
    if (this.#threadWait) this.wake();
  }

  waitSync(timeout: number): void {
    if (this.selected.size > 0) this.#sets(Math.min(Math.ceil(timeout), LONGEST_SLEEP)).select();
    else libc.poll(this.#ownPoll, 2, Math.min(Math.ceil(timeout), LONGEST_DELAY));
    this.#drain();
    // `#drain` may have read the signal that was sent to test the watch, so its silence would prove nothing.
    this.#endTrial();
  }

  async close(): Promise<void> {
    this.#onWake = () => {};
    this.disarm();
    await this.#threadWait;
    await this.#watch?.close();
    await this.#failedClosed;
    if (this.#threadSets) nativePages.free(this.#threadSets);
    if (this.#inherited) return returnWaker(this.#tracked);
    untrack(this.#tracked);
    libc.close(this.fd);
    if (this.#readFd !== this.fd) libc.close(this.#readFd);
    nativePages.free(this.#page);
  }

  wake(): void {
    libc.write(this.fd, this.#page.bytes, 8);
  }

  #drain(): void {
    libc.read(this.#readFd, this.#drained, this.#drained.length);
  }
}
