/** The calls on single names, for any resolver. Each checks its arguments, and describes the call. */
import { checkFlag, checkMode, checkOptions } from "../base/arguments.ts";
import { hasCode, IoError, needsFfi } from "../base/errors.ts";
import { checkTimes } from "../base/times.ts";
import type { FileInfo, Path, StatOptions, Time } from "../base/types.ts";
import { encodeName } from "../base/utf8.ts";
import { mapped, recover, type Routine } from "../os/calls/routine.ts";
import { type CallContext, notUtf8, unlessMissing } from "../os/directory.ts";
import { endsInSeparator, isText, pathOf } from "../os/paths.ts";
import { MOST_SYMLINKS } from "../os/symlinks.ts";
import { authorizeSymlink, READING_AND_WRITING } from "../runtime/permissions.ts";
import { Wait } from "../runtime/wait.ts";
import {
  type NameCall,
  type Place,
  READING,
  type Resolver,
  THE_NAME_ITSELF,
  WHERE_IT_LEADS,
  WRITING,
} from "./resolver.ts";

/** The option of every call on names and trees. */
export interface Abortable {
  /** A call on one name that has reached the OS runs to its end. A call on a tree stops between entries. */
  signal?: AbortSignal;
}

/** Options of {@linkcode mkdir}. */
export interface MkdirOptions extends Abortable {
  /** Makes the missing parents too, and lets the directory exist already. */
  recursive?: boolean;
  /** The permission bits, before the umask. Default: 0o777. */
  mode?: number;
}

/** Options of {@linkcode rename}. */
export interface RenameOptions extends Abortable {
  /** With false, a destination that exists is `EEXIST`, with no race. That needs FFI. Default: true. */
  overwrite?: boolean;
}

/** Options of {@linkcode utime}. */
export interface UtimeOptions extends Abortable {
  /** With false, the times of a symlink itself are set. Default: true. */
  followSymlinks?: boolean;
}

/** The option of {@linkcode readLink} and {@linkcode realPath} that has them give bytes. */
export interface AsBytes extends Abortable {
  /** Without this, a result that is not UTF-8 is `EINVAL`. */
  bytes: true;
}

/** `paths.map(stat)` passes an index in the place of the options, so anything but an object means none. */
export function optional<Options extends object>(options?: Options): Partial<Options> {
  return typeof options === "object" && options !== null ? options : {};
}

export function nameCall<Value>(
  { syscall, path }: CallContext,
  options: Abortable | undefined,
  attempt: NameCall<Value>["attempt"],
): NameCall<Value> {
  return { wait: new Wait({ signal: optional(options).signal }, syscall, path), attempt };
}

export function stat(
  resolver: Resolver,
  follow: boolean,
  path: Path,
  options?: StatOptions & Abortable,
): NameCall<FileInfo> {
  let context = resolver.context(follow ? "stat" : "lstat", path, false);
  if (checkFlag("nanoseconds", optional(options).nanoseconds)) {
    context = { ...context, nanoseconds: true };
  }
  const follows = follow || endsInSeparator(context.path);
  return nameCall(context, options, () => describePath(resolver, follows, context));
}

function* describePath(
  resolver: Resolver,
  follow: boolean,
  context: CallContext,
): Routine<FileInfo> {
  const cached = resolver.cachedInfo(context, follow, READING);
  if (cached) return cached;
  const place = yield* resolver.locate(follow ? WHERE_IT_LEADS : THE_NAME_ITSELF, READING, context);
  try {
    if (place.entry === null) throw new IoError("ENOENT", context);
    return place.entry?.info ?? (yield* place.directory.lstat(place.name, context));
  } finally {
    place.close();
  }
}

/** Gives a path that the OS has answered with, as text or as bytes. */
function pathCall(
  context: CallContext,
  options: Partial<AsBytes> | undefined,
  ask: () => Routine<string>,
): NameCall<string | Uint8Array<ArrayBuffer>> {
  const asBytes = checkFlag("bytes", optional(options).bytes);
  return nameCall(context, options, () =>
    mapped(ask(), (path) => {
      if (!asBytes && !isText(path)) throw notUtf8(context);
      return asBytes ? encodeName(path) : path;
    }));
}

