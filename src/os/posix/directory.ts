/** A directory held by a descriptor, on the `at` calls and, on Linux, `openat2`. */
import { checkOpenMode, type OpenFlags } from "../../base/arguments.ts";
import { errnoOf } from "../../base/error_codes.ts";
import { hasCode, IoError, orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { struct } from "../../base/struct.ts";
import type { Times } from "../../base/times.ts";
import type { FileInfo } from "../../base/types.ts";
import { decodeUtf8, encodeUtf8 } from "../../base/utf8.ts";
import type { Wait } from "../../runtime/wait.ts";
import type { Argument, Link } from "../calls/chain.ts";
import { copyDarwinAttributes } from "../darwin/attributes.ts";
import { allVolumesLocal } from "../darwin/volumes.ts";
import { DECLINED, type Descriptor, type WholeFile } from "../descriptor.ts";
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
import { type Storage, storageOfMount } from "../linux/mounts.ts";
import { Resource, track, untrack } from "../linux/resources.ts";
import { mayCall } from "../linux/seccomp.ts";
import { copyXattrs } from "../linux/xattr.ts";
import { callSync, cString } from "../calls/native_call.ts";
import { batch, call, chain, type Routine } from "../calls/routine.ts";
import { bytesOf, isExact, listingOf } from "./dirents.ts";
import { openatCall } from "../calls/fd_calls.ts";
import { libc, syscall } from "../abi/libc.ts";
import { isRefusal } from "./nonblocking.ts";
import {
  adoptOpened,
  isFinal,
  isLinkRefusal,
  openNow,
  openWith,
  READING_BITS,
  type Route,
  surviveFileSizeLimit,
} from "./openat.ts";
import {
  ABI,
  DARWIN,
  FCHMODAT2,
  FREEBSD_O_EXEC,
  LINUX,
  OPEN_HOW,
  PATH_MAX,
  SYS,
  TMPFILE_BIT,
} from "../abi/posix_abi.ts";
import { scratchStat, Stat, timespecsOf } from "../calls/stat.ts";

const IS_LINUX = os === "linux";
const HOLD = (IS_LINUX ? LINUX.O_PATH : ABI.O_RDONLY) | ABI.O_DIRECTORY | ABI.O_CLOEXEC;
/** Holds a directory that may be searched but not listed. Before macOS 13 it is refused all the same. */
const O_SEARCH = (os === "darwin" ? DARWIN.O_EXEC : FREEBSD_O_EXEC) | ABI.O_DIRECTORY |
  ABI.O_CLOEXEC;
const PATH_ONLY = LINUX.O_PATH | ABI.O_CLOEXEC;
/** It stays on one mount, since what is known of this file system says nothing of another. */
const BENEATH = LINUX.RESOLVE_BENEATH | LINUX.RESOLVE_NO_MAGICLINKS | LINUX.RESOLVE_NO_XDEV;
/** What the links under /proc show when they stand for something that has no path. */
const PATHLESS = /^[a-z_]+:\[.*\]$|^anon_inode:/;

/** Asked each time, since a seccomp filter can come later, and does not apply to the ring. */
function hasOpenat2(): boolean {
  return IS_LINUX && mayCall(SYS.openat2) && syscall(SYS.openat2) === -errnoOf("EINVAL");
}

/** The kernel gives the same error for a loop and a link under /proc, and for a mount and a way out. */
const NEEDS_WALK = ["ELOOP", "EXDEV"];

class PosixDirectory implements Directory {
  readonly needsSync = true;
  readonly renamesAsPosix = true;
  readonly #fd: number;
  #mount: number | undefined;
  /** The holder and each call under way. A reused descriptor would send a call somewhere else. */
  #users = 1;
  readonly #tracked: number;

  constructor(fd: number) {
    this.#fd = fd;
    this.#tracked = track(Resource.descriptor, fd);
  }

  *inspect(name: string, context: CallContext): Routine<Entry | null> {
    const stat = new Stat();
    const result = yield* this.#load(stat, name);
    if (result === -errnoOf("ENOENT")) return null;
    orThrow(result, context.syscall, context.path);
    if (stat.type !== ABI.S_IFLNK) return entryOf(stat.toFileInfo());
    // It may have stopped being a link. A link to itself has the walk look again.
    const target = (yield* unlessMissing(this.#targetOf(name, context))) ?? name;
    return { kind: "link", target: PATHLESS.test(target) && !this.#isLocal() ? "/" : target };
  }

  *lstat(name: string, context: CallContext): Routine<FileInfo> {
    const stat = new Stat();
    orThrow(yield* this.#load(stat, name), context.syscall, context.path);
    return stat.toFileInfo();
  }

  /** Looking up `.` would need permission to search the directory. */
  #load(stat: Stat, name: string): Routine<number> {
    return this.#call(name === "." ? stat.call(this.#fd) : stat.callAt(this.#fd, bytesOf(name)));
  }

  cachedInfo(path: string, follow: boolean): FileInfo | "ENOENT" | null {
    const fd = this.#openNow(path, PATH_ONLY | (follow ? 0 : ABI.O_NOFOLLOW));
    if (fd < 0) return fd === -errnoOf("ENOENT") ? "ENOENT" : null;
    const loaded = scratchStat.loadCached(fd) === 0;
    libc.close(fd);
    return loaded ? scratchStat.toFileInfo() : null;
  }

  *readLink(name: string, context: CallContext): Routine<string> {
    const target = name === "." ? null : yield* this.#targetOf(name, context);
    if (target === null) throw notLink(context);
    return target;
  }

  /** Gives null if it is no link. */
  *#targetOf(name: string, context: CallContext): Routine<string | null> {
    const bytes = new Uint8Array(PATH_MAX);
    const length = yield* this.#call({
      name: "readlinkat",
      args: [this.#fd, bytesOf(name), bytes, bytes.length],
    });
    if (length === -errnoOf("EINVAL")) return null;
    const target = decodeUtf8(bytes.subarray(0, orThrow(length, context.syscall, context.path)));
    if (!encodeUtf8(target).every((byte, index) => byte === bytes[index])) throw notUtf8(context);
    return target;
  }

  *list(context: CallContext): Routine<Listing> {
    const fd = yield* this.#hold(".", READING_BITS | ABI.O_DIRECTORY, context);
    return listingOf(fd, new PosixDirectory(fd), context);
  }

  *chmod(name: string, mode: number, context: CallContext): Routine<void> {
    if (!IS_LINUX) {
      return yield* this.#change(context, "fchmodat", bytesOf(name), mode, ABI.AT_SYMLINK_NOFOLLOW);
    }
    // Linux's fchmodat follows a link. A descriptor of the name alone needs no right, and opens nothing.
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
    const args = [bytesOf(name), timespecsOf(times), ABI.AT_SYMLINK_NOFOLLOW];
    return this.#change(context, "utimensat", ...args);
  }

  *enter(name: string, context: CallContext): Routine<Directory> {
    return new PosixDirectory(yield* this.#hold(name, HOLD, context));
  }

  *#hold(name: string, bits: number, context: CallContext): Routine<number> {
    let fd = isExact(name) ? DECLINED : this.#openNow(name, bits | ABI.O_NOFOLLOW);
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
      now: (bits) => this.#openNow(name, bits | ABI.O_NOFOLLOW, flags.mode),
      trip: (bits, sequel) => this.#openName(name, bits, flags.mode, sequel),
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
      trip: (bits, sequel) => this.#openat2(path, bits, flags.mode, sequel),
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
    if (NEEDS_WALK.some((code) => fd === -errnoOf(code))) return;
    return new PosixDirectory(orThrow(fd, context.syscall, context.path));
  }

  mkdir(name: string, mode: number, context: CallContext): Routine<void> {
    return this.#change(context, "mkdirat", bytesOf(name), mode);
  }

  remove(name: string, isDirectory: boolean, context: CallContext): Routine<void> {
    return this.#change(context, "unlinkat", bytesOf(name), isDirectory ? ABI.AT_REMOVEDIR : 0);
  }

  *removeFiles(names: string[]): Routine<string[]> {
    const unlinks = names.map((name) => [{ name: "unlinkat", args: [this.#fd, bytesOf(name), 0] }]);
    const results = yield* this.#using(batch(unlinks));
    return names.filter((_, index) => results[index] < 0);
  }

  *rename(
    from: string,
    to: string,
    replace: boolean,
    context: CallContext,
    into: Directory = this,
  ): Routine<void> {
    const args = [this.#fd, bytesOf(from), (into as PosixDirectory).#fd, bytesOf(to)];
    if (replace) return yield* this.#change(context, "renameat", ...args.slice(1));
    // FAT has no hard links, and NFS no rename that refuses to replace, so one way backs up the other.
    const unlink = { name: "unlinkat", args: [this.#fd, bytesOf(from), 0] };
    let [result, removed] = yield* this.#using(
      chain([{ name: "linkat", args: [...args, 0] }, unlink]),
    );
    if (result === 0) result = removed;
    else if (isRefusal(result) && (os === "darwin" || (IS_LINUX && mayCall(SYS.renameat2)))) {
      const renamed = yield* this.#call(
        IS_LINUX
          ? { name: "renameat2", number: SYS.renameat2, args: [...args, LINUX.RENAME_NOREPLACE] }
          : { name: "renameatx_np", args: [...args, DARWIN.RENAME_EXCL] },
      );
      result = renamed === -errnoOf("EINVAL") || renamed === -errnoOf("ENOSYS")
        ? -errnoOf("ENOTSUP")
        : renamed;
    }
    orThrow(result, context.syscall, context.path);
  }

  link(from: string, into: Directory, to: string, context: CallContext): Routine<void> {
    const fd = (into as PosixDirectory).#fd;
    return this.#change(context, "linkat", bytesOf(from), fd, bytesOf(to), 0);
  }

  *symlink(target: string, name: string, _: boolean, context: CallContext): Routine<void> {
    const result = yield* this.#call({
      name: "symlinkat",
      args: [target, this.#fd, bytesOf(name)],
    });
    orThrow(result, context.syscall, context.path);
  }

  *createNameless(mode: number, context: CallContext): Routine<Descriptor | null> {
    if (!IS_LINUX || !this.#isLocal()) return null;
    surviveFileSizeLimit();
    const fd = yield* this.#call(
      openatCall(this.#fd, ".", TMPFILE_BIT | ABI.O_DIRECTORY | ABI.O_WRONLY, mode),
    );
    if (fd < 0) return null;
    // Naming it will take /proc and hard links. A link to "." fails with EEXIST only if both are there.
    const args = [
      ABI.AT_FDCWD,
      cString(`/proc/self/fd/${fd}`),
      this.#fd,
      cString("."),
      LINUX.AT_SYMLINK_FOLLOW,
    ];
    if (callSync({ name: "linkat", args }) === -errnoOf("EEXIST")) {
      return adoptOpened(fd, context.path, checkOpenMode({ write: true }));
    }
    libc.close(fd);
    return null;
  }

  *giveName(file: Descriptor, name: string, context: CallContext): Routine<void> {
    const args = [
      ABI.AT_FDCWD,
      `/proc/self/fd/${file.traits.native}`,
      this.#fd,
      name,
      LINUX.AT_SYMLINK_FOLLOW,
    ];
    orThrow(yield* this.#call({ name: "linkat", args }), "link", context.path);
  }

  *copyAttributes(name: string, to: Descriptor): Routine<boolean> {
    if (os === "freebsd") return true;
    const [[fd], into] = [yield* this.#openName(name, READING_BITS), to.traits.native as number];
    try {
      if (!IS_LINUX) return yield* copyDarwinAttributes(this.#fd, name, fd, into);
      // The ACL of a file that cannot be read is still there to be had by its path.
      return yield* copyXattrs(fd >= 0 ? fd : `/proc/self/fd/${this.#fd}/${name}`, into);
    } finally {
      if (fd >= 0) yield* call({ name: "close", args: [fd] });
    }
  }

  close(): void {
    if (--this.#users > 0) return;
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
    if (!IS_LINUX) return "other";
    this.#mount ??= scratchStat.loadCached(this.#fd) === 0 ? scratchStat.mountId : -1;
    return storageOfMount(this.#mount);
  }

  #openNow(path: string, bits: number, mode = 0): number {
    return openNow(this.#storage(), this.#fd, path, bits, mode, BENEATH);
  }

  *#openName(name: string, bits: number, mode = 0, sequel: Link[] = []): Routine<number[]> {
    const open = openatCall(this.#fd, bytesOf(name), bits | ABI.O_NOFOLLOW, mode);
    const results = yield* this.#using(chain([open, ...sequel]));
    return isLinkRefusal(results[0]) ? [-errnoOf("ELOOP")] : results;
  }

  /** It gives ELOOP for whatever is left to the walk. */
  *#openat2(path: string, bits: number, mode = 0, sequel: Link[] = []): Routine<number[]> {
    if (!hasOpenat2()) return [-errnoOf("ELOOP")];
    const { bytes, view } = struct(OPEN_HOW.sizeof);
    view.setUint32(OPEN_HOW.flags, bits, true);
    view.setUint32(OPEN_HOW.mode, bits & ABI.O_CREAT ? mode : 0, true);
    view.setUint32(OPEN_HOW.resolve, BENEATH, true);
    const open = {
      name: "openat2",
      number: SYS.openat2,
      args: [this.#fd, path, bytes, bytes.length],
    };
    const results = yield* this.#using(chain([open, ...sequel]));
    // Any rename on the machine can make the kernel give up on `..`. The walk is not troubled by it.
    return results[0] === -errnoOf("EAGAIN") ? [-errnoOf("ELOOP")] : results;
  }
}

/** Whether a directory that could not be held may yet be held with `O_SEARCH`. */
function needsSearch(result: number, bits: number): boolean {
  return !IS_LINUX && bits === HOLD && result === -errnoOf("EACCES");
}

export function* openPosixDirectory(absolute: string, context: CallContext): Routine<Directory> {
  let fd = yield* call(openatCall(ABI.AT_FDCWD, absolute, HOLD));
  if (needsSearch(fd, HOLD)) fd = yield* call(openatCall(ABI.AT_FDCWD, absolute, O_SEARCH));
  return new PosixDirectory(orThrow(fd, context.syscall, context.path));
}
