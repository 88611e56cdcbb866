/**
 * How a path becomes a name in a directory. The calls on names and trees are written once over this:
 * `HostResolver` resolves as the OS does, and a Sandbox's resolver keeps every path beneath its directory.
 */
import { withCallers } from "../base/callers.ts";
import type { FileInfo, Path } from "../base/types.ts";
import type { Core } from "../engine/core.ts";
import { block, type Routine } from "../os/calls/routine.ts";
import type { CallContext, Directory, Entry, Listing } from "../os/directory.ts";
import type { Access } from "../runtime/permissions.ts";
import type { Wait } from "../runtime/wait.ts";
import { type Permit, withPermit } from "./descriptor_limit.ts";

export const READING: Access = { read: true, write: false };
export const WRITING: Access = { read: false, write: true };

/** What is done with the last name of a path. */
export interface Ending {
  /** A link there is followed. */
  readonly follow: boolean;
  /** A file may be made there. */
  readonly create?: boolean;
  /** It is a directory to go into, so the place's name is `.`. */
  readonly enter?: boolean;
  /** The caller needs `Place.trail`, so the path may not be left to the kernel to resolve in one step. */
  readonly traced?: boolean;
}

export const THE_NAME_ITSELF: Ending = { follow: false };
export const WHERE_IT_LEADS: Ending = { follow: true };
export const INSIDE_IT: Ending = { follow: false, enter: true };

/** Where a path has led. Its directory is held until `close`. */
export interface Place {
  readonly directory: Directory;
  /** What the methods of `directory` take. */
  readonly name: string;
  /** False if the path ends in `.` or `..`, or is a root. */
  readonly named: boolean;
  /** Whether a separator follows the last name. The OS then wants a directory there. */
  readonly slash: boolean;
  /** What has the name, or null for nothing, if resolving the path has found that out. */
  readonly entry?: Exclude<Entry, { kind: "link" }> | null;
  /** The names from the resolver's root to `name`. It is null if the kernel has resolved the path in one step. */
  readonly trail: readonly string[] | null;
  close(): void;
}

/** A call on names whose arguments have been checked. It may be attempted again until its permit is committed. */
export interface NameCall<Value> {
  readonly wait: Wait;
  attempt(permit: Permit): Routine<Value>;
}

export abstract class Resolver {
  readonly core: Core;
  /** Listings and walks that are open between the steps of a caller's loop. They close with the resolver. */
  readonly readers: Set<{ close(): unknown }> = new Set();

  constructor(core: Core) {
    this.core = core;
  }

  /** Checks a path, and makes every refusal that needs no look at the file system. */
  abstract context(syscall: string, path: Path, write: boolean): CallContext;
  /** Resolves the context's path, and passes the runtime's permission check. The caller closes the place. */
  abstract locate(ending: Ending, access: Access, context: CallContext): Routine<Place>;
  /** Describes a path from the kernel's caches, throws if they know that it is missing, or gives null. */
  abstract cachedInfo(context: CallContext, follow: boolean, access: Access): FileInfo | null;
  abstract realPath(context: CallContext): Routine<string>;
  abstract mkdirRecursive(mode: number, context: CallContext): Routine<void>;
  /** Throws unless a symlink at `trail` may have this target, and says whether a directory is known to be there. */
  abstract checkTarget(
    trail: readonly string[],
    target: string,
    context: CallContext,
  ): Routine<boolean>;
  /**
   * Gives null if the runtime's permission flags allow this access to everything beneath `trail`. Otherwise
   * it gives the absolute path, and the caller must check each entry beneath it.
   */
  abstract guardedPath(trail: readonly string[] | null, access: Access): string | null;

  /** A trail as a path with no links in it, as far as it exists, and with `/` between its names. */
  abstract realOf(trail: readonly string[], context: CallContext): Routine<string>;

  /** Whether `refusal` can give anything but null. */
  get hasRules(): boolean {
    return false;
  }

  /** The refusal of a name by a rule, or null if it may be used like this. */
  refusal(_name: string, _write: boolean, _context: CallContext): Error | null {
    return null;
  }

  requireOpen(context: CallContext): void {
    this.core.requireOpen(context.syscall, context.path);
  }

  /** Keeps the resolver's `close` waiting until `release`. */
  hold(): void {}
  release(): void {}

  /** As `locate`, and holds the place for as long as `use` takes. */
  *at<Value>(
    ending: Ending,
    access: Access,
    context: CallContext,
    use: (place: Place) => Routine<Value>,
  ): Routine<Value> {
    const place = yield* this.locate(ending, access, context);
    try {
      return yield* use(place);
    } finally {
      place.close();
    }
  }

  /** Opens the listing of the directory that the context's path leads to. */
  list(context: CallContext): Routine<Listing> {
    return this.at(INSIDE_IT, READING, context, ({ directory }) => directory.list(context));
  }

  /** Runs a call without blocking the event loop. Any number may be started at once. */
  async start<Value>(describe: (resolver: this) => NameCall<Value>): Promise<Value> {
    const routine = this.#routineOf(describe(this));
    this.hold();
    try {
      return await this.core.start(routine, false);
    } catch (error) {
      throw withCallers(error);
    } finally {
      this.release();
    }
  }

  /** Runs a call on this thread. */
  block<Value>(call: NameCall<Value>): Value {
    return block(this.#routineOf(call));
  }

  #routineOf<Value>(call: NameCall<Value>): Routine<Value> {
    return withPermit(this.core, call.wait, (permit) => (call.wait.check(), call.attempt(permit)));
  }
}
