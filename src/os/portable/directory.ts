/**
 * A directory without FFI. The runtimes have no `openat`, so it is only a path. If another process
 * replaces a name by a link after it was inspected, that link is followed. This thread's own renames and
 * links cannot do that: they take `nameLock` exclusively, and later calls check their paths again.
 */
import type { OpenFlags } from "../../base/arguments.ts";
import { hasCode, IoError, type IoErrorDetails, needsFfi } from "../../base/errors.ts";
import { nodePath } from "../../base/globals.ts";
import { os } from "../../base/platform.ts";
import { fromRuntime } from "../../base/runtime_errors.ts";
import type { Times } from "../../base/times.ts";
import type { DirEntry, FileInfo } from "../../base/types.ts";
import { mayBeLossy } from "../../base/utf8.ts";
import { runtime } from "../../runtime/current.ts";
import {
  fsCall,
  infoOfStats,
  type NodeDirent,
  nodeFs,
  timeForUtimes,
} from "../../runtime/node_fs.ts";
import type { Wait } from "../../runtime/wait.ts";
import type { Descriptor } from "../descriptor.ts";
import {
  type CallContext,
  type Directory,
  type Entry,
  entryOf,
  type Listing,
  notLink,
  notUtf8,
  unlessMissing,
} from "../directory.ts";
import { retryRename } from "../rename_retry.ts";
import { either, needsEventLoop, recover, type Routine } from "../calls/routine.ts";
import type { System } from "../system.ts";
import { nameLock } from "./name_lock.ts";

/** Failures are the runtime's own errors. */
export function realPathOf(absolute: string): Routine<string> {
  const fs = nodeFs();
  return either(() => fs.promises.realpath(absolute), () => fs.realpathSync.native(absolute));
}

/** Deno throws `InvalidData` for a target that is not UTF-8, where the other runtimes replace its bytes. */
export function readLink(path: string, details: IoErrorDetails): Routine<string> {
  return recover(fsCall("readlink", path), (error) => {
    throw (error as Error).name === "InvalidData" ? notUtf8(details) : error;
  });
}

/** Runs a routine, and rethrows as an `IoError` each error of the runtime that has an error number. */
export function restated<Value>(
  { syscall, path }: IoErrorDetails,
  routine: Routine<Value>,
): Routine<Value> {
  return recover(routine, (error) => {
    throw fromRuntime(error, syscall, path);
  });
}

/** Runs `check` and then `use`, with the name lock held. Neither has started before that. */
function* locked<Value>(
  exclusive: boolean,
  context: CallContext,
  check: Routine<unknown>,
  use: Routine<Value>,
): Routine<Value> {
  const release = yield* nameLock.acquire(exclusive, context);
  try {
    yield* restated(context, check);
    return yield* restated(context, use);
  } finally {
    release();
  }
}

function dirEntryOf(entry: NodeDirent): DirEntry {
  const [isFile, isDirectory] = [entry.isFile(), entry.isDirectory()];
  return { name: entry.name, isFile, isDirectory, isSymlink: entry.isSymbolicLink() };
}

async function* entriesOf(path: string): AsyncGenerator<DirEntry, void> {
  const { readDir } = runtime.files;
  if (readDir) { for await (const entry of readDir(path)) yield { ...entry }; }
  else for await (const entry of await nodeFs().promises.opendir(path)) yield dirEntryOf(entry);
}

/** How many entries an asynchronous listing gives at once. A blocking one gives them all. */
const BATCH = 64;

