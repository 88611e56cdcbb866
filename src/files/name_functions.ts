/** The calls on names and trees, for paths that the OS resolves. They pass the runtime's permission flags. */
import type { DirEntry, FileInfo, Path, StatOptions, Time, WalkEntry } from "../base/types.ts";
import type { Core } from "../engine/core.ts";
import { chosenEngine, coreOf, type EngineChoice } from "../engine/engine.ts";
import { HostResolver } from "./host_resolver.ts";
import * as listing from "./listing.ts";
import * as names from "./names.ts";
import type { Abortable, AsBytes, MkdirOptions, RenameOptions, UtimeOptions } from "./names.ts";
import type { NameCall } from "./resolver.ts";
import { copy as copyTree, type CopyOptions } from "./trees/copy.ts";
import { remove as removeTree, type RemoveOptions } from "./trees/remove.ts";
import { walk as walkTree, type WalkOptions } from "./trees/walk.ts";

const hosts = /* @__PURE__ */ new WeakMap<Core, HostResolver>();

function hostFor(options: EngineChoice | undefined): HostResolver {
  const core = coreOf(chosenEngine(names.optional(options)));
  if (!hosts.has(core)) hosts.set(core, new HostResolver(core));
  return hosts.get(core)!;
}

async function start<Value>(
  options: EngineChoice | undefined,
  describe: (host: HostResolver) => NameCall<Value>,
): Promise<Value> {
  return await hostFor(options).start(describe);
}

/**
 * Describes what a path leads to. On Linux a name that the kernel has cached needs no thread.
 *
 * @example
 * ```ts
 * import { stat } from "@overlapped/io";
 *
 * const { isDirectory, mtimeNs } = await stat(".", { nanoseconds: true });
 * console.log(isDirectory, mtimeNs);
 * ```
 */
export function stat(
  path: Path,
  options?: StatOptions & Abortable & EngineChoice,
): Promise<FileInfo> {
  return start(options, (host) => names.stat(host, true, path, options));
}

/** As {@linkcode stat}, but describes a symlink itself. */
export function lstat(
  path: Path,
  options?: StatOptions & Abortable & EngineChoice,
): Promise<FileInfo> {
  return start(options, (host) => names.stat(host, false, path, options));
}

/** Lists a directory, in no set order and without `.` and `..`. Leaving the loop lets go of the directory. */
export function readDir(
  path: Path = ".",
  options?: Abortable & EngineChoice,
): AsyncIterableIterator<DirEntry> {
  return listing.readDir(() => hostFor(options), path, options);
}

/** Makes a directory. */
export function mkdir(path: Path, options: MkdirOptions & EngineChoice = {}): Promise<void> {
  return start(options, (host) => names.mkdir(host, path, options));
}

/** Removes a file, an empty directory, a symlink itself or, with `recursive`, a tree. It never follows a link. */
export function remove(path: Path, options: RemoveOptions & EngineChoice = {}): Promise<void> {
  return start(options, (host) => removeTree(host, path, options));
}

/** Moves a name, and by default replaces a file or an empty directory at `to`. A symlink is moved itself. */
export function rename(
  from: Path,
  to: Path,
  options?: RenameOptions & EngineChoice,
): Promise<void> {
  return start(options, (host) => names.rename(host, from, to, options));
}

/** Makes a hard link. */
export function link(
  existing: Path,
  path: Path,
  options?: Abortable & EngineChoice,
): Promise<void> {
  return start(options, (host) => names.link(host, existing, path, options));
}

/** Makes a symlink. Deno and Node allow it only if their flags have no list of paths. */
export function symlink(
  target: Path,
  path: Path,
  options?: Abortable & EngineChoice,
): Promise<void> {
  return start(options, (host) => names.symlink(host, target, path, options));
}

/** Gives the target of a symlink as it is stored. */
export function readLink(path: Path, options?: Abortable & EngineChoice): Promise<string>;
/** The same, as bytes. */
export function readLink(
  path: Path,
  options: AsBytes & EngineChoice,
): Promise<Uint8Array<ArrayBuffer>>;
export function readLink(
  path: Path,
  options?: Abortable & EngineChoice,
): Promise<string | Uint8Array> {
  return start(options, (host) => names.readLink(host, path, options));
}

/** Gives the absolute path of something that exists, with no symlink, `.` or `..` in it. */
export function realPath(path: Path, options?: Abortable & EngineChoice): Promise<string>;
/** The same, as bytes. */
export function realPath(
  path: Path,
  options: AsBytes & EngineChoice,
): Promise<Uint8Array<ArrayBuffer>>;
export function realPath(
  path: Path,
  options?: Abortable & EngineChoice,
): Promise<string | Uint8Array> {
  return start(options, (host) => names.realPath(host, path, options));
}

/** Sets the mode of what a path leads to. Windows keeps only whether the owner may write. */
export function chmod(path: Path, mode: number, options?: Abortable & EngineChoice): Promise<void> {
  return start(options, (host) => names.chmod(host, path, mode, options));
}

/** Sets the times of what a path leads to, as finely as the host allows. */
export function utime(
  path: Path,
  atime: Time,
  mtime: Time,
  options?: UtimeOptions & EngineChoice,
): Promise<void> {
  return start(options, (host) => names.utime(host, path, atime, mtime, options));
}

/**
 * Gives all that is beneath a directory: a directory before its content, and otherwise in any order. It
 * never follows a link, and leaves out an entry that vanishes.
 *
 * @example
 * ```ts
 * import { walk } from "@overlapped/io";
 *
 * let bytes = 0;
 * for await (const { info } of walk(".", { stat: true, skip: ({ name }) => name === ".git" })) {
 *   if (info!.isFile) bytes += info!.size;
 * }
 * console.log(bytes);
 * ```
 */
export function walk(
  directory: Path,
  options: WalkOptions & EngineChoice = {},
): AsyncIterableIterator<WalkEntry> {
  return walkTree(() => hostFor(options), directory, options);
}

/**
 * Copies a file or a tree, with its modes, holes and symlinks. Directories are merged. A copy into
 * itself is `EINVAL`, and a socket or a device is `ENOTSUP`. After a failure, what was copied stays.
 *
 * @example
 * ```ts
 * import { copy, mkdir, remove, writeFile } from "@overlapped/io";
 *
 * await mkdir("site/pages", { recursive: true });
 * await writeFile("site/pages/index.html", "hello");
 * await copy("site", "backup", { onProgress: ({ files }) => console.log(files) });
 * await remove("site", { recursive: true });
 * ```
 */
export function copy(
  from: Path,
  to: Path,
  options: CopyOptions & EngineChoice = {},
): Promise<void> {
  return start(options, (host) => copyTree(host, from, host, to, options));
}
