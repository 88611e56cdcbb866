/**
 * The directory that a Sandbox holds open. It resolves paths beneath it, applies the Sandbox's rules and the
 * runtime's permission flags to them, and stays open until the calls under way have ended.
 *
 * A trail is the list of real names from this directory to a file, after symlinks have been followed.
 */
import { isUrl, type OpenFlags } from "../base/arguments.ts";
import { hasCode, IoError } from "../base/errors.ts";
import { nodePath } from "../base/globals.ts";
import type { FileInfo, Path } from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";
import type { Core } from "../engine/core.ts";
import { type Ending, READING, Resolver, WRITING } from "../files/resolver.ts";
import { immediately, type Routine, within } from "../os/calls/routine.ts";
import type { Descriptor, WholeFile } from "../os/descriptor.ts";
import { type CallContext, type Directory, leadsOut, type Listing } from "../os/directory.ts";
import { storageOfPath } from "../os/linux/mounts.ts";
import { checkRelative, keyOf, namesIn, pathOf } from "../os/paths.ts";
import { MOST_SYMLINKS } from "../os/symlinks.ts";
import { type Access, allowedThroughout, authorizeBeneath } from "../runtime/permissions.ts";
import type { Wait } from "../runtime/wait.ts";
import { asWritten, Lookup } from "./lookup.ts";
import { mkdirRecursive, tryTarget } from "./rehearsal.ts";
import type { Rules } from "./rules.ts";

/** Where the directory was when it was opened, which is what the runtime's permissions go by. */
export interface Origin {
  readonly absolute: string;
  /** No path that the runtime guards specially, as Deno does /proc and /dev, lies beneath it. */
  readonly ordinary: boolean;
}

export class Root extends Resolver {
  readonly origin: Origin;
  readonly writable: boolean;
  readonly rules: Rules;
  readonly #directory: Directory;
  #isLocal: boolean | undefined;
  #holds = 0;
  #onIdle: (() => void) | null = null;
  #closing: Promise<void> | null = null;

  /** Takes over the directory, even if it throws. */
  constructor(
    directory: Directory,
    origin: Origin,
    writable: boolean,
    rules: Rules,
    core: Core,
    context: CallContext,
  ) {
    super(core);
    if (core.closed) directory.close();
    core.requireOpen(context.syscall, context.path);
    this.#directory = directory;
    this.origin = origin;
    this.writable = writable;
    this.rules = rules;
    core.dependents.add(this);
  }

  context(syscall: string, given: Path, write: boolean): CallContext {
    const context = { syscall, path: pathOf(given) };
    this.requireOpen(context);
    if (isUrl(given)) throw leadsOut(context, "a URL is an absolute path");
    if (write && !this.writable) throw leadsOut(context, "the sandbox is read-only");
    checkRelative(context.path, context);
    return context;
  }

  override requireOpen(context: CallContext): void {
    if (this.#closing === null) return;
    throw new IoError("EBADF", { ...context, reason: "the sandbox is closed" });
  }

  override hold(): void {
    this.#holds++;
  }

  override release(): void {
    if (--this.#holds === 0) this.#onIdle?.();
  }

  close(): Promise<void> {
    return this.#closing ??= (async () => {
      if (this.#holds > 0) await new Promise<void>((resolve) => this.#onIdle = resolve);
      if (this.readers.size > 0) {
        await Promise.all([...this.readers].map((reader) => reader.close()));
      }
      this.#directory.close();
      this.core.dependents.delete(this);
    })();
  }

  override get hasRules(): boolean {
    return this.rules.any;
  }

  override refusal(name: string, write: boolean, context: CallContext): Error | null {
    return this.rules.refusal(name, write, context);
  }

  /** Throws if a rule covers any of the real names that lead to what is to be changed. */
  requireWritable(trail: readonly string[], context: CallContext): void {
    for (const name of this.rules.any ? trail : []) {
      const refusal = this.refusal(name, true, context);
      if (refusal) throw refusal;
    }
  }

  /** Whether the kernel may resolve a whole path in one step, since nothing has to judge the names on the way. */
  #mayLeap(access: Access): boolean {
    return !this.rules.any && allowedThroughout(this.origin.ordinary, access);
  }

