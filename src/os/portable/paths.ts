/** Whole paths through the runtime's own calls, which follow links on the way and make their own permission checks. */
import type { OpenFlags } from "../../base/arguments.ts";
import { IoError } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import type { Times } from "../../base/times.ts";
import type { FileInfo } from "../../base/types.ts";
import { mayBeLossy } from "../../base/utf8.ts";
import { fsCall, infoOfStats, timeForUtimes } from "../../runtime/node_fs.ts";
import type { Wait } from "../../runtime/wait.ts";
import type { Routine } from "../calls/routine.ts";
import type { Descriptor } from "../descriptor.ts";
import { type CallContext, type Directory, notUtf8 } from "../directory.ts";
import { retryRename } from "../rename_retry.ts";
import { directoryOf } from "../symlinks.ts";
import type { System } from "../system.ts";
import { readLink, realPathOf, restated } from "./directory.ts";

/** `RuntimePaths` takes whole paths and is no real directory, so nothing may inspect or list through it. */
function notADirectory(): never {
  throw new TypeError("whole paths are no directory");
}

export class RuntimePaths implements Directory {
  readonly needsSync = os !== "windows";
  readonly renamesAsPosix = os !== "windows";
  readonly inspect = notADirectory;
  readonly list = notADirectory;
  readonly #system: System;
  readonly #follows: boolean;

  constructor(system: System, follows: boolean) {
    this.#system = system;
    this.#follows = follows;
  }

  *lstat(path: string, context: CallContext): Routine<FileInfo> {
    const look = fsCall(this.#follows ? "stat" : "lstat", path, {
      bigint: context.nanoseconds === true,
    });
    return infoOfStats(yield* restated(context, look), context.nanoseconds);
  }

  *readLink(path: string, context: CallContext): Routine<string> {
    const target = yield* restated(context, readLink(path, context));
    if (mayBeLossy(target)) throw notUtf8(context);
    return target;
  }

  chmod(path: string, mode: number, context: CallContext): Routine<void> {
    return restated(context, fsCall("chmod", path, mode));
  }

  utime(path: string, { atime, mtime }: Times, context: CallContext): Routine<void> {
    const name = this.#follows ? "utimes" : "lutimes";
    return restated(context, fsCall(name, path, timeForUtimes(atime), timeForUtimes(mtime)));
  }

  *enter(path: string, context: CallContext): Routine<Directory> {
    if (!this.#follows && (yield* this.lstat(path, context)).isSymlink) {
      throw new IoError("ELOOP", context);
    }
    return yield* this.#system.openDirectory(path, context);
  }

  open(
    absolute: string,
    flags: OpenFlags,
    { path }: CallContext,
    wait: Wait,
  ): Routine<Descriptor | null> {
    return this.#system.open({ path, absolute }, flags, wait);
  }

  mkdir(path: string, mode: number, context: CallContext): Routine<void> {
    return restated(context, fsCall("mkdir", path, mode));
  }

  remove(path: string, isDirectory: boolean, context: CallContext): Routine<void> {
    return restated(context, fsCall(isDirectory ? "rmdir" : "unlink", path));
  }

  removeUnlisted(path: string, context: CallContext): Routine<void> {
    return restated(context, fsCall("rm", path, { recursive: true }));
  }

  /** The runtimes' `rename` always replaces, so one that must not is left to the system's directories. */
  *rename(from: string, to: string, replace: boolean, context: CallContext): Routine<void> {
    if (replace) return yield* retryRename(() => restated(context, fsCall("rename", from, to)));
    const held: Directory[] = [];
    try {
      for (const path of [from, to]) {
        held.push(yield* this.#system.openDirectory(directoryOf(path), context));
      }
      const [name, newName] = [from, to].map((path) => path.slice(directoryOf(path).length));
      yield* held[0].rename(name, newName, false, context, held[1]);
    } finally {
      for (const directory of held) directory.close();
    }
  }

  link(from: string, _: Directory, to: string, context: CallContext): Routine<void> {
    return restated(context, fsCall("link", from, to));
  }

  symlink(target: string, path: string, toDirectory: boolean, context: CallContext): Routine<void> {
    return restated(context, fsCall("symlink", target, path, toDirectory ? "dir" : "file"));
  }

  close(): void {}
}

/** `System.realPath`, by the runtime. */
export function* runtimeRealPath(path: string, context: CallContext): Routine<string> {
  return yield* restated(context, realPathOf(path));
}
