/** Copying files and trees inside a Sandbox, and from one to another. */
import { constants } from "node:fs";
import { dirname, posix, sep } from "node:path";
import { types } from "node:util";
import { type FileInfo, type Handle, IoError, type WalkEntry } from "../../mod.ts";
import { listWhole, nameOf } from "./confined_listing.ts";
import { makeSymlink, targetOf } from "./confined_names.ts";
import {
  childOf,
  escaped,
  nullIfMissing,
  reporting,
  textPathOf,
  unconfinable,
  unescaped,
} from "./confined_paths.ts";
import {
  copyModeOf,
  type CpOptions,
  cpOptionsOf,
  isLeftToCp,
  isSelfCopy,
  suitsTreeCopy,
} from "./copy_rules.ts";
import { permitted } from "./descriptor_limit.ts";
import type { Mounts } from "./mounts.ts";
import { codedError, refusal } from "./node_errors.ts";
import { EXACT_TIMES, isSameFile } from "./node_stats.ts";
import { closing } from "./open_file.ts";
import { recover, type Routine, Step, stepOf, twin } from "./steps.ts";

const CHUNK = 256 * 1024;

interface TreeCopy extends CpOptions {
  mounts: Mounts;
}

/** Copies the bytes of one open file to another. It gives true if that is a regular file, which is to get the mode too. */
function* pour(source: Handle, info: FileInfo, target: Handle): Routine<boolean> {
  const present = yield* twin(target, "stat");
  // Two mounts may show the same file.
  if (isSameFile(info, present)) return false;
  if (present.isFile) yield* twin(target, "truncate", 0);
  const chunk = new Uint8Array(CHUNK);
  for (let count; (count = yield* twin(source, "read", chunk)) !== null;) {
    yield* twin(target, "write", chunk.subarray(0, count));
  }
  return present.isFile;
}

/** Copies a file from one mount to another, which the `copyFile` of neither Sandbox can do. */
function* copyAcross(mounts: Mounts, from: string, to: string): Routine<void> {
  const source = yield* mounts.call("open", from);
  try {
    const info = yield* twin(source, "stat");
    if (info.isDirectory) throw new IoError("EISDIR", { syscall: "copyFile" });
    const mode = info.mode & 0o777;
    const target = yield* mounts.call("open", to, { write: true, create: true, mode });
    try {
      if (yield* pour(source, info, target)) yield* mounts.call("chmod", to, mode);
    } finally {
      yield* closing(target);
    }
  } finally {
    yield* closing(source);
  }
}

export function* copyFile(
  mounts: Mounts,
  from: unknown,
  to: unknown,
  mode?: unknown,
): Routine<void> {
  yield* copyContent(mounts, textPathOf(from, "src"), textPathOf(to, "dest"), copyModeOf(mode));
}

function* createEmpty(mounts: Mounts, path: string): Routine<void> {
  yield* closing(yield* mounts.call("open", path, { write: true, createNew: true, mode: 0o600 }));
}

const isAcrossMounts = (mounts: Mounts, from: string, to: string): boolean =>
  mounts.locate(from).mount !== mounts.locate(to).mount;

/** A Sandbox's `copyFile` has no `COPYFILE_EXCL`, so an exclusive copy first takes the name with an empty file. */
function* copyNow(mounts: Mounts, from: string, to: string, exclusive: boolean): Routine<void> {
  if (exclusive) {
    yield* mounts.call("stat", from);
    yield* permitted(stepOf(() => createEmpty(mounts, to)));
  }
  try {
    if (isAcrossMounts(mounts, from, to)) {
      return yield* permitted(stepOf(() => copyAcross(mounts, from, to)));
    }
    const [sandbox, source, target] = mounts.both("copyFile", from, to);
    yield* twin(sandbox, "copyFile", source, target);
  } catch (error) {
    if (exclusive) yield* recover(mounts.call("remove", to), () => {});
    if (!isSelfCopy(error)) throw error;
  }
}

/** Copies one file, after the earlier whole-file calls on either path. */
function* copyContent(mounts: Mounts, path: string, dest: string, mode: number): Routine<void> {
  const call = { syscall: "copyfile", path, dest };
  if (mode & constants.COPYFILE_FICLONE_FORCE) throw unconfinable(call, "COPYFILE_FICLONE_FORCE");
  const exclusive = (mode & constants.COPYFILE_EXCL) !== 0;
  const inLibrary = !exclusive && !isAcrossMounts(mounts, path, dest);
  const copying = stepOf(() => copyNow(mounts, path, dest, exclusive));
  yield* reporting(
    call,
    mounts.order.step({ reads: path, writes: dest, inLibrary }, () => copying),
  );
}

