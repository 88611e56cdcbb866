/**
 * A back end only starts, cancels and reports. Cursors, order, short transfers, end of file,
 * timeouts, closing and errors all belong to the engine.
 */
import type { BackendName } from "../base/types.ts";
import type { Descriptor, Transfer } from "../os/descriptor.ts";
import type { Batch } from "../os/calls/chain.ts";
import type { Job } from "../os/pool/jobs.ts";
import type { PageSource } from "../os/pages.ts";
import type { System } from "../os/system.ts";

/**
 * - `read`, `write`: move up to `size` bytes. The result is the count, which may be short.
 * - `sync`, `datasync`: flush the descriptor.
 * - `readable`, `writable`: wait until a stream is ready. Any result of 0 or more says that it is.
 * - `custom`: prepare a control block, and let `invoke` use it.
 * - `batch`: run `batch`, which concerns no one descriptor, and set `results`. The result is 0.
 */
export type Step =
  | "read"
  | "write"
  | "sync"
  | "datasync"
  | "readable"
  | "writable"
  | "custom"
  | "batch";

/** One step of an operation. Its memory and its descriptor stay valid until it is reported. */
export interface Request extends Transfer {
  readonly kind: Step;
  /** Absent for a `batch`. */
  readonly descriptor: Descriptor;
  readonly batch: Batch | null;
  results: number[] | null;
  /** 0 to 7, or -1 if the caller gave none. */
  readonly priority: number;
  /** It must be able to complete while the event loop stands still. */
  readonly bypassesLoop: boolean;
  /** `slot` and `job` are for the driver's own use while it holds the request. */
  slot: number;
  job: Job | null;
  /** Set by a driver that cannot tell how much of a cancelled write went out. */
  inexact: boolean;
  /**
   * Runs the caller's function of a `custom` step, and says whether `control` is now pending. If it
   * is not, the driver reports 0. The function may call back into the library.
   */
  invoke(control: Uint8Array | null): boolean;
}

/**
 * Takes a request's one result, once the OS has let go of its memory. It runs no user code.
 * `-EAGAIN` has it tried again after another completion, and `DECLINED` passes it to the next driver.
 */
export type Report = (request: Request, result: number) => void;

/** One way of running requests. */
export interface Driver {
  /** Its results arrive through the event loop, and not through `reap` and the waker. */
  readonly needsEventLoop: boolean;
  /** Takes a request, or returns false to pass it to the next driver. */
  start(request: Request): boolean;
  /** Asks for an early end. The request is still reported, with `-ECANCELED` if that came first. */
  cancel(request: Request): void;
  /** Submits what was started, and reports what has completed. It never waits. */
  reap(): void;
  /** Called with nothing in flight. */
  close(): void | Promise<void>;
}

/** How the engine sleeps until a driver has something to reap. Early wake-ups are harmless. */
export interface Waker {
  /** Keeps the process alive, and has `onWake` called at the next completion. It may be repeated. */
  arm(onWake: () => void): void;
  /** Lets the process exit. */
  disarm(): void;
  /** Blocks until a completion, or for at most this many milliseconds. */
  waitSync(timeout: number): void;
  /** Called after the drivers are closed. */
  close(): Promise<void>;
}

export interface Backend {
  readonly name: BackendName;
  /** In the order in which they are offered a request. */
  readonly drivers: readonly Driver[];
  readonly waker: Waker;
  readonly system: System;
  readonly pages: PageSource;
  /** False without FFI: there are no addresses, and nothing runs while the event loop stands still. */
  readonly hasFfi: boolean;
  /** Whether a transfer that is not expected to wait may be made on this thread. */
  readonly inline: boolean;
  /** What the probe reports as `binding`. */
  readonly binding?: string;
}

export interface BackendOptions {
  readonly report: Report;
  readonly queueDepth: number;
  readonly binding?: "liburing" | "syscalls";
  /** The back end is made only by `probe`, to see that it works. Closing it must leave no work on a thread. */
  readonly trial?: boolean;
  /**
   * The back end was not asked for by name, so it may put off costly set-up, such as `io_setup`, until a
   * request needs it. If that fails then, the request goes to the next driver.
   */
  readonly lazy?: boolean;
}

/** Makes a back end, or throws an error that says why not, and what would fix it. */
export type BackendFactory = (options: BackendOptions) => Backend;
