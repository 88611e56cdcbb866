/** Paths outside any Sandbox. The OS resolves them, once the runtime's permission flags have allowed them. */
import type { Target } from "../base/arguments.ts";
import { hasCode, IoError } from "../base/errors.ts";
import { nodePath } from "../base/globals.ts";
import type { FileInfo, Path } from "../base/types.ts";
import { immediately, mapped, recover, type Routine } from "../os/calls/routine.ts";
import type { CallContext, Listing } from "../os/directory.ts";
import { namesIn, splitEnd, targetOf } from "../os/paths.ts";
import { directoryOf } from "../os/symlinks.ts";
import {
  type Access,
  allowedThroughout,
  authorizeName,
  isOrdinaryDirectory,
} from "../runtime/permissions.ts";
import { type Ending, type Place, READING, Resolver, WRITING } from "./resolver.ts";

/** Its path is fixed at the time of the call, so that a later `chdir` cannot change what it names. */
type HostContext = CallContext & Target;

export class HostResolver extends Resolver {
  context(syscall: string, given: Path): HostContext {
    const { path, absolute } = targetOf(given);
    const context = { syscall, path, absolute };
    this.requireOpen(context);
    if (path === "") throw new IoError("ENOENT", context);
    return context;
  }

  *locate(ending: Ending, access: Access, context: CallContext): Routine<Place> {
    const follow = ending.follow || ending.enter === true;
    const judged = authorizeName(context as HostContext, access, follow);
    const { bare, named } = splitEnd(judged);
    const paths = this.core.backend.system.paths(follow);
    const directory = ending.enter ? yield* paths.enter(judged, context) : paths;
    return {
      directory,
      // Given "link/", the OS follows the link even for `lstat`. So the separator is cut off the name, and
      // `slash` tells the caller that it was there.
      name: ending.enter ? "." : follow ? judged : bare,
      named,
      slash: !follow && bare !== judged,
      get trail(): string[] {
        return [bare];
      },
      close: () => directory.close(),
    };
  }

  override *list(context: CallContext): Routine<Listing> {
    const paths = this.core.backend.system.paths(true);
    const listing = paths.listBeneath &&
      (yield* paths.listBeneath(authorizeName(context as HostContext, READING, true), context));
    return listing ?? (yield* super.list(context));
  }

  cachedInfo(context: CallContext, follow: boolean, access: Access): FileInfo | null {
    const paths = this.core.backend.system.paths(follow);
    if (!paths.cachedInfo) return null;
    return paths.cachedInfo(authorizeName(context as HostContext, access, follow), follow, context);
  }

  realPath(context: CallContext): Routine<string> {
    return this.core.backend.system.realPath(
      authorizeName(context as HostContext, READING, true),
      context,
    );
  }

  /** Tries `mkdir` on the whole path first, and goes up only on ENOENT, since most parents usually exist. */
  *mkdirRecursive(mode: number, context: CallContext): Routine<void> {
    const paths = this.core.backend.system.paths(true);
    const missing = [splitEnd(authorizeName(context as HostContext, WRITING, false)).bare];
    for (let parentExists = false; missing.length > 0;) {
      const path = missing.at(-1)!;
      try {
        yield* paths.mkdir(path, mode, context);
      } catch (error) {
        const parent = splitEnd(directoryOf(path)).bare;
        if (hasCode(error, "ENOENT") && !parentExists && parent !== "" && parent !== path) {
          missing.push(parent);
          continue;
        }
        // A directory that exists is no failure, whatever the error. It is not always EEXIST: a read-only
        // file system and the root of a Windows drive give others.
        const info = yield* recover(paths.lstat(path, context), () => null);
        if (!info?.isDirectory) throw error;
      }
      missing.pop();
      parentExists = true;
    }
  }

  /** Any target is allowed. Only Windows has to be told what kind of thing it is. */
  checkTarget(trail: readonly string[], target: string, context: CallContext): Routine<boolean> {
    const paths = this.core.backend.system.paths(true);
    if (paths.renamesAsPosix) return immediately(() => false);
    const path = nodePath().resolve(...trail, "..", target);
    return recover(mapped(paths.lstat(path, context), (info) => info.isDirectory), () => false);
  }

  *realOf([path]: readonly string[], context: CallContext): Routine<string> {
    const real = (of: string): Routine<string | null> =>
      recover(this.core.backend.system.realPath(of, context), () => null);
    const parent = directoryOf(path);
    const found = (yield* real(path)) ??
      `${(yield* real(parent)) ?? parent}/${path.slice(parent.length)}`;
    return namesIn(found).join("/");
  }

  guardedPath(trail: readonly string[] | null, access: Access): string | null {
    const absolute = trail!.join("/");
    const ordinary = namesIn(absolute).length > 0 && isOrdinaryDirectory(absolute);
    return allowedThroughout(ordinary, access) ? null : absolute;
  }
}
