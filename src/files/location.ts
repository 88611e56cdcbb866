/** Where a whole-file call reads or writes: a path, or a name inside a Sandbox. */
import { checkOpenMode, type OpenFlags, type Target } from "../base/arguments.ts";
import { IoError } from "../base/errors.ts";
import { fromRuntime } from "../base/runtime_errors.ts";
import type { Core } from "../engine/core.ts";
import type { Attributes, Descriptor, WholeFile } from "../os/descriptor.ts";
import type { CallContext, Directory } from "../os/directory.ts";
import { checkReplaceable, keyOf } from "../os/paths.ts";
import { recover, type Routine } from "../os/calls/routine.ts";
import { directoryOf, followSymlinks } from "../os/symlinks.ts";
import { authorize, READING_AND_WRITING } from "../runtime/permissions.ts";
import type { Wait } from "../runtime/wait.ts";
import { WRITING } from "./resolver.ts";

export interface Location {
  /** For messages. */
  readonly path: string;
  /**
   * The key by which calls on one path are kept in order. It is the same for two spellings of a path, but
   * not for two paths that meet through a symlink.
   */
  readonly key: string;
  readonly core: Core;
  /**
   * Opens the file. `whole` describes the read, write or copy that is to follow, which the open may do
   * itself. If it has done all of that and closed the file, it gives null.
   */
  open(flags: OpenFlags, wait: Wait, whole?: WholeFile): Routine<Descriptor | null>;
  /** The name that an atomic write replaces, which is where a symlink leads if it is to `follow` one. */
  findName(wait: Wait, follow: boolean): Routine<FinalName>;
}

/** A name that is no symlink, in a directory that is held until `close`. */
export interface FinalName {
  readonly directory: Directory;
  readonly name: string;
  readonly context: CallContext;
  /** What has the name now. */
  readonly existing: (Attributes & { isFile: boolean }) | null;
  /** Throws unless the runtime would allow this other name to be made and renamed over it. */
  authorize(temporary: string): void;
  close(): void;
}

export const FOR_READING: OpenFlags = /* @__PURE__ */ checkOpenMode({});

/** A path outside any Sandbox. */
export class PathLocation implements Location {
  readonly path: string;
  readonly key: string;
  readonly core: Core;
  readonly #target: Target;

  constructor(target: Target, core: Core) {
    this.path = target.path;
    this.key = keyOf(target.absolute);
    this.core = core;
    this.#target = target;
  }

  open(flags: OpenFlags, wait: Wait, whole?: WholeFile): Routine<Descriptor | null> {
    return this.core.backend.system.open(this.#target, flags, wait, whole);
  }

  *findName(_: Wait, follow: boolean): Routine<FinalName> {
    const { path } = this;
    const context = { syscall: "open", path };
    const judged = authorize(this.#target, WRITING);
    checkReplaceable(judged, context);
    const [final, stats] = yield* recover(followSymlinks(judged, path, follow), (error) => {
      throw fromRuntime(error, "open", path);
    });
    const parent = directoryOf(final);
    const name = final.slice(parent.length) || ".";
    if (name === "." && !stats) throw new IoError("ENOENT", context);
    const directory = yield* this.core.backend.system.openDirectory(parent || ".", context);
    return {
      directory,
      name,
      context,
      existing: stats &&
        { isFile: stats.isFile(), mode: stats.mode, uid: stats.uid, gid: stats.gid },
      authorize(temporary) {
        for (const absolute of [final, parent + temporary]) {
          authorize({ path, absolute }, READING_AND_WRITING);
        }
      },
      close: () => directory.close(),
    };
  }
}
