/** The inside of an `Engine`: a scheduler, the channels that use it, and their shutdown. */
import type { Backend, Report } from "../backends/backend.ts";
import { IoError } from "../base/errors.ts";
import type { Descriptor } from "../os/descriptor.ts";
import { block, drive, either, type Routine } from "../os/calls/routine.ts";
import type { Wait } from "../runtime/wait.ts";
import { trimInWorker } from "./buffers.ts";
import { Channel } from "./channel.ts";
import { Scheduler } from "./scheduler.ts";

export class Core {
  readonly scheduler: Scheduler;
  readonly backend: Backend;
  /** In no order. It is no Set, as deleting from one at every close keeps the collector busy. */
  readonly channels: Channel[] = [];
  /** Other things that `close` must close, such as a Sandbox. Each removes itself from this set. */
  readonly dependents = new Set<{ close(collected: boolean): Promise<void> }>();
  /** Calls and opens under way, which the back end must outlast. */
  #holds = 0;
  #onEmpty: (() => void) | null = null;
  #closing: Promise<void> | null = null;

  constructor(makeBackend: (report: Report) => Backend, queueDepth: number, inlineLimit: number) {
    this.scheduler = new Scheduler(
      makeBackend,
      queueDepth,
      inlineLimit,
      () => this.channels.flatMap((channel) => [...channel.pending()]),
    );
    this.backend = this.scheduler.backend;
  }

  get closed(): boolean {
    return this.#closing !== null;
  }

  closedError(syscall: string, path?: string): IoError {
    return new IoError("EBADF", { syscall, path, reason: "the engine is closed" });
  }

  requireOpen(syscall: string, path?: string): void {
    if (this.closed) throw this.closedError(syscall, path);
  }

  /** Refuses a call on a path if the engine is closed, and ends its wait for a FIFO if that happens later. */
  admit(wait: Wait): void {
    const { syscall, path } = wait.details;
    this.requireOpen(syscall, path);
    wait.guard ??= () => this.requireOpen(syscall, path);
  }

  /**
   * Runs the routine of a call on a path. `close` waits for it, and `Engine.stats` counts it if `counted`.
   * The kernel's caches may answer the whole call at once, so it is started by the reactor, within a time
   * slice. Otherwise a loop of such calls would never let timers and sockets run.
   */
  start<Value>(routine: Routine<Value>, counted = true): Promise<Value> {
    const { reactor, run } = this.scheduler;
    this.#begin(counted);
    return new Promise((resolve, reject) =>
      reactor.defer(() => {
        try {
          const step = routine.next();
          if (!step.done) {
            return resolve(drive(routine, run, step).finally(() => this.#end(counted)));
          }
          resolve(step.value);
        } catch (error) {
          reject(error);
        }
        this.#end(counted);
      })
    );
  }

  /** As `start`, blocking the thread. */
  block<Value>(routine: Routine<Value>, counted = true): Value {
    this.#begin(counted);
    try {
      return block(routine);
    } finally {
      this.#end(counted);
    }
  }

  /**
   * Runs the rest of a call within the reactor's time slice. It is for use after a wait that can end for
   * thousands of calls at once, which would otherwise all run before the event loop does.
   */
  inTimeSlice<Value>(routine: Routine<Value>): Routine<Value> {
    return either(() => this.start(routine, false), () => block(routine));
  }

  #begin(counted: boolean): void {
    this.#holds++;
    if (counted) this.scheduler.live++;
  }

  #end(counted: boolean): void {
    if (counted) {
      this.scheduler.live--;
      this.scheduler.completed++;
    }
    this.#holds--;
    this.#checkEmpty();
  }

  /** Makes a channel of what `open` gives, unless the engine closes first. */
  *open(wait: Wait, open: () => Routine<Descriptor | null>): Routine<Channel> {
    this.admit(wait);
    wait.check();
    const descriptor = (yield* open())!;
    if (this.closed) yield* descriptor.close();
    this.admit(wait);
    return this.attach(descriptor);
  }

  attach(descriptor: Descriptor, internal = false): Channel {
    const channel = new Channel(descriptor, this.scheduler, internal, this.#forget);
    channel.index = this.channels.push(channel) - 1;
    return channel;
  }

  readonly #forget = (channel: Channel): void => {
    const last = this.channels.pop()!;
    if (last !== channel) this.channels[last.index = channel.index] = last;
    this.#checkEmpty();
  };

  /** It rejects with the first error of a handle's `close`, but only after all is released. */
  close(collected: boolean): Promise<void> {
    if (this.#closing !== null) return this.#closing.catch(() => {});
    const closes = Promise.allSettled(
      // A whole-file call on a regular file is left to finish, and closes its own channel.
      [
        ...this.channels.filter(({ internal, traits }) => !internal || !traits.isFile),
        ...this.dependents,
      ].map((each) => each.close(collected)),
    );
    return this.#closing = (async () => {
      const failure = (await closes).find((outcome) => outcome.status === "rejected");
      await new Promise<void>((resolve) => {
        this.#onEmpty = resolve;
        this.#checkEmpty();
      });
      await this.scheduler.close();
      trimInWorker();
      if (failure) throw failure.reason;
    })();
  }

  #checkEmpty(): void {
    if (this.#holds === 0 && this.channels.length === 0) this.#onEmpty?.();
  }
}
