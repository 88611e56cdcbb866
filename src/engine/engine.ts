/** The public `Engine`, the default engine of a thread, and `allocBuffer`. */
import { checkBackendName, createBackend } from "../backends/registry.ts";
import { checkBuffer, checkInteger, checkOptions, LIMITS, wrongType } from "../base/arguments.ts";
import type { BackendName } from "../base/types.ts";
import { allocate, busyBuffer, release } from "./buffers.ts";
import { Core } from "./core.ts";

/** Supplies the memory of {@linkcode Engine.allocBuffer}. The library treats it like any caller's buffer. */
export interface Allocator {
  /** Returns a buffer of `size` bytes. */
  alloc(size: number): Uint8Array;
  /** Takes back a buffer that `alloc` returned. */
  release(buffer: Uint8Array): void;
}

/** Options of the {@linkcode Engine} constructor. */
export interface EngineOptions {
  /**
   * Default: the one that `OVERLAPPED_IO_BACKEND` names in the environment, or else the first that
   * works. A back end that is not usable is refused with `ENOSYS`.
   */
  backend?: BackendName;
  /** How io_uring is reached. Default: through liburing if it is installed. */
  binding?: "liburing" | "syscalls";
  /** How many operations on files may be in flight. Others wait. Default: 256. */
  queueDepth?: number;
  /** The largest file transfer that may be made on the calling thread. 0: none. Default: 256 KiB. */
  inlineLimit?: number;
  /** Replaces the library's own page-aligned memory. */
  allocator?: Allocator;
}

/** The option of every call that makes a handle. */
export interface EngineChoice {
  /** Default: one for each thread, made at first use. */
  engine?: Engine;
}

/** What {@linkcode Engine.stats} counts. A call that has not started yet is in none of them. */
export interface EngineStats {
  /** Calls that have started. */
  submitted: number;
  /** Calls that have ended, well or not. */
  completed: number;
  /** The difference. */
  inFlight: number;
}

const cores = /* @__PURE__ */ new WeakMap<Engine, Core>();

/** For the library's own modules. */
export function coreOf(engine: Engine): Core {
  return cores.get(engine)!;
}

/** Every handle and queue refers to its engine, so a collected engine has none left. */
const abandoned = /* @__PURE__ */ new FinalizationRegistry<Core>((core) =>
  core.close(true).catch(() => {})
);

function overlap(a: Uint8Array, b: Uint8Array): boolean {
  return a.buffer === b.buffer && a.byteOffset < b.byteOffset + b.length &&
    b.byteOffset < a.byteOffset + a.length;
}

/**
 * One back end, and the operations in flight on it. Most programs need only the default one.
 *
 * @example
 * ```ts
 * import { Engine, open } from "@overlapped/io";
 *
 * await using engine = new Engine({ queueDepth: 32, inlineLimit: 0 });
 * const file = await open("log.txt", { append: true, create: true, engine });
 * await file.write(new TextEncoder().encode(`written on ${engine.backend}\n`));
 * ```
 */
export class Engine implements AsyncDisposable {
  readonly #core: Core;
  readonly #allocator: Allocator | undefined;
  /** What the allocator has handed out, and whether it is still out. */
  readonly #allocated = new WeakMap<Uint8Array, boolean>();

  /** Sets up the back end, or throws `ENOSYS` with the probe's reason. */
  constructor(options: EngineOptions = {}) {
    checkOptions(options);
    const { backend, binding, allocator, queueDepth = 256, inlineLimit = 256 * 1024 } = options;
    if (backend !== undefined) checkBackendName("backend", backend);
    if (binding !== undefined && binding !== "liburing" && binding !== "syscalls") {
      throw wrongType("binding", "liburing or syscalls", binding);
    }
    if (
      allocator !== undefined &&
      (typeof allocator?.alloc !== "function" || typeof allocator.release !== "function")
    ) {
      throw wrongType("allocator", "an object with alloc and release", allocator);
    }
    checkInteger("queueDepth", queueDepth, 1, LIMITS.queueDepth);
    if (inlineLimit !== Infinity) {
      checkInteger("inlineLimit", inlineLimit, 0, Number.MAX_SAFE_INTEGER);
    }
    this.#allocator = allocator;
    this.#core = new Core(
      (report) => createBackend(backend, { report, queueDepth, binding }),
      queueDepth,
      inlineLimit,
    );
    cores.set(this, this.#core);
    abandoned.register(this, this.#core);
  }

  /** The back end in use. */
  get backend(): BackendName {
    return this.#core.backend.name;
  }

  /** As {@linkcode allocBuffer}, or from the engine's `allocator` if it has one. */
  allocBuffer(size: number): Uint8Array<ArrayBuffer> {
    checkInteger("size", size, 0, LIMITS.bufferSize);
    if (!this.#allocator) return allocate(size, this.#core.backend.hasFfi);
    const buffer = this.#allocator.alloc(size);
    if (checkBuffer(buffer, "the allocator's result") < size) {
      throw new RangeError(`the allocator gave ${buffer.length} bytes, not ${size}`);
    }
    this.#allocated.set(buffer, true);
    return buffer as Uint8Array<ArrayBuffer>;
  }

  /** As {@linkcode releaseBuffer}, or to the engine's `allocator` if it came from there. */
  releaseBuffer(buffer: Uint8Array): void {
    const out = this.#allocated.get(buffer);
    if (out === undefined) return release(buffer);
    if (!out) return;
    for (const channel of this.#core.channels) {
      for (const { buffer: one, vector } of channel.pending()) {
        if ((one ? [one] : vector?.buffers ?? []).some((used) => overlap(used, buffer))) {
          throw busyBuffer();
        }
      }
    }
    this.#allocated.set(buffer, false);
    this.#allocator!.release(buffer);
  }

  /** Counts the calls on this engine's handles, and its whole-file calls. */
  stats(): EngineStats {
    return this.#core.scheduler.stats();
  }

  /** Closes the engine's handles, then releases the back end. Closing twice is harmless. */
  close(): Promise<void> {
    return this.#core.close(false);
  }

  /** The same as {@linkcode Engine.close}. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

let defaultEngine: Engine | undefined;

/** The engine that the options name, or else this thread's own, which is made anew if it was closed. */
export function chosenEngine({ engine }: EngineChoice): Engine {
  if (engine instanceof Engine) return engine;
  if (engine !== undefined) throw wrongType("engine", "an Engine", engine);
  if (!defaultEngine || coreOf(defaultEngine).closed) defaultEngine = new Engine();
  return defaultEngine;
}

/**
 * Returns zeroed, page-aligned memory that the OS reads and writes with no copy. It is not garbage
 * collected: give it back with {@linkcode releaseBuffer}.
 *
 * @example
 * ```ts
 * import { allocBuffer, open, releaseBuffer } from "@overlapped/io";
 *
 * await using file = await open("pages.db", { write: true, create: true });
 * const page = allocBuffer(4096);
 * await file.writeAt(page.fill(7), 0);
 * releaseBuffer(page);
 * ```
 */
export function allocBuffer(size: number): Uint8Array<ArrayBuffer> {
  return chosenEngine({}).allocBuffer(size);
}

/**
 * Gives back a buffer from {@linkcode allocBuffer}, and empties every view of it. It throws `EBUSY`
 * while an operation is using the buffer. Releasing twice is harmless.
 */
export function releaseBuffer(buffer: Uint8Array): void {
  release(buffer);
}