export function readLink(
  resolver: Resolver,
  path: Path,
  options?: Partial<AsBytes>,
): NameCall<string | Uint8Array<ArrayBuffer>> {
  const context = resolver.context("readLink", path, false);
  const ending = endsInSeparator(context.path) ? WHERE_IT_LEADS : THE_NAME_ITSELF;
  return pathCall(
    context,
    options,
    () =>
      resolver.at(
        ending,
        READING,
        context,
        ({ directory, name }) => directory.readLink(name, context),
      ),
  );
}

export function realPath(
  resolver: Resolver,
  path: Path,
  options?: Partial<AsBytes>,
): NameCall<string | Uint8Array<ArrayBuffer>> {
  const context = resolver.context("realPath", path, false);
  return pathCall(context, options, () => resolver.realPath(context));
}

export function mkdir(resolver: Resolver, path: Path, options: MkdirOptions): NameCall<void> {
  checkOptions(options);
  const mode = typeof options.mode === "number" ? checkMode(options.mode) : 0o777;
  const recursive = checkFlag("recursive", options.recursive);
  const context = resolver.context("mkdir", path, true);
  return nameCall(
    context,
    options,
    () =>
      recursive
        ? resolver.mkdirRecursive(mode, context)
        : resolver.at(THE_NAME_ITSELF, WRITING, context, ({ directory, name }) => {
          if (name === ".") throw new IoError("EEXIST", context);
          return directory.mkdir(name, mode, context);
        }),
  );
}

/** Refuses a path that ends in `.` or `..`. */
export function requireName({ named }: Place, context: CallContext): void {
  if (!named) throw new IoError("EINVAL", { ...context, reason: "the path must end in a name" });
}

/**
 * Gives a rename on Windows the results of POSIX `rename`: EINVAL for a move into itself, ENOTDIR or EISDIR
 * if the kinds differ, and an empty directory at the destination is replaced.
 */
function* prepareRename(
  source: Place,
  target: Place,
  isDirectory: boolean,
  overwrite: boolean,
  context: CallContext,
): Routine<void> {
  const [from, to] = [source, target].map(({ trail }) =>
    `${trail!.join("/").replaceAll("\\", "/")}/`.toLowerCase()
  );
  if (from === to) return;
  if (isDirectory && to.startsWith(from)) {
    throw new IoError("EINVAL", { ...context, reason: "a directory cannot be moved into itself" });
  }
  const present = yield* unlessMissing(target.directory.lstat(target.name, context));
  if (present === null) return;
  if (!overwrite) throw new IoError("EEXIST", context);
  if (present.isDirectory !== isDirectory) {
    throw new IoError(isDirectory ? "ENOTDIR" : "EISDIR", context);
  }
  if (isDirectory) yield* target.directory.remove(target.name, true, context);
}

function* move(
  source: Place,
  target: Place,
  overwrite: boolean,
  from: CallContext,
  to: CallContext,
): Routine<void> {
  requireName(source, from);
  requireName(target, to);
  const { directory, name } = source;
  const slash = source.slash || target.slash;
  if (slash || !directory.renamesAsPosix) {
    const { isDirectory } = yield* directory.lstat(name, from);
    if (slash && !isDirectory) throw new IoError("ENOTDIR", source.slash ? from : to);
    if (!directory.renamesAsPosix) {
      yield* prepareRename(source, target, isDirectory, overwrite, to);
    }
  }
  yield* directory.rename(name, target.name, overwrite, from, target.directory);
}

export function rename(
  resolver: Resolver,
  fromPath: Path,
  toPath: Path,
  options?: RenameOptions,
): NameCall<void> {
  const [from, to] = [fromPath, toPath].map((path) => resolver.context("rename", path, true));
  const overwrite = checkFlag("overwrite", optional(options).overwrite ?? true);
  if (!overwrite && !resolver.core.backend.hasFfi) {
    throw needsFfi("rename", "a rename that does not overwrite", from.path);
  }
  return nameCall(
    from,
    options,
    () =>
      resolver.at(
        THE_NAME_ITSELF,
        READING_AND_WRITING,
        from,
        (source) =>
          resolver.at(THE_NAME_ITSELF, WRITING, to, (target) =>
            move(source, target, overwrite, from, to)),
      ),
  );
}