function refuse(code: string, osCode: string, path: string, reason: string): Error {
  return refusal(code, osCode, { syscall: "cp", path: unescaped(path).toString() }, reason);
}

function describe({ mounts, dereference }: TreeCopy, path: string): Routine<FileInfo> {
  const syscall = dereference ? "stat" : "lstat";
  return reporting({ syscall, path }, mounts.call(syscall, path, EXACT_TIMES));
}

/** A real path that begins with `/`, and has no other separator. */
function* placeOf(mounts: Mounts, path: string): Routine<string> {
  return posix.join("/", (yield* mounts.realPath(path)).replaceAll(sep, "/"));
}

/**
 * Node's `cp` makes the target of a link absolute, so that the copy still points into the source. A Sandbox
 * refuses an absolute target, so this makes a relative one that leads to the same place.
 */
function* copyLink(
  copy: TreeCopy,
  from: string,
  to: string,
  present: FileInfo | null,
): Routine<void> {
  const { mounts } = copy;
  let target = yield* targetOf(mounts, from);
  // No link can point into another mount, so there the copy points into its own tree.
  const isAcross = isAcrossMounts(mounts, from, to);
  if (!copy.verbatimSymlinks && !isAcross && !posix.isAbsolute(target)) {
    const destination = yield* placeOf(mounts, dirname(to));
    const place = posix.join(`.${yield* placeOf(mounts, dirname(from))}`, target);
    // What leads out stays as it is, for the Sandbox to refuse.
    target = /^\.\.(?:\/|$)/.test(place)
      ? posix.join(posix.relative(destination, "/"), place)
      : posix.relative(destination, `/${place}`) || ".";
  }
  if (present?.isSymlink) yield* mounts.call("remove", to);
  yield* makeSymlink(mounts, target, to);
}

function* copyTimes({ mounts }: TreeCopy, from: string, to: string): Routine<void> {
  // Reading the source has changed its atime.
  const { atimeNs, mtimeNs } = yield* mounts.call("stat", from, EXACT_TIMES);
  if (typeof atimeNs === "bigint" && typeof mtimeNs === "bigint") {
    yield* mounts.call("utime", to, atimeNs, mtimeNs);
  }
}

/**
 * Copies a directory to a free name with `Sandbox.copy`, and then the entries that `cp` treats differently.
 * It gives false, and has done nothing, outside every Sandbox and in `cpSync`: `copy` has no blocking form.
 */
function* copyTree(copy: TreeCopy, from: string, to: string): Routine<boolean> {
  const [source, target] = [copy.mounts.locate(from), copy.mounts.locate(to)];
  const [sandbox, into] = [source.mount.sandbox, target.mount.sandbox];
  if (!sandbox || !into) return false;
  const left: string[] = [];
  const skip = (entry: WalkEntry): boolean =>
    isLeftToCp(copy, entry) && left.push(entry.bytes ? escaped(entry.bytes) : entry.path) > 0;
  const { force: overwrite, preserveTimestamps } = copy;
  const options = { into, overwrite, preserveTimestamps, skip };
  const copying = (): Promise<boolean> =>
    sandbox.copy(unescaped(source.path), unescaped(target.path), options).then(() => true);
  if (!(yield* new Step(copying, () => false))) return false;
  for (const path of left) yield* copyEntry(copy, childOf(from, path), childOf(to, path), false);
  for (const path of preserveTimestamps ? new Set(left.map(posix.dirname)) : []) {
    yield* copyTimes(copy, childOf(from, path), childOf(to, path));
  }
  return true;
}