  lookup(context: CallContext): Lookup {
    return new Lookup(this.#directory, this.rules, context);
  }

  guardedPath(trail: readonly string[] | null, access: Access): string | null {
    return allowedThroughout(this.origin.ordinary, access) ? null : this.absoluteOf(trail!);
  }

  realOf(trail: readonly string[]): Routine<string> {
    return immediately(() => trail.join("/"));
  }

  realPath(context: CallContext): Routine<string> {
    return this.at({ follow: true, traced: true }, READING, context, ({ entry, trail }) => {
      if (entry === null) throw new IoError("ENOENT", context);
      return immediately(() => trail!.join("/") || ".");
    });
  }

  mkdirRecursive(mode: number, context: CallContext): Routine<void> {
    return mkdirRecursive(this, mode, context);
  }

  checkTarget(trail: readonly string[], target: string, context: CallContext): Routine<boolean> {
    checkRelative(target, context);
    return tryTarget(this, [...trail.slice(0, -1), ...namesIn(target)], context);
  }

  absoluteOf(trail: readonly string[]): string {
    return nodePath().resolve(this.origin.absolute, trail.join("/"));
  }

  /**
   * The key by which whole-file calls on one path are ordered. It is the same inside and outside a
   * Sandbox.
   */
  keyOf(path: string): string {
    return keyOf(`${this.origin.absolute}/${path}`);
  }

  /** Throws the runtime's own error unless it allows this access to what the names lead to. */
  authorize(trail: readonly string[] | null, access: Access, { path }: CallContext): void {
    if (trail === null || allowedThroughout(this.origin.ordinary, access)) return;
    authorizeBeneath(this.origin.ordinary, { path, absolute: this.absoluteOf(trail) }, access);
  }

  /**
   * Chooses the error for a path that could not be resolved. A missing path whose text leads out, or has
   * a name that a rule covers, is `ENOTCAPABLE`. The runtime's permission error comes first, because an
   * `ENOENT` would reveal what a denied directory holds.
   */
  explain(error: unknown, access: Access, context: CallContext): unknown {
    if (!(error instanceof IoError) || error.code === "ENOTCAPABLE") return error;
    const written = asWritten(context.path);
    this.authorize(written, access, context);
    const stoppedShort = error.code === "ENOENT" || error.code === "ENOTDIR";
    for (const name of stoppedShort && this.rules.any ? written ?? [] : []) {
      const refusal = this.refusal(name, access.write, context);
      if (refusal) return refusal;
    }
    return written === null && stoppedShort ? leadsOut(context) : error;
  }

  /**
   * Resolves a path, and checks the runtime's permission for it both as written and as resolved. The
   * check comes after the path is known to stay inside, so that Deno never prompts for something outside.
   */
  *locate(ending: Ending, access: Access, context: CallContext): Routine<Lookup> {
    const lookup = this.lookup(context);
    this.hold();
    try {
      const path = ending.enter ? `${context.path}/.` : context.path;
      if (!ending.traced && this.#mayLeap(access) && (yield* lookup.leapTo(path, ending))) {
        return lookup;
      }
      yield* lookup.goTo(path, ending);
      const [written, trail] = [asWritten(context.path), lookup.trail!];
      if (access.write) this.requireWritable(trail, context);
      if (written?.join("/") !== trail.join("/")) this.authorize(written, access, context);
      this.authorize(trail, access, context);
      return lookup;
    } catch (error) {
      const reached = lookup.trail;
      lookup.close();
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

  override *list(context: CallContext): Routine<Listing> {
    return (yield* this.listInOneStep(context)) ?? (yield* super.list(context));
  }

  /** Whether `listInOneStep` can be expected to work, and to wait for no server. */
  get listsQuickly(): boolean {
    if (!this.#directory.listBeneath || this.rules.any) return false;
    return this.#isLocal ??= storageOfPath(this.origin.absolute) !== "other";
  }

  /** Has `openat2` resolve the whole path. It gives nothing if the path must be resolved name by name. */
  *listInOneStep(context: CallContext): Routine<Listing | undefined> {
    if (!this.#directory.listBeneath || !this.#mayLeap(READING)) return;
    try {
      return yield* this.#directory.listBeneath(context.path, context);
    } catch (error) {
      throw this.explain(error, READING, context);
    }
  }

  /** As `locate`, for as long as `wait` allows. */
  locateWithin(wait: Wait, ending: Ending, access: Access, context: CallContext): Routine<Lookup> {
    return within(wait, this.locate(ending, access, context), (late) => late.close());
  }

  /**
   * Makes `wait` fail once the Sandbox is closed. An open of a FIFO could otherwise hold up `close` for
   * ever.
   */
  guard(wait: Wait, context: CallContext): void {
    wait.guard = () => this.requireOpen(context);
  }

  cachedInfo(context: CallContext, follow: boolean, access: Access): FileInfo | null {
    if (!this.origin.ordinary || !this.#mayLeap(access)) return null;
    try {
      return this.#directory.cachedInfo?.(context.path, follow, context) ?? null;
    } catch (error) {
      throw this.explain(error, access, context);
    }
  }

  /** Opens a file for a Handle, whose `chmod` and `utime` are then refused wherever those on the path would be. */
  *openChannel(flags: OpenFlags, context: CallContext, wait: Wait): Routine<Channel> {
    let trail: readonly string[] | null = null;
    const open = (): Routine<Descriptor | null> =>
      this.open(flags, context, wait, undefined, (found) => trail = found);
    const channel = yield* this.core.open(wait, open);
    channel.authorizeChange = () => {
      if (!this.writable) throw leadsOut(context, "the sandbox is read-only");
      this.requireWritable(trail ?? [], context);
      // `trail` is null if the kernel resolved the path. That happens only with no rules, so none is
      // missed.
      this.authorize(trail ?? asWritten(context.path), WRITING, context);
    };
    return channel;
  }

  *open(
    flags: OpenFlags,
    context: CallContext,
    wait: Wait,
    whole?: WholeFile,
    onResolved?: (trail: readonly string[] | null) => void,
  ): Routine<Descriptor | null> {
    this.guard(wait, context);
    if (this.#directory.openBeneath && this.#mayLeap(flags)) {
      try {
        const descriptor = yield* this.#directory.openBeneath(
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
      const lookup = yield* this.locateWithin(wait, ending, flags, context);
      onResolved?.(lookup.trail);
      try {
        return yield* lookup.directory.open(lookup.name, flags, context, wait, whole);
      } catch (error) {
        // The name has become a link since it was inspected.
        if (!hasCode(error, "ELOOP") || tries === MOST_SYMLINKS) throw error;
      } finally {
        lookup.close();
      }
    }
  }
}
