/** A Sandbox's directory: its lifetime, and the way from a path to a name that the runtime allows. */
import type { OpenFlags } from "../base/arguments.ts";
import { hasCode, IoError, withCallers } from "../base/errors.ts";
import { nodePath } from "../base/globals.ts";
import type { FileInfo } from "../base/types.ts";
import type { Core } from "../engine/core.ts";
import { withPermit } from "../files/descriptor_limit.ts";
import type { Descriptor, WholeFile } from "../os/descriptor.ts";
import { type CallContext, type Directory, leadsOut, type Listing } from "../os/directory.ts";
import { keyOf } from "../os/paths.ts";
import { block, type Routine, within } from "../os/calls/routine.ts";
import { MOST_SYMLINKS } from "../os/symlinks.ts";
import { type Access, allowedThroughout, authorizeBeneath } from "../runtime/permissions.ts";
import { Wait } from "../runtime/wait.ts";
import { asWritten, type Ending, Walk } from "./walk.ts";

/** Where the directory was when it was opened, which is what the runtime's permissions go by. */
export interface Origin {
  readonly absolute: string;
  /** Nothing that the runtime treats specially lies beneath it. */
  readonly ordinary: boolean;
}

export const READING: Access = { read: true, write: false };
export const WRITING: Access = { read: false, write: true };
export const READING_AND_WRITING: Access = { read: true, write: true };

export class Root {
  readonly directory: Directory;
  readonly origin: Origin;
  readonly core: Core;
  /** Those that a `readDir` has open. `close` does not wait for their loops. */
  readonly listings: Set<Listing> = new Set();
  #holds = 0;
  #onIdle: (() => void) | null = null;
  #closing: Promise<void> | null = null;

  /** Takes over the directory, even if it throws. */
  constructor(directory: Directory, origin: Origin, core: Core, context: CallContext) {
    if (core.closed) directory.close();
    core.requireOpen(context.syscall, context.path);
    this.directory = directory;
    this.origin = origin;
    this.core = core;
    core.dependents.add(this);
  }

