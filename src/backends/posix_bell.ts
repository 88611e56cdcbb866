import { orThrow } from "../errors.ts";
import { checked, libc } from "../ffi/libc.ts";
import type { NativeCall } from "../ffi/native_call.ts";
import { offload, RUNTIME_WATCHES_EVENTFD, watchEventfd } from "../ffi/offload.ts";
import { LONGEST_DELAY, os } from "../ffi/runtime.ts";
import { nativePages, type Pages } from "../os/pages.ts";
import { ABI, POLLFD } from "../os/posix/abi.ts";
import { makePipe } from "../os/posix/calls.ts";
import type { Bell } from "./backend.ts";

/** A waiting thread returns this often, in milliseconds, so that it ends after its Worker has. */
const LONGEST_SLEEP = 2000;

// The bell's page holds the 1 that rings it, and two arrays of pollfd, as two threads may poll at once.
const ONE = 0;
const THREAD_POLL = 64;
const OWN_POLL = 128;

/** An eventfd, or a pipe where there is none, and perhaps one more descriptor to wait for. */
export class PosixBell implements Bell {
  /** Writing to this rings the bell. */
  readonly fd: number;
  /** Whether the other descriptor can become ready at present. */
  watchesOther = false;
  readonly #readFd: number;
  readonly #page: Pages = nativePages.allocate(4096);
  readonly #ownPoll: Uint8Array;
  readonly #drained = new Uint8Array(256);
  #onRing: () => void = () => {};
  #threadWait: Promise<void> | null = null;
  #stopWatch: (() => Promise<void>) | null = null;
  #stopped: Promise<void> | null = null;

  constructor(other = -1) {
    try {
      if (os !== "linux") [this.#readFd, this.fd] = makePipe(true);
      else {
        const flags = ABI.O_CLOEXEC | ABI.O_NONBLOCK;
        this.#readFd = this.fd = orThrow(checked(libc.eventfd(0, flags)), "eventfd");
      }
    } catch (error) {
      nativePages.free(this.#page);
      throw error;
    }
    const view = new DataView(this.#page.bytes.buffer);
    view.setUint8(ONE, 1);
    for (const array of [THREAD_POLL, OWN_POLL]) {
      for (const [index, fd] of [this.#readFd, other].entries()) {
        view.setInt32(array + index * POLLFD.sizeof + POLLFD.fd, fd, true);
        view.setInt16(array + index * POLLFD.sizeof + POLLFD.events, ABI.POLLIN, true);
      }
    }
    this.#ownPoll = this.#page.bytes.subarray(OWN_POLL);
  }

  /** The call with which another thread rings it. */
  get doorbell(): NativeCall {
    return { name: "write", args: [this.fd, this.#page.address + ONE, 8] };
  }

  listen(onRing: () => void): void {
    this.#onRing = onRing;
    if (this.#threadWait) return;
    if (RUNTIME_WATCHES_EVENTFD && os === "linux" && !this.watchesOther) {
      this.#stopWatch ??= watchEventfd(this.fd, () => this.#onRing());
      return;
    }
    this.#unwatch();
    const args = [this.#page.address + THREAD_POLL, 2, LONGEST_SLEEP];
    this.#threadWait = offload({ name: "poll", args, endless: true }).then(() => {
      this.#threadWait = null;
      this.#drain();
      this.#onRing();
    });
  }

  rest(): void {
    this.#unwatch();
    if (this.#threadWait) this.ring();
  }

  waitSync(timeout: number): void {
    libc.poll(this.#ownPoll, 2, Math.min(Math.ceil(timeout), LONGEST_DELAY));
    this.#drain();
  }

  async close(): Promise<void> {
    this.#onRing = () => {};
    this.rest();
    await this.#threadWait;
    await this.#stopped;
    libc.close(this.fd);
    if (this.#readFd !== this.fd) libc.close(this.#readFd);
    nativePages.free(this.#page);
  }

  ring(): void {
    libc.write(this.fd, this.#page.bytes, 8);
  }

  #drain(): void {
    libc.read(this.#readFd, this.#drained, this.#drained.length);
  }

  #unwatch(): void {
    if (this.#stopWatch) this.#stopped = this.#stopWatch();
    this.#stopWatch = null;
  }
}