/** The path is used only until this returns. */
function* listingOf(path: string, context: CallContext): Routine<Listing> {
  let rest: AsyncGenerator<DirEntry, void> | undefined;
  const take = async (): Promise<DirEntry[]> => {
    const entries: DirEntry[] = [];
    for (let step; entries.length < BATCH && !(step = await rest!.next()).done;) {
      entries.push(step.value);
    }
    return entries;
  };
  const first = yield* either(
    () => (rest = entriesOf(path), take()),
    () => nodeFs().readdirSync(path, { withFileTypes: true }).map(dirEntryOf),
  );
  return {
    *read(): Routine<DirEntry[] | null> {
      if (first.length > 0) return first.splice(0);
      if (!rest) return null;
      const entries = yield* restated(
        context,
        either(take, () => {
          throw needsEventLoop(context.syscall, context.path);
        }),
      );
      return entries.length > 0 ? entries : null;
    },
    close: () => void rest?.return().catch(() => {}),
  };
}

/** A name to look up, to learn whether a directory may be searched. It does not have to exist. */
const ANY_NAME = ".overlapped-io-search";

/** What `link` gives on a file system without hard links. libuv's word for it on FAT is `EISDIR`. */
const NO_HARD_LINKS = [
  "EPERM",
  "ENOTSUP",
  "ENOSYS",
  ...os === "windows" ? ["EISDIR", "EINVAL"] : [],
];

/** Where a directory was found. */
interface Place {
  /** The directory that it was entered from. */
  readonly parent: PortableDirectory | null;
  /** Its path with no links in it, or null if that cannot be had. */
  readonly real: string | null;
  readonly ino: number;
}

class PortableDirectory implements Directory {
  readonly needsSync = os !== "windows";
  readonly renamesAsPosix = os !== "windows";
  /** With a final separator. */
  readonly #prefix: string;
  readonly #system: System;
  readonly #place: Place;
  /** The lock's generation when the path was last known to lead where it did at first. */
  #checkedAt = nameLock.generation;
  /** What `inspect` last found, which saves a second look. */
  #inspected: { name: string; generation: number; info: FileInfo | null } | null = null;

  constructor(absolute: string, place: Place, system: System) {
    const { sep } = nodePath();
    this.#prefix = absolute.endsWith(sep) ? absolute : absolute + sep;
    this.#place = place;
    this.#system = system;
  }