  requireOpen(context: CallContext): void {
    if (this.#closing === null) return;
    throw new IoError("EBADF", { ...context, reason: "the sandbox is closed" });
  }

  /** Keeps `close` waiting until `release`. */
  hold(): void {
    this.#holds++;
  }

  release(): void {
    if (--this.#holds === 0) this.#onIdle?.();
  }

  /** Runs a call on names. Any number may be started, so each waits for a permit to open descriptors. */
  async start<Value>(context: CallContext, attempt: () => Routine<Value>): Promise<Value> {
    this.requireOpen(context);
    this.hold();
    try {
      return await this.core.start(this.#withPermit(context, attempt), false);
    } catch (error) {
      throw withCallers(error);
    } finally {
      this.release();
    }
  }

  /** As `start`, blocking the thread. */
  block<Value>(context: CallContext, attempt: () => Routine<Value>): Value {
    this.requireOpen(context);
    return block(attempt());
  }

  #withPermit<Value>(
    { syscall, path }: CallContext,
    attempt: () => Routine<Value>,
  ): Routine<Value> {
    return withPermit(this.core, new Wait({}, syscall, path), attempt);
  }

  close(): Promise<void> {
    return this.#closing ??= (async () => {
      if (this.#holds > 0) await new Promise<void>((resolve) => this.#onIdle = resolve);
      for (const listing of this.listings) this.closeListing(listing);
      this.directory.close();
      this.core.dependents.delete(this);
    })();
  }

  closeListing(listing: Listing): void {
    if (this.listings.delete(listing)) listing.close();
  }

  absoluteOf(trail: readonly string[]): string {
    return nodePath().resolve(this.origin.absolute, trail.join("/"));
  }

  /** The key of a whole-file call, which is also that of the same file's call by its full path. */
  keyOf(path: string): string {
    return keyOf(`${this.origin.absolute}/${path}`);
  }

  /** Throws the runtime's own error unless it allows this access to what the names lead to. */
  authorize(trail: readonly string[] | null, access: Access, { path }: CallContext): void {
    if (trail === null || allowedThroughout(this.origin.ordinary, access)) return;
    authorizeBeneath(this.origin.ordinary, { path, absolute: this.absoluteOf(trail) }, access);
  }

  /**
   * What to report of a path that could not be resolved. It is refused if it was written to lead out,
   * and the runtime's refusal comes before anything that tells what a denied directory holds.
   */
  explain(error: unknown, access: Access, context: CallContext): unknown {
    if (!(error instanceof IoError) || error.code === "ENOTCAPABLE") return error;
    const written = asWritten(context.path);
    this.authorize(written, access, context);
    const stoppedShort = error.code === "ENOENT" || error.code === "ENOTDIR";
    return written === null && stoppedShort ? leadsOut(context) : error;
  }

  /**
   * Resolves the context's path. The runtime judges it both as written and as resolved, and only once it is
   * known to stay inside, so that no name can bring up a prompt for something outside. With `byNames`
   * the result has its `trail`. The caller closes it.
   */
  *locate(
    ending: Ending,
    access: Access,
    context: CallContext,
    byNames = false,
  ): Routine<Walk> {
    const walk = new Walk(this.directory, context);
    const mayLeap = !byNames && allowedThroughout(this.origin.ordinary, access);
    this.hold();
    try {
      const path = ending.enter ? `${context.path}/.` : context.path;
      if (mayLeap && (yield* walk.leapTo(path, ending))) return walk;
      yield* walk.goTo(path, ending);
      const [written, { trail }] = [asWritten(context.path), walk];
      if (written?.join("/") !== trail.join("/")) this.authorize(written, access, context);
      this.authorize(trail, access, context);
      return walk;
    } catch (error) {
      const reached = walk.walked ? walk.trail : null;
      walk.close();
      const explained = this.explain(error, access, context);
      // A link may have led into a denied directory.
      if (explained instanceof IoError && explained.code !== "ENOTCAPABLE") {
        this.authorize(reached, access, context);
      }
      throw explained;
    } finally {
      this.release();
    }
  }

  /** As `locate`, and holds the place for as long as `use` takes. */
  *at<Value>(
    ending: Ending,
    access: Access,
    context: CallContext,
    use: (walk: Walk) => Routine<Value>,
    byNames = false,
  ): Routine<Value> {
    const walk = yield* this.locate(ending, access, context, byNames);
    try {
      return yield* use(walk);
    } finally {
      walk.close();
    }
  }

  /** As `locate`, for as long as `wait` allows. */
  locateWithin(wait: Wait, ending: Ending, access: Access, context: CallContext): Routine<Walk> {
    return within(wait, this.locate(ending, access, context), (late) => late.close());
  }

  /** A wait for the peer of a FIFO would keep `close` waiting for ever. */
  guard(wait: Wait, context: CallContext): void {
    wait.guard = () => this.requireOpen(context);
  }

  cachedInfo(path: string, follow: boolean, access: Access): FileInfo | "ENOENT" | null {
    const allowed = this.origin.ordinary && allowedThroughout(true, access);
    return allowed ? this.directory.cachedInfo?.(path, follow) ?? null : null;
  }

  *open(
    flags: OpenFlags,
    context: CallContext,
    wait: Wait,
    whole?: WholeFile,
  ): Routine<Descriptor | null> {
    this.guard(wait, context);
    if (this.directory.openBeneath && allowedThroughout(this.origin.ordinary, flags)) {
      try {
        const descriptor = yield* this.directory.openBeneath(
          context.path,
          flags,
          context,
          wait,
          whole,
        );
        if (descriptor !== undefined) return descriptor;
      } catch (error) {
        throw (error as IoError).syscall === "open" ? this.explain(error, flags, context) : error;
      }
    }
    const ending = { follow: !flags.createNew, create: flags.create };
    for (let tries = 0;; tries++) {
      const walk = yield* this.locateWithin(wait, ending, flags, context);
      try {
        return yield* walk.directory.open(walk.name, flags, context, wait, whole);
      } catch (error) {
        // The name has become a link since it was inspected.
        if (!hasCode(error, "ELOOP") || tries === MOST_SYMLINKS) throw error;
      } finally {
        walk.close();
      }
    }
  }
}