function* copyDirectory(copy: TreeCopy, from: string, to: string, info: FileInfo): Routine<void> {
  const { mounts } = copy;
  const isNew = (yield* recover(describe(copy, to), nullIfMissing)) === null;
  if (!isNew && copy.errorOnExist && !copy.force) {
    throw refuse("ERR_FS_CP_EEXIST", "EEXIST", to, "the destination exists");
  }
  if (isNew && suitsTreeCopy(copy, info) && (yield* copyTree(copy, from, to))) return;
  // Another copy may be making it too.
  if (isNew) yield* mounts.call("mkdir", to, { recursive: true });
  const listing = reporting({ syscall: "opendir", path: from }, listWhole(mounts, from));
  for (const entry of yield* listing) {
    yield* copyEntry(copy, childOf(from, nameOf(entry)), childOf(to, nameOf(entry)), false);
  }
  if (copy.preserveTimestamps) yield* copyTimes(copy, from, to);
  if (isNew) yield* mounts.call("chmod", to, info.mode & 0o7777);
}

/** Whether `path`, which may not exist yet, is inside the directory. It compares inodes, as two mounts may overlap. */
function* isWithin(mounts: Mounts, directory: FileInfo, path: string): Routine<boolean> {
  let parent = dirname(path);
  while (!(yield* recover(mounts.call("stat", parent), nullIfMissing))) parent = dirname(parent);
  for (parent = yield* mounts.realPath(parent);; parent = dirname(parent)) {
    if (isSameFile(directory, yield* mounts.call("stat", parent))) return true;
    if (parent === dirname(parent)) return false;
  }
}

/** Asks the caller's filter. It may answer with a promise, except in `cpSync`. */
function passes(filter: NonNullable<CpOptions["filter"]>, from: string, to: string): Step<unknown> {
  const ask = (): unknown => filter(unescaped(from).toString(), unescaped(to).toString());
  return new Step(async () => await ask(), () => {
    const answer = ask();
    if (!types.isPromise(answer)) return answer;
    const message = 'Expected boolean to be returned from the "filter" function but got a Promise';
    throw codedError(TypeError, "ERR_INVALID_RETURN_VALUE", message);
  });
}

function* copyEntry(copy: TreeCopy, from: string, to: string, top: boolean): Routine<void> {
  const { mounts, filter } = copy;
  if (filter && !(yield* passes(filter, from, to))) return;
  const info = yield* describe(copy, from);
  const present = yield* recover(describe(copy, to), nullIfMissing);
  if (present && isSameFile(info, present)) {
    throw refuse("ERR_FS_CP_EINVAL", "EINVAL", to, "the source and the destination are one file");
  }
  if (present && info.isDirectory !== present.isDirectory) {
    throw info.isDirectory
      ? refuse("ERR_FS_CP_DIR_TO_NON_DIR", "EISDIR", to, "a directory cannot replace a file")
      : refuse("ERR_FS_CP_NON_DIR_TO_DIR", "ENOTDIR", to, "a file cannot replace a directory");
  }
  if (info.isDirectory && (yield* isWithin(mounts, info, to))) {
    throw refuse("ERR_FS_CP_EINVAL", "EINVAL", to, "a directory cannot be copied into itself");
  }
  if (top) yield* mounts.call("mkdir", dirname(to), { recursive: true });
  if (info.isDirectory) {
    if (!copy.recursive) {
      const reason = "the path is a directory, and recursive is not set";
      throw refuse("ERR_FS_EISDIR", "EISDIR", from, reason);
    }
    // Two copies to one directory take turns, or each would remove what the other is writing.
    const filling = stepOf(() => copyDirectory(copy, from, to, info));
    return yield* top
      ? mounts.order.step({ writes: to, inLibrary: false }, () => filling)
      : filling;
  }
  if (info.isSymlink) return yield* copyLink(copy, from, to, present);
  if (info.isFifo || info.isSocket) {
    const code = info.isFifo ? "ERR_FS_CP_FIFO_PIPE" : "ERR_FS_CP_SOCKET";
    throw refuse(code, "EINVAL", to, "only files, directories and symlinks can be copied");
  }
  if (present && !copy.force) {
    if (!copy.errorOnExist) return;
    throw refuse("ERR_FS_CP_EEXIST", "EEXIST", to, "the destination exists");
  }
  if (present) yield* mounts.call("remove", to, { force: true });
  yield* copyContent(mounts, from, to, copy.mode);
  if (copy.preserveTimestamps) yield* copyTimes(copy, from, to);
}

export function* cp(mounts: Mounts, from: unknown, to: unknown, options?: unknown): Routine<void> {
  const copy = { ...cpOptionsOf(options), mounts };
  const [path, dest] = [textPathOf(from, "src"), textPathOf(to, "dest")];
  yield* reporting({ syscall: "cp", path, dest }, copyEntry(copy, path, dest, true));
}