  #pathOf(name: string): string {
    return name === "." ? this.#prefix : this.#prefix + name;
  }

  #realOf(name: string): string {
    return nodePath().normalize(`${this.#place.real ?? this.#prefix}/${name}`);
  }

  /** Fails if a rename or a new link has sent the path somewhere else. The lock is held. */
  *#check(context: CallContext): Routine<void> {
    if (this.#checkedAt === nameLock.generation) return;
    const { parent, real, ino } = this.#place;
    if (parent) yield* parent.#check(context);
    // The final separator is cut off, because with it `lstat` would follow a link.
    const stats = yield* parent
      ? fsCall("lstat", this.#prefix.slice(0, -1))
      : fsCall("stat", this.#prefix);
    // Inode numbers are reused, so the root, whose path may hold links, must also have the same real
    // path.
    const intact = stats.isDirectory() && stats.ino === ino &&
      (parent !== null || (yield* recover(realPathOf(this.#prefix), () => null)) === real);
    if (!intact) throw new IoError("ENOENT", { ...context, reason: "a directory has been moved" });
    this.#checkedAt = nameLock.generation;
  }

  /** Fails as `#check` does, or if a link has the name. Otherwise it tells what is there. */
  *#checkName(name: string, context: CallContext): Routine<FileInfo | null> {
    yield* this.#check(context);
    const last = this.#inspected;
    const info = last?.name === name && last.generation === nameLock.generation
      ? last.info
      : yield* unlessMissing(this.#lstat(name, context));
    if (info?.isSymlink) throw new IoError("ELOOP", context);
    return info;
  }

  /** Fails as `#check` does, in either directory, or if the name in `into` must stay as it is. */
  *#checkPut(into: PortableDirectory, name: string, context: CallContext): Routine<void> {
    yield* this.#check(context);
    yield* into.#check(context);
    if (nameLock.isPinned(into.#realOf(name))) {
      throw new IoError("EBUSY", { ...context, reason: "an open is waiting on a FIFO there" });
    }
  }

  #use<Value>(context: CallContext, use: Routine<Value>): Routine<Value> {
    return locked(false, context, this.#check(context), use);
  }

  /** For a call that would follow a link with the name. */
  #useName<Value>(name: string, context: CallContext, use: Routine<Value>): Routine<Value> {
    return locked(false, context, this.#checkName(name, context), use);
  }

  /** For a call that may put a link, or a directory that holds one, at a name in `into`. */
  #putAt(
    into: PortableDirectory,
    name: string,
    context: CallContext,
    put: Routine<void>,
  ): Routine<void> {
    return locked(true, context, this.#checkPut(into, name, context), put);
  }

  *#lstat(name: string, context: CallContext): Routine<FileInfo> {
    // The path of a Sandbox's own directory may end in a link.
    const look = fsCall(name === "." ? "stat" : "lstat", this.#pathOf(name), {
      bigint: context.nanoseconds === true,
    });
    return infoOfStats(yield* restated(context, look), context.nanoseconds);
  }

  *#inspect(name: string, context: CallContext): Routine<Entry | null> {
    const info = yield* unlessMissing(this.#lstat(name, context));
    if (info?.isSymlink) {
      const target = yield* readLink(this.#pathOf(name), context);
      if (mayBeLossy(target)) throw notUtf8(context);
      return { kind: "link", target };
    }
    this.#inspected = { name, generation: nameLock.generation, info };
    return info && entryOf(info);
  }

  inspect(name: string, context: CallContext): Routine<Entry | null> {
    return unlessMissing(this.#use(context, this.#inspect(name, context)));
  }

  lstat(name: string, context: CallContext): Routine<FileInfo> {
    return this.#use(context, this.#lstat(name, context));
  }

  *readLink(name: string, context: CallContext): Routine<string> {
    const entry = yield* this.inspect(name, context);
    if (entry?.kind === "link") return entry.target;
    throw entry ? notLink(context) : new IoError("ENOENT", context);
  }

  list(context: CallContext): Routine<Listing> {
    return this.#use(context, listingOf(this.#prefix, context));
  }

  chmod(name: string, mode: number, context: CallContext): Routine<void> {
    return this.#useName(name, context, fsCall("chmod", this.#pathOf(name), mode));
  }

  utime(name: string, { atime, mtime }: Times, context: CallContext): Routine<void> {
    return this.#useName(
      name,
      context,
      fsCall("utimes", this.#pathOf(name), timeForUtimes(atime), timeForUtimes(mtime)),
    );
  }

  enter(name: string, context: CallContext): Routine<Directory> {
    return this.#use(context, this.#enter(name, context));
  }

  *#enter(name: string, context: CallContext): Routine<Directory> {
    if (name === ".") {
      // Looking up `.` must fail without search permission. A runtime may drop `.` from the path, so
      // another name is looked up instead.
      yield* unlessMissing(this.#lstat(ANY_NAME, context));
      return new PortableDirectory(this.#prefix, this.#place, this.#system);
    }
    const { isDirectory, ino } = yield* this.#lstat(name, context);
    if (!isDirectory) throw new IoError("ENOTDIR", context);
    const place = { parent: this, real: this.#realOf(name), ino };
    return new PortableDirectory(this.#pathOf(name), place, this.#system);
  }

  *open(name: string, flags: OpenFlags, context: CallContext, wait: Wait): Routine<Descriptor> {
    // If a link has the name, the runtime's permission check would resolve it, and its error would reveal
    // something about the target. So `EEXIST` is given before the runtime is asked.
    if (flags.createNew && (yield* this.inspect(name, context))) {
      throw new IoError("EEXIST", context);
    }
    let release = yield* nameLock.acquire(false, context);
    try {
      const info = yield* restated(context, this.#checkName(name, context));
      if (info && !info.isFile && !info.isDirectory) {
        // The open of a FIFO may never end, and must not hold up every rename.
        const unpin = nameLock.pin(this.#realOf(name));
        release();
        release = unpin;
      }
      const target = { path: context.path, absolute: this.#pathOf(name) };
      return this.#guarded((yield* this.#system.open(target, flags, wait))!, name, context);
    } finally {
      // An open that timed out or was aborted may still be resolving the path, so the release waits for
      // it.
      if (wait.abandoned) wait.abandoned.then(release);
      else release();
    }
  }

  /** Without FFI the mode, the times and the owner of an open file are set by its path. */
  #guarded(descriptor: Descriptor, name: string, context: CallContext): Descriptor {
    const { setMode, setTimes, setOwner } = descriptor;
    descriptor.setMode = (...args) => this.#useName(name, context, setMode.apply(descriptor, args));
    descriptor.setTimes = (...args) =>
      this.#useName(name, context, setTimes.apply(descriptor, args));
    descriptor.setOwner = setOwner &&
      ((...args) => this.#useName(name, context, setOwner.apply(descriptor, args)));
    return descriptor;
  }

  mkdir(name: string, mode: number, context: CallContext): Routine<void> {
    return this.#use(context, fsCall("mkdir", this.#pathOf(name), mode));
  }

  remove(name: string, isDirectory: boolean, context: CallContext): Routine<void> {
    return this.#use(context, fsCall(isDirectory ? "rmdir" : "unlink", this.#pathOf(name)));
  }

  removeUnlisted(name: string, context: CallContext): Routine<void> {
    return this.#useName(name, context, fsCall("rm", this.#pathOf(name), { recursive: true }));
  }

  *rename(
    from: string,
    to: string,
    replace: boolean,
    context: CallContext,
    into: Directory = this,
  ): Routine<void> {
    const other = into as PortableDirectory;
    if (replace) {
      const paths = [this.#pathOf(from), other.#pathOf(to)] as const;
      return yield* retryRename(() => this.#putAt(other, to, context, fsCall("rename", ...paths)));
    }
    // The runtimes' `rename` always replaces, and `link` never does.
    yield* recover(this.link(from, into, to, context), (error) => {
      if (!hasCode(error, ...NO_HARD_LINKS)) throw error;
      const what = "where hard links are refused, a rename that must not replace";
      throw needsFfi(context.syscall, what, context.path);
    });
    yield* this.remove(from, false, context);
  }

  link(from: string, into: Directory, to: string, context: CallContext): Routine<void> {
    const other = into as PortableDirectory;
    return this.#putAt(other, to, context, this.#link(from, other, to, context));
  }

  *#link(from: string, into: PortableDirectory, to: string, context: CallContext): Routine<void> {
    const { isSymlink, isDirectory } = yield* this.#lstat(from, context);
    if (yield* unlessMissing(into.#lstat(to, context))) throw new IoError("EEXIST", context);
    if (isDirectory) throw new IoError("EPERM", context);
    // Except on Linux, `link` may follow a symlink, and so give a file outside the Sandbox a name inside
    // it.
    if (isSymlink && os !== "linux") {
      throw needsFfi(context.syscall, "a hard link to a symlink", context.path);
    }
    yield* fsCall("link", this.#pathOf(from), into.#pathOf(to));
  }

  symlink(target: string, name: string, toDirectory: boolean, context: CallContext): Routine<void> {
    const type = toDirectory ? "dir" : "file";
    return this.#putAt(this, name, context, fsCall("symlink", target, this.#pathOf(name), type));
  }

  close(): void {}
}

/** `system` opens the files in it. */
export function* openPortableDirectory(
  absolute: string,
  context: CallContext,
  system: System,
): Routine<Directory> {
  const release = yield* nameLock.acquire(false, context);
  try {
    const stats = yield* restated(context, fsCall("stat", absolute));
    if (!stats.isDirectory()) throw new IoError("ENOTDIR", context);
    const real = yield* recover(realPathOf(absolute), () => null);
    return new PortableDirectory(absolute, { parent: null, real, ino: stats.ino }, system);
  } finally {
    release();
  }
}
