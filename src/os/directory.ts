/**
 * What the calls on names and trees need of an OS: a directory held open, and calls on single names in
 * it. Splitting paths, `..`, following links, refusals and permissions are above this.
 */
import type { OpenFlags } from "../base/arguments.ts";
import { hasCode, IoError, type IoErrorDetails } from "../base/errors.ts";
import type { Times } from "../base/times.ts";
import type { DirEntry, FileInfo } from "../base/types.ts";
import type { Wait } from "../runtime/wait.ts";
import type { Descriptor, WholeFile } from "./descriptor.ts";
import { recover, type Routine } from "./calls/routine.ts";

/** The public call that is being served. Errors name its `syscall` and `path`. */
export interface CallContext {
  readonly syscall: string;
  readonly path: string;
  /** Each `FileInfo` is to have its times in nanoseconds too. */
  readonly nanoseconds?: boolean;
}

/**
 * What was found under a name. A link is anything that stands for another path: a symlink and, on
 * Windows, a junction or any other name-surrogate reparse point. Callers refuse a `target` that is not
 * relative, so one that cannot be read, or is not known to be relative, is given as `/`.
 */
export type Entry =
  | { readonly kind: "link"; readonly target: string }
  | { readonly kind: "file" | "directory" | "other"; readonly info: FileInfo };

/** A regular file with no holes and no set-id bits, and the times that its copy is to get. */
export interface PlainFile {
  readonly name: string;
  readonly info: FileInfo;
  readonly times: Times | null;
}

/** The names in a directory, without `.` and `..`. It outlives the `Directory` that made it. */
export interface Listing {
  /** Gives the next few, which may be none, or null at the end. One call is made at a time. */
  read(): Routine<DirEntry[] | null>;
  /** It is called once, and not during a `read`. */
  close(): void;
}

/**
 * A `name` is one component: never empty, never `..`, with no separator, and on Windows one that
 * `windowsRefusal` lets pass. It is looked up in this very directory, wherever that has been moved,
 * and **no method follows a link that has the name**, even one that has only just appeared. The
 * methods that make, move and remove no name also take `.`, for the directory itself. Another
 * directory that is passed in is of the same class. Failures are thrown as `IoError`.
 */
export interface Directory {
  /** Whether a rename in it is durable only once the directory itself is synced. */
  readonly needsSync: boolean;
  /** Whether `rename` itself follows POSIX when a directory is moved or replaced. */
  readonly renamesAsPosix: boolean;
  /** Gives null if nothing has the name. */
  inspect(name: string, context: CallContext): Routine<Entry | null>;
  lstat(name: string, context: CallContext): Routine<FileInfo>;
  /** It fails with `EINVAL` on anything but a link. */
  readLink(name: string, context: CallContext): Routine<string>;
  list(context: CallContext): Routine<Listing>;
  /** On a link, these two fail with `ELOOP` or change the link itself. They open no FIFO or device. */
  chmod(name: string, mode: number, context: CallContext): Routine<void>;
  utime(name: string, times: Times, context: CallContext): Routine<void>;
  /** Holds a subdirectory open. It fails with `ENOTDIR` on anything else, or `ELOOP` on a link. */
  enter(name: string, context: CallContext): Routine<Directory>;
  /**
   * As `System.open`, with no permission check. On a link it fails with `ELOOP` (`EEXIST` for
   * `createNew`), and has then created and truncated nothing.
   */
  open(
    name: string,
    flags: OpenFlags,
    context: CallContext,
    wait: Wait,
    whole?: WholeFile,
  ): Routine<Descriptor | null>;
  /** It fails with `EEXIST` if anything has the name. */
  mkdir(name: string, mode: number, context: CallContext): Routine<void>;
  /** Removes a file, a link or an empty directory. If `isDirectory` is wrong, it may fail. */
  remove(name: string, isDirectory: boolean, context: CallContext): Routine<void>;
  /** Renames in one step, by default within the directory. Unless it may `replace`, a `to` that exists is `EEXIST`. */
  rename(
    from: string,
    to: string,
    replace: boolean,
    context: CallContext,
    into?: Directory,
  ): Routine<void>;
  link(from: string, into: Directory, to: string, context: CallContext): Routine<void>;
  /** Windows has one kind of symlink for files, and another for directories. */
  symlink(target: string, name: string, toDirectory: boolean, context: CallContext): Routine<void>;
  /**
   * Lets go of the directory once no call of the OS is using it: an `open` that timed out may still
   * be under way. It is called once, and no other method is called afterwards.
   */
  close(): void;

  /**
   * As `open`, `enter` and `list`, for a whole relative path that the kernel itself keeps beneath the
   * directory. Undefined means that nothing was done, and that the path must be walked.
   * An OS with no such resolver leaves them out.
   */
  openBeneath?(
    path: string,
    flags: OpenFlags,
    context: CallContext,
    wait: Wait,
    whole?: WholeFile,
  ): Routine<Descriptor | null | undefined>;
  enterBeneath?(path: string, context: CallContext): Routine<Directory | undefined>;
  listBeneath?(path: string, context: CallContext): Routine<Listing | undefined>;
  /** These three work on many names in one trip. `context` is the directory's, and each error names its entry. */
  lstatAll?(names: string[], context: CallContext): Routine<(FileInfo | IoError)[]>;
  unlinkAll?(names: string[], context: CallContext): Routine<(IoError | null)[]>;
  /**
   * Copies files to the same names in `into`, and gives true for each that it copied. It leaves nothing
   * there of the others, which the caller then copies one by one.
   */
  copyAll?(files: PlainFile[], into: Directory, context: CallContext): Routine<boolean[]>;
  /** Makes a file with no name (`O_TMPFILE`), which a crash cannot leave behind. Null if it cannot. */
  createNameless?(mode: number, context: CallContext): Routine<Descriptor | null>;
  /** Gives such a file its name. */
  giveName?(file: Descriptor, name: string, context: CallContext): Routine<void>;
  /** Gives `to` the ACL and the extended attributes of a file here, and says whether it has the ACL. */
  copyAttributes?(name: string, to: Descriptor, context: CallContext): Routine<boolean>;
  /**
   * A `stat` of a whole path from the kernel's caches alone. It throws `ENOENT` if they show that nothing
   * is there, and gives null if they cannot answer.
   */
  cachedInfo?(path: string, follow: boolean, context: CallContext): FileInfo | null;
  mkfifo?(name: string, context: CallContext): Routine<void>;
  /**
   * Has the runtime remove a tree. Without FFI a listing garbles names that are not UTF-8, so such
   * entries cannot be removed one by one.
   */
  removeUnlisted?(name: string, context: CallContext): Routine<void>;
}

/** The refusal of a path that does not stay beneath the directory. */
export function leadsOut(
  context: CallContext,
  reason = "the path leads out of the sandbox",
): IoError {
  return new IoError("ENOTCAPABLE", { ...context, reason });
}

export function notUtf8(details: IoErrorDetails): IoError {
  return new IoError("EINVAL", { ...details, reason: "the path that it leads to is not UTF-8" });
}

export function notLink(context: CallContext): IoError {
  return new IoError("EINVAL", { ...context, reason: "it is not a symbolic link" });
}

/** Gives null in place of `ENOENT`. */
export function unlessMissing<Value>(routine: Routine<Value>): Routine<Value | null> {
  return recover(routine, (error) => {
    if (hasCode(error, "ENOENT")) return null;
    throw error;
  });
}

/** The entry of something that is no link. */
export function entryOf(info: FileInfo): Entry {
  return { kind: info.isFile ? "file" : info.isDirectory ? "directory" : "other", info };
}
