import { orThrow } from "../../base/errors.ts";
import { get64, set64, struct } from "../../base/struct.ts";
import { cString, type NativeCall } from "../../os/calls/native_call.ts";
import { offload } from "../../os/pool/offload.ts";
import { nativePages, type Pages } from "../../os/pages.ts";
import { KERNEL32, kernel32, wideString } from "../../os/abi/kernel32.ts";
import { createEvent } from "../../os/windows/overlapped.ts";
import { OVERLAPPED_ENTRY, WIN } from "../../os/abi/windows_abi.ts";
import { runtime } from "../../runtime/current.ts";
import { LONGEST_DELAY } from "../../runtime/timers.ts";
import type { Waker } from "../backend.ts";

/**
 * The longest wait of `GetQueuedCompletionStatus` on another thread, in milliseconds. If the engine's
 * Worker is terminated, nothing wakes that thread, and this timeout frees it.
 */
const LONGEST_SLEEP = 2000;
/** The longest wait, in milliseconds, while something can happen that posts no packet. */
const SHORT_SLEEP = 2;
const BATCH = 128;
/** The port must never hold a packet back because of how many threads are running. */
const ANY_CONCURRENCY = 0x7fffffff;

// Offsets in the port's page of the three outputs of `GetQueuedCompletionStatus`, which another thread calls.
const TAKEN = 0;
const TAKEN_KEY = 8;
const TAKEN_COUNT = 16;

/**
 * A completion port, which is also the waker. A port cannot be waited for without taking a packet, so
 * the thread that sleeps on it takes one, and leaves it in native memory, where `drain` finds it
 * even while the event loop stands still.
 */
export class Port implements Waker {
  /** How many things are being waited for that will post no packet. */
  polled = 0;
  readonly #handle: bigint;
  readonly #page: Pages;
  readonly #taken: DataView;
  readonly #entries = struct(BATCH * OVERLAPPED_ENTRY.sizeof);
  readonly #removed = new Uint32Array(new ArrayBuffer(4));
  /** Addresses of OVERLAPPEDs whose packets were taken, and not yet drained. */
  readonly #early: number[] = [];
  readonly #events: { event: number; wait: bigint }[] = [];
  #onWake: () => void = () => {};
  #sleeper: Promise<void> | null = null;

  constructor() {
    const port = kernel32.CreateIoCompletionPort(-1n, 0, 0, ANY_CONCURRENCY) ||
      -kernel32.GetLastError();
    this.#handle = BigInt(orThrow(port, "CreateIoCompletionPort"));
    try {
      this.#page = nativePages.allocate(4096);
    } catch (error) {
      kernel32.CloseHandle(port);
      throw error;
    }
    this.#taken = new DataView(this.#page.bytes.buffer);
  }

  /** The call with which another thread wakes the engine. */
  get wakeCall(): NativeCall {
    return { name: "PostQueuedCompletionStatus", library: KERNEL32, args: [this.#handle, 0, 0, 0] };
  }

  /** Has a handle's completions come here, for as long as it is open, and says whether it could. */
  attach(handle: bigint): boolean {
    return kernel32.CreateIoCompletionPort(handle, this.#handle, 0, 0) !== 0;
  }

  /**
   * Has an event wake the engine each time that it is set, with no thread of its own. The system's
   * wait thread calls `PostQueuedCompletionStatus` itself, with the port as the callback's context.
   * The rest of that packet is whatever the registers held, and is never followed as a pointer.
   */
  wakeOn(event: number): bigint {
    const module = kernel32.GetModuleHandleW(wideString(KERNEL32));
    const post = kernel32.GetProcAddress(module, cString("PostQueuedCompletionStatus"));
    const wait = new BigInt64Array(1);
    const flags = WIN.WT_EXECUTEINWAITTHREAD;
    const result =
      kernel32.RegisterWaitForSingleObject(wait, event, post, this.#handle, WIN.INFINITE, flags) ||
      -kernel32.GetLastError();
    orThrow(result, "RegisterWaitForSingleObject");
    return wait[0];
  }

  /** Ends a `wakeOn`. */
  unregister(wait: bigint): void {
    // With INVALID_HANDLE_VALUE (-1) this waits for a running callback, which could else post to a closed
    // port.
    kernel32.UnregisterWaitEx(wait, -1n);
  }

  /** Makes an event that wakes the engine each time that it is set. It lasts until `close`. */
  wakingEvent(): number {
    const event = createEvent(false);
    try {
      this.#events.push({ event, wait: this.wakeOn(event) });
    } catch (error) {
      kernel32.CloseHandle(event);
      throw error;
    }
    return event;
  }

  /** Hands over the OVERLAPPED address of every packet that has arrived. It never waits. */
  drain(onPacket: (address: number) => void): void {
    this.#takeFromSleeper();
    while (this.#dequeue(0) === BATCH);
    for (const address of this.#early) onPacket(address);
    this.#early.length = 0;
  }

  #dequeue(timeout: number): number {
    const { bytes, view } = this.#entries;
    const removed = this.#removed;
    if (!kernel32.GetQueuedCompletionStatusEx(this.#handle, bytes, BATCH, removed, timeout, 0)) {
      return 0;
    }
    for (let index = 0; index < removed[0]; index++) {
      this.#early.push(
        get64(view, index * OVERLAPPED_ENTRY.sizeof + OVERLAPPED_ENTRY.lpOverlapped),
      );
    }
    return removed[0];
  }

  #takeFromSleeper(): void {
    if (get64(this.#taken, TAKEN) === 0) return;
    // It is read again, because the first read may have straddled the other thread's one store.
    this.#early.push(get64(this.#taken, TAKEN));
    set64(this.#taken, TAKEN, 0);
  }

  arm(onWake: () => void): void {
    this.#onWake = onWake;
    if (this.#sleeper) return;
    const { address } = this.#page;
    const timeout = this.polled > 0 ? SHORT_SLEEP : LONGEST_SLEEP;
    const removeExitHook = runtime.eventLoop.atExit?.(() => this.disarm());
    this.#sleeper = offload({
      name: "GetQueuedCompletionStatus",
      library: KERNEL32,
      args: [this.#handle, address + TAKEN_COUNT, address + TAKEN_KEY, address + TAKEN, timeout],
      endless: true,
    }).then(() => {
      removeExitHook?.();
      this.#sleeper = null;
      this.#takeFromSleeper();
      this.#onWake();
    });
  }

  disarm(): void {
    if (this.#sleeper) kernel32.PostQueuedCompletionStatus(this.#handle, 0, 0, 0);
  }

  waitSync(timeout: number): void {
    // The sleeping thread may take the packet that this one waits for.
    const longest = this.#sleeper || this.polled > 0 ? SHORT_SLEEP : LONGEST_DELAY;
    this.#dequeue(Math.max(0, Math.min(Math.ceil(timeout), longest)));
  }

  async close(): Promise<void> {
    this.#onWake = () => {};
    for (const { event, wait } of this.#events.splice(0)) {
      this.unregister(wait);
      kernel32.CloseHandle(event);
    }
    this.disarm();
    await this.#sleeper;
    kernel32.CloseHandle(this.#handle);
    nativePages.free(this.#page);
  }
}
