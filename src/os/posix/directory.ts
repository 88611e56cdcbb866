/** A directory held by a descriptor, on the `at` calls and, on Linux, `openat2`. */
import type { OpenFlags } from "../../base/arguments.ts";
import { errnoOf } from "../../base/error_codes.ts";
import { hasCode, IoError, orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import type { Times } from "../../base/times.ts";
import type { FileInfo } from "../../base/types.ts";
import { decodeName } from "../../base/utf8.ts";
import type { Wait } from "../../runtime/wait.ts";
import { type Argument, type Link, Received } from "../calls/chain.ts";
import { allVolumesLocal } from "../darwin/volumes.ts";
import type { Descriptor, WholeFile } from "../descriptor.ts";
import {
  type CallContext,
  type Directory,
  type Entry,
  entryOf,
  type Listing,
  notLink,
  type PlainFile,
  unlessMissing,
} from "../directory.ts";
import { type Storage, storageOfMount } from "../linux/mounts.ts";
import { Resource, track, untrack } from "../linux/resources.ts";
import { mayCall } from "../linux/seccomp.ts";
import { call, chain, type Routine } from "../calls/routine.ts";
import { copyAttributes } from "./attributes.ts";
import { copyAll, lstatAll, unlinkAll } from "./batches.ts";
import { PosixListing } from "./dirents.ts";
import { openat2Call, openatCall } from "../calls/fd_calls.ts";
import { libc, syscall } from "../abi/libc.ts";
import { createNameless, giveName } from "./nameless.ts";
import { isRefusal } from "./nonblocking.ts";
import {
  isFinal,
  isLinkRefusal,
  openNow,
  openWith,
  PATH_ONLY,
  READING_BITS,
  type Route,
} from "./openat.ts";
import { ABI, DARWIN, FCHMODAT2, FREEBSD, LINUX, PATH_MAX, SYS } from "../abi/posix_abi.ts";
import { scratchStat, Stat, timespecsOf } from "../calls/stat.ts";

const IS_LINUX = os === "linux";
const HOLD = (IS_LINUX ? LINUX.O_PATH : ABI.O_RDONLY) | ABI.O_DIRECTORY | ABI.O_CLOEXEC;
/** Holds a directory that may be searched but not listed. Before macOS 13 it is refused all the same. */
const O_SEARCH = (os === "darwin" ? DARWIN : FREEBSD).O_EXEC | ABI.O_DIRECTORY |
  ABI.O_CLOEXEC;
const TO_LIST = READING_BITS | ABI.O_DIRECTORY;
/** `RESOLVE_NO_XDEV` keeps a lookup on this mount, because another may be one on which lookups block. */
const BENEATH = LINUX.RESOLVE_BENEATH | LINUX.RESOLVE_NO_MAGICLINKS | LINUX.RESOLVE_NO_XDEV;
/** What the links under /proc show when they stand for something that has no path. */
const PATHLESS = /^[a-z_]+:\[.*\]$|^anon_inode:/;

/**
 * It is asked each time, because a seccomp filter can be added later. With no arguments, an `openat2`
 * that exists and is allowed gives `EINVAL`.
 */
function hasOpenat2(): boolean {
  return IS_LINUX && mayCall(SYS.openat2) && syscall(SYS.openat2) === -errnoOf("EINVAL");
}

/**
 * After these errors of `openat2`, the caller resolves the path one name at a time to learn the cause.
 * `ELOOP` is a loop of symlinks or a magic link under /proc. `EXDEV` is a mount point or an escape.
 */
const NEEDS_WALK = ["ELOOP", "EXDEV"];
const needsWalk = (result: number): boolean =>
  result < 0 && NEEDS_WALK.some((code) => result === -errnoOf(code));

class PosixDirectory implements Directory {
  readonly needsSync = true;
  readonly renamesAsPosix = true;
  readonly #fd: number;
  #mount: number | undefined;
  /**
   * Counts the owner and each call under way. The descriptor is closed only at 0, because a call on
   * another thread could otherwise act on a different directory that has been given its number.
   */
  #users = 1;
  readonly #tracked: number;

  /** These are 0 only for whole paths whose last link is to be followed. */
  readonly #noFollow: number;
  readonly #atNoFollow: number;

  /** With `AT_FDCWD` for `fd`, its names are whole paths. */
  constructor(fd: number, follows = false) {
    this.#fd = fd;
    this.#noFollow = follows ? 0 : ABI.O_NOFOLLOW;
    this.#atNoFollow = follows ? 0 : ABI.AT_SYMLINK_NOFOLLOW;
    this.#tracked = fd < 0 ? 0 : track(Resource.descriptor, fd);
  }

  *inspect(name: string, context: CallContext): Routine<Entry | null> {
    const info = yield* unlessMissing(this.lstat(name, context));
    if (!info?.isSymlink) return info && entryOf(info);
    // The name may have been removed or replaced since the `lstat`. It is then reported as a link to
    // itself, which makes the caller look at it again.
    const target = (yield* unlessMissing(this.#targetOf(name, context))) ?? name;
    return { kind: "link", target: PATHLESS.test(target) && !this.#isLocal() ? "/" : target };
  }

  *lstat(name: string, context: CallContext): Routine<FileInfo> {
    const cached = this.cachedInfo(name, this.#noFollow === 0, context);
    if (cached) return cached;
    const stat = new Stat();
    orThrow(yield* this.#load(stat, name), context.syscall, context.path);
    return stat.toFileInfo(context.nanoseconds);
  }

  /** Looking up `.` would need permission to search the directory. */
  #load(stat: Stat, name: string): Routine<number> {
    return this.#call(
      name === "." ? stat.call(this.#fd) : stat.callAt(this.#fd, name, this.#atNoFollow),
    );
  }

  cachedInfo(path: string, follow: boolean, context: CallContext): FileInfo | null {
    const fd = this.#openNow(path, PATH_ONLY | (follow ? 0 : ABI.O_NOFOLLOW));
    if (fd === -errnoOf("ENOENT")) throw new IoError("ENOENT", context);
    if (fd < 0) return null;
    // What the kernel has at hand of a network file system can be out of date.
    const fresh = scratchStat.loadCached(fd) === 0 &&
      storageOfMount(scratchStat.mountId) !== "other";
    libc.close(fd);
    return fresh ? scratchStat.toFileInfo(context.nanoseconds) : null;
  }

  *readLink(name: string, context: CallContext): Routine<string> {
    const target = name === "." ? null : yield* this.#targetOf(name, context);
    if (target === null) throw notLink(context);
    return target;
  }

  /** Gives null if it is no link. */
  *#targetOf(name: string, context: CallContext): Routine<string | null> {
    const into = new Received(PATH_MAX);
    const length = yield* this.#call({
      name: "readlinkat",
      args: [this.#fd, name, into, into.size],
    });
    if (length === -errnoOf("EINVAL")) return null;
    return orThrow(length, context.syscall, context.path) === 0 ? "" : decodeName(into.bytes!);
  }

  *list(context: CallContext): Routine<Listing> {
    const open = (after: Link[]): Routine<number[]> => this.#openName(".", TO_LIST, 0, after);
    const listing = new PosixListing(open, adopt, context);
    orThrow(yield* listing.start(), context.syscall, context.path);
    return listing;
  }

  *chmod(name: string, mode: number, context: CallContext): Routine<void> {
    if (!IS_LINUX || this.#noFollow === 0) {
      return yield* this.#change(context, "fchmodat", name, mode, this.#atNoFollow);
    }
    // Linux's fchmodat always follows a symlink. So the name is opened with O_PATH, which needs no
    // permission on the file and does not open a FIFO or a device, and the mode is set through that
    // descriptor.
    const fd = name === "." ? this.#fd : yield* this.#hold(name, PATH_ONLY, context);
    const tracked = name === "." ? 0 : track(Resource.descriptor, fd);
    try {
      orThrow(scratchStat.loadCached(fd), context.syscall, context.path);
      if (scratchStat.type === ABI.S_IFLNK) throw new IoError("ELOOP", context);
      let result = yield* call({
        name: "fchmodat",
        args: [ABI.AT_FDCWD, `/proc/self/fd/${fd}`, mode, 0],
      });
      if (result === -errnoOf("ENOENT")) {
        const link = {
          name: "fchmodat2",
          number: FCHMODAT2,
          args: [fd, "", mode, LINUX.AT_EMPTY_PATH],
        };
        result = mayCall(FCHMODAT2) ? yield* call(link) : -errnoOf("ENOSYS");
      }
      if (result === -errnoOf("ENOSYS")) {
        throw new IoError("ENOTSUP", { ...context, reason: "it needs /proc, or Linux 6.6" });
      }
      orThrow(result, context.syscall, context.path);
    } finally {
      untrack(tracked);
      if (name !== ".") libc.close(fd);
    }
  }

  utime(name: string, times: Times, context: CallContext): Routine<void> {
    const args = [name, timespecsOf(times), this.#atNoFollow];
    return this.#change(context, "utimensat", ...args);
  }

  *enter(name: string, context: CallContext): Routine<Directory> {
    return new PosixDirectory(yield* this.#hold(name, HOLD, context));
  }

  *#hold(name: string, bits: number, context: CallContext): Routine<number> {
    let fd = this.#openNow(name, bits | this.#noFollow);
    if (!isFinal(fd)) [fd] = yield* this.#openName(name, bits);
    if (needsSearch(fd, bits)) [fd] = yield* this.#openName(name, O_SEARCH);
    return orThrow(fd, context.syscall, context.path);
  }

  open(
    name: string,
    flags: OpenFlags,
    { path }: CallContext,
    wait: Wait,
    whole?: WholeFile,
  ): Routine<Descriptor | null> {
    const route: Route = {
      path,
      local: this.#isLocal(),
      now: (bits) => this.#openNow(name, bits | this.#noFollow, flags.mode),
      trip: (bits, after) => this.#openName(name, bits, flags.mode, after),
      stat: (into) => this.#load(into, name),
    };
    return openWith(route, flags, wait, whole);
  }

  *openBeneath(
    path: string,
    flags: OpenFlags,
    context: CallContext,
    wait: Wait,
    whole?: WholeFile,
  ): Routine<Descriptor | null | undefined> {
    const route: Route = {
      path: context.path,
      local: this.#isLocal(),
      now: (bits) => this.#openNow(path, bits, flags.mode),
      trip: (bits, after) => this.#openat2(path, bits, flags.mode, after),
    };
    try {
      return yield* openWith(route, flags, wait, whole);
    } catch (error) {
      if (!NEEDS_WALK.some((code) => hasCode(error, code) && error.syscall === "open")) throw error;
    }
  }

  *enterBeneath(path: string, context: CallContext): Routine<Directory | undefined> {
    let fd = this.#openNow(path, HOLD);
    if (!isFinal(fd)) [fd] = yield* this.#openat2(path, HOLD);
    return needsWalk(fd) ? undefined : adopt(orThrow(fd, context.syscall, context.path));
  }

  *listBeneath(path: string, context: CallContext): Routine<Listing | undefined> {
    // Whole paths have nothing to stay beneath.
    const open = (after: Link[]): Routine<number[]> =>
      this.#fd < 0
        ? this.#openName(path, TO_LIST, 0, after)
        : this.#openat2(path, TO_LIST, 0, after);
    const listing = new PosixListing(open, adopt, context);
    const result = yield* listing.start();
    if (needsWalk(result)) return;
    orThrow(result, context.syscall, context.path);
    return listing;
  }

  mkdir(name: string, mode: number, context: CallContext): Routine<void> {
    return this.#change(context, "mkdirat", name, mode);
  }

  remove(name: string, isDirectory: boolean, context: CallContext): Routine<void> {
    return this.#change(context, "unlinkat", name, isDirectory ? ABI.AT_REMOVEDIR : 0);
  }

  lstatAll(names: string[], context: CallContext): Routine<(FileInfo | IoError)[]> {
    return this.#using(lstatAll(this.#fd, names, context));
  }

  unlinkAll(names: string[], context: CallContext): Routine<(IoError | null)[]> {
    return this.#using(unlinkAll(this.#fd, names, context));
  }

  copyAll(files: PlainFile[], into: Directory, context: CallContext): Routine<boolean[]> {
    return this.#using(copyAll(this.#fd, files, (into as PosixDirectory).#fd, context));
  }

  *rename(
    from: string,
    to: string,
    replace: boolean,
    context: CallContext,
    into: Directory = this,
  ): Routine<void> {
    const args = [this.#fd, from, (into as PosixDirectory).#fd, to];
    if (replace) return yield* this.#change(context, "renameat", ...args.slice(1));
    let result = -errnoOf("ENOSYS");
    if (os === "darwin") {
      result = yield* this.#call({ name: "renameatx_np", args: [...args, DARWIN.RENAME_EXCL] });
    } else if (IS_LINUX && mayCall(SYS.renameat2)) {
      result = yield* this.#call({
        name: "renameat2",
        number: SYS.renameat2,
        args: [...args, LINUX.RENAME_NOREPLACE],
      });
    }
    if (isRefusal(result) || result === -errnoOf("EINVAL")) {
      // NFS, for one, lacks RENAME_NOREPLACE. `linkat` also fails if the name exists, so link and then
      // unlink. That does not work for a directory, which cannot have a hard link.
      const unlink = { name: "unlinkat", args: [this.#fd, from, 0] };
      const [linked, removed] = yield* this.#using(
        chain([{ name: "linkat", args: [...args, 0] }, unlink]),
      );
      if (linked === 0 && removed < 0) {
        yield* this.#call({ name: "unlinkat", args: [...args.slice(2), 0] });
      }
      if (!isRefusal(linked)) result = linked < 0 ? linked : removed;
      else if (result === -errnoOf("ENOSYS")) result = -errnoOf("ENOTSUP");
    }
    orThrow(result, context.syscall, context.path);
  }

  get mkfifo(): Directory["mkfifo"] {
    // Before macOS 13 there is no such function.
    return os === "darwin"
      ? undefined
      : (name, context) => this.#change(context, "mkfifoat", name, 0o600);
  }

  link(from: string, into: Directory, to: string, context: CallContext): Routine<void> {
    const fd = (into as PosixDirectory).#fd;
    return this.#change(context, "linkat", from, fd, to, 0);
  }

  *symlink(target: string, name: string, _: boolean, context: CallContext): Routine<void> {
    const result = yield* this.#call({
      name: "symlinkat",
      args: [target, this.#fd, name],
    });
    orThrow(result, context.syscall, context.path);
  }

  *createNameless(mode: number, context: CallContext): Routine<Descriptor | null> {
    if (!IS_LINUX || !this.#isLocal()) return null;
    return yield* this.#using(createNameless(this.#fd, mode, context.path));
  }

  giveName(file: Descriptor, name: string, context: CallContext): Routine<void> {
    return this.#using(giveName(file, this.#fd, name, context.path));
  }

  copyAttributes(name: string, to: Descriptor): Routine<boolean> {
    return this.#using(copyAttributes(this.#fd, name, to.traits.native as number));
  }

  close(): void {
    if (--this.#users > 0 || this.#fd < 0) return;
    untrack(this.#tracked);
    libc.close(this.#fd);
  }

  /** Keeps the descriptor open while a routine uses it. */
  *#using<Value>(routine: Routine<Value>): Routine<Value> {
    this.#users++;
    try {
      return yield* routine;
    } finally {
      this.close();
    }
  }

  #call(link: Link): Routine<number> {
    return this.#using(call(link));
  }

  *#change(context: CallContext, name: string, ...args: Argument[]): Routine<void> {
    orThrow(yield* this.#call({ name, args: [this.#fd, ...args] }), context.syscall, context.path);
  }

  #isLocal(): boolean {
    return os === "darwin" ? allVolumesLocal() : this.#storage() !== "other";
  }

  #storage(): Storage {
    if (!IS_LINUX || this.#fd < 0) return "other";
    this.#mount ??= scratchStat.loadCached(this.#fd) === 0 ? scratchStat.mountId : -1;
    return storageOfMount(this.#mount);
  }

  #openNow(path: string, bits: number, mode = 0): number {
    if (this.#fd >= 0) return openNow(this.#storage(), this.#fd, path, bits, mode, BENEATH);
    // A whole path may lead to any file system, where a real open could block. Passing "overlay" allows
    // only an O_PATH lookup of names that the kernel has cached.
    return openNow(IS_LINUX ? "overlay" : "other", this.#fd, path, bits, mode, 0);
  }

  *#openName(name: string, bits: number, mode = 0, after: Link[] = []): Routine<number[]> {
    const open = openatCall(this.#fd, name, bits | this.#noFollow, mode);
    const results = yield* this.#using(chain([open, ...after]));
    return isLinkRefusal(results[0]) ? [-errnoOf("ELOOP")] : results;
  }

  /**
   * Opens a path beneath the directory. It gives `ELOOP` if the path must be resolved name by name
   * instead.
   */
  *#openat2(path: string, bits: number, mode = 0, after: Link[] = []): Routine<number[]> {
    if (!hasOpenat2()) return [-errnoOf("ELOOP")];
    const open = openat2Call(this.#fd, path, bits, mode, BENEATH);
    const results = yield* this.#using(chain([open, ...after]));
    // With RESOLVE_BENEATH, `..` gives EAGAIN if anything on the machine was renamed during the lookup.
    // Resolving name by name has no such failure.
    return results[0] === -errnoOf("EAGAIN") ? [-errnoOf("ELOOP")] : results;
  }
}

/** Whether a directory that could not be held may yet be held with `O_SEARCH`. */
function needsSearch(result: number, bits: number): boolean {
  return !IS_LINUX && bits === HOLD && result === -errnoOf("EACCES");
}

const adopt = (fd: number): Directory => new PosixDirectory(fd);

const wholePaths: PosixDirectory[] = [];

export function posixPaths(follow: boolean): Directory {
  return wholePaths[+follow] ??= new PosixDirectory(ABI.AT_FDCWD, follow);
}

export function openPosixDirectory(absolute: string, context: CallContext): Routine<Directory> {
  return posixPaths(true).enter(absolute, context);
}