/**
 * Refuses to make a link at a path that ends in a separator, `.` or `..`. As in POSIX, the error is EEXIST
 * if something is there, and otherwise that of `lstat`.
 */
function* requireFileName(
  { directory, name, named, slash }: Place,
  context: CallContext,
): Routine<void> {
  if (named && !slash) return;
  yield* directory.lstat(name, context);
  throw new IoError("EEXIST", context);
}

function* makeLink(
  source: Place,
  target: Place,
  from: CallContext,
  to: CallContext,
): Routine<void> {
  if (!source.named) throw new IoError("EPERM", from);
  yield* requireFileName(target, to);
  yield* recover(
    source.directory.link(source.name, target.directory, target.name, from),
    (error) => {
      throw hasCode(error, "EEXIST") ? new IoError("EEXIST", to) : error;
    },
  );
}

export function link(
  resolver: Resolver,
  existing: Path,
  path: Path,
  options?: Abortable,
): NameCall<void> {
  const [from, to] = [existing, path].map((each) => resolver.context("link", each, true));
  const ending = endsInSeparator(from.path) ? WHERE_IT_LEADS : THE_NAME_ITSELF;
  return nameCall(
    from,
    options,
    () =>
      resolver.at(
        ending,
        READING_AND_WRITING,
        from,
        (source) =>
          resolver.at(THE_NAME_ITSELF, WRITING, to, (target) => makeLink(source, target, from, to)),
      ),
  );
}

function* makeSymlink(
  resolver: Resolver,
  place: Place,
  target: string,
  context: CallContext,
): Routine<void> {
  authorizeSymlink();
  yield* requireFileName(place, context);
  const toDirectory = yield* resolver.checkTarget(place.trail!, target, context);
  yield* place.directory.symlink(target, place.name, toDirectory, context);
}

export function symlink(
  resolver: Resolver,
  given: Path,
  path: Path,
  options?: Abortable,
): NameCall<void> {
  const context = resolver.context("symlink", path, true);
  resolver.context("symlink", given, true);
  const target = pathOf(given);
  return nameCall(
    context,
    options,
    () =>
      resolver.at(
        { follow: false, traced: true },
        WRITING,
        context,
        (place) => makeSymlink(resolver, place, target, context),
      ),
  );
}

/** Changes the mode or the times of what a path leads to. */
function* changeInfo(
  resolver: Resolver,
  context: CallContext,
  change: (place: Place) => Routine<void>,
): Routine<void> {
  for (let tries = 0;; tries++) {
    try {
      return yield* resolver.at(WHERE_IT_LEADS, WRITING, context, (place) => {
        if (place.entry === undefined) tries = MOST_SYMLINKS;
        return change(place);
      });
    } catch (error) {
      // A Sandbox resolves links itself, and changes the name that it found without following it. ELOOP then
      // means that the name has become a link meanwhile, so it is resolved again. If the OS resolved the path
      // (there is no `entry`), ELOOP is a real loop and is not retried.
      if (!hasCode(error, "ELOOP") || tries >= MOST_SYMLINKS) throw error;
    }
  }
}

export function chmod(
  resolver: Resolver,
  path: Path,
  mode: number,
  options?: Abortable,
): NameCall<void> {
  const bits = checkMode(mode);
  const context = resolver.context("chmod", path, true);
  return nameCall(
    context,
    options,
    () =>
      changeInfo(resolver, context, ({ directory, name }) => directory.chmod(name, bits, context)),
  );
}

export function utime(
  resolver: Resolver,
  path: Path,
  atime: Time,
  mtime: Time,
  options?: UtimeOptions,
): NameCall<void> {
  const times = checkTimes(atime, mtime);
  const context = resolver.context("utime", path, true);
  const follow = checkFlag("followSymlinks", optional(options).followSymlinks ?? true) ||
    endsInSeparator(context.path);
  const change = ({ directory, name }: Place): Routine<void> =>
    directory.utime(name, times, context);
  return nameCall(
    context,
    options,
    () =>
      follow
        ? changeInfo(resolver, context, change)
        : resolver.at(THE_NAME_ITSELF, WRITING, context, change),
  );
}
