/** The contents and the attributes of files inside a Sandbox. */
import { Blob } from "node:buffer";
import { constants } from "node:fs";
import process from "node:process";
import type { FileInfo, Handle } from "../../mod.ts";
import type { Descriptors } from "./confined_descriptors.ts";
import { openInSteps } from "./confined_opens.ts";
import { reporting, textPathOf, unconfinable } from "./confined_paths.ts";
import { permitted } from "./descriptor_limit.ts";
import { type FileFunctions, fileFunctions } from "./file_functions.ts";
import type { Metadata } from "./file_metadata.ts";
import type { Mounts } from "./mounts.ts";
import {
  integerOf,
  invalidType,
  MAX_LENGTH,
  modeOf,
  objectOf,
  ownerOf,
  secondsOf,
  sizeOf,
  statOptionsOf,
} from "./node_arguments.ts";
import {
  type Call,
  checkAborted,
  checkAbortedThisTurn,
  failedWith,
  systemError,
} from "./node_errors.ts";
import { type AnyStats, EXACT_TIMES, isSameFile, statsOf } from "./node_stats.ts";
import { closing, OpenFile } from "./open_file.ts";
import { block, recover, type Routine, Step, stepOf, twin } from "./steps.ts";

const { R_OK, W_OK, X_OK } = constants;

/**
 * A Sandbox cannot change an owner. A `chown` to the owner that the file already has succeeds all the same,
 * because archivers that run as root make one for every file.
 */
function requireOwner(info: FileInfo, [uid, gid]: [number, number], call: Call): void {
  if ((uid === -1 || uid === info.uid) && (gid === -1 || gid === info.gid)) return;
  throw unconfinable(call, "a change of owner");
}

class ConfinedMetadata implements Metadata {
  readonly #mounts: Mounts;
  readonly #handle: Handle;
  readonly #path: string;

  constructor(mounts: Mounts, handle: Handle, path: string) {
    this.#mounts = mounts;
    this.#handle = handle;
    this.#path = path;
  }

  *stat(bigint: boolean): Routine<AnyStats> {
    return statsOf(yield* twin(this.#handle, "stat", EXACT_TIMES), bigint);
  }

  *chown(uid: number, gid: number): Routine<void> {
    requireOwner(yield* twin(this.#handle, "stat"), [uid, gid], { syscall: "fchown" });
  }

  chmod(mode: number): Step<void> {
    return new Step(
      () => this.#handle.chmod(mode),
      () => block(this.#byPath("fchmod", this.#mounts.call("chmod", this.#path, mode))),
    );
  }

  utimes(atime: number, mtime: number): Step<void> {
    return new Step(
      () => this.#handle.utime(atime, mtime),
      () => block(this.#byPath("futime", this.#mounts.call("utime", this.#path, atime, mtime))),
    );
  }

  /**
   * A Handle has no blocking `chmod` or `utime`, so those are made on the path that the file was opened by.
   * This first checks that the path still leads to the same file.
   */
  *#byPath(syscall: string, change: Step<void>): Routine<void> {
    const named = yield* recover(this.#mounts.call("stat", this.#path), () => null);
    if (named && isSameFile(named, yield* twin(this.#handle, "stat"))) return yield* change;
    throw unconfinable({ syscall }, "a blocking change to a file that has lost its name");
  }
}

/** `open`, `readFile`, `writeFile` and `appendFile`. */
export function confinedFiles(mounts: Mounts, descriptors: Descriptors): FileFunctions {
  return fileFunctions({
    order: mounts.order,
    takesBytes: true,
    isStream: (path) => mounts.isStream(path),
    stat: (path) => mounts.call("stat", textPathOf(path)),
    open: (path, options) => mounts.call("open", textPathOf(path), options),
    readFile: (path, options) => mounts.call("readFile", textPathOf(path), options),
    writeFile: (path, data, options) => mounts.call("writeFile", textPathOf(path), data, options),
    metadataOf: (handle, path) => new ConfinedMetadata(mounts, handle, textPathOf(path)),
    fileAt: (fd, syscall) => descriptors.get(fd, syscall),
    *openOtherwise(given, flags, mode): Routine<OpenFile> {
      const path = textPathOf(given);
      const opening = openInSteps(mounts, path, flags, mode);
      const [handle, how] = yield* reporting({ syscall: "open", path }, opening);
      return new OpenFile(handle, how, new ConfinedMetadata(mounts, handle, path));
    },
    admit(): never {
      throw unconfinable({ syscall: "open" }, "a FileHandle of the runtime's");
    },
  });
}

/** Whether the permission bits give this process all of `wanted`. */
function bitsAllow({ mode, uid, gid, isDirectory }: FileInfo, wanted: number): boolean {
  const allows = (shift: number): boolean => (mode >> shift & wanted) === wanted;
  if (process.platform === "win32") return isDirectory || !(wanted & W_OK) || (mode & 0o200) !== 0;
  // Deno asks for --allow-sys before it answers `getuid`, so that is avoided where the answer cannot matter.
  if (allows(6) && allows(3) && allows(0)) return true;
  if (wanted & X_OK && !isDirectory && (mode & 0o111) === 0) return false;
  const user = process.getuid!();
  if (user === 0 || user === uid) return user === 0 || allows(6);
  return allows(gid === process.getgid!() || process.getgroups!().includes(gid!) ? 3 : 0);
}

/** Throws what the Sandbox would throw for a read or a write, without making one. */
function* tryAccess(
  mounts: Mounts,
  path: string,
  info: FileInfo,
  how: { read: boolean; write: boolean },
): Routine<void> {
  if (info.isFile) return yield* closing(yield* mounts.call("open", path, how));
  // A directory cannot be opened for writing, and opening a FIFO would be seen by its peer. But `sub` with
  // `write` fails in a read-only Sandbox, which is what is to be found out.
  const directory = info.isDirectory ? path : mounts.locate(path).mount.path;
  const sub = yield* mounts.call("sub", directory, { write: how.write });
  yield* new Step(() => sub.close(), () => void sub.close());
}

/** A Sandbox has no access(2). A regular file is opened to find out, and the rest is judged by mode bits. */
export function* access(mounts: Mounts, given: unknown, mode?: unknown): Routine<void> {
  const call = { syscall: "access", path: textPathOf(given) };
  const { path } = call;
  const wanted = integerOf(
    "mode",
    typeof mode === "number" && Number.isFinite(mode) ? Math.trunc(mode) : mode ?? 0,
    0,
    7,
  );
  const info = yield* reporting(call, mounts.call("stat", path));
  const [read, write] = [(wanted & R_OK) !== 0, (wanted & W_OK) !== 0];
  if (write || (read && info.isFile)) {
    yield* reporting(call, permitted(stepOf(() => tryAccess(mounts, path, info, { read, write }))));
  }
  if (!bitsAllow(info, info.isFile ? wanted & X_OK : wanted)) throw systemError("EACCES", call);
}

/** Whatever is wrong with the path, the answer is false. */
export function* exists(mounts: Mounts, path: unknown): Routine<boolean> {
  try {
    yield* mounts.call("stat", textPathOf(path));
    return true;
  } catch {
    return false;
  }
}

function* describe(
  mounts: Mounts,
  syscall: "stat" | "lstat",
  given: unknown,
  options: unknown,
): Routine<AnyStats | undefined> {
  const { bigint, signal, throwIfNoEntry } = statOptionsOf(options);
  const path = textPathOf(given);
  checkAborted(signal);
  const found = recover(mounts.call(syscall, path, EXACT_TIMES), (error) => {
    const isMissing = failedWith(error, "ENOENT") || failedWith(error, "ENOTDIR");
    if (throwIfNoEntry || !isMissing) throw error;
  });
  const info = yield* reporting({ syscall, path }, found);
  if (signal) yield* checkAbortedThisTurn(signal);
  return info ? statsOf(info, bigint) : undefined;
}

export function stat(mounts: Mounts, path: unknown, options?: unknown): Routine<unknown> {
  return describe(mounts, "stat", path, options);
}

export function lstat(mounts: Mounts, path: unknown, options?: unknown): Routine<unknown> {
  return describe(mounts, "lstat", path, options);
}

export function* chmod(mounts: Mounts, given: unknown, mode: unknown): Routine<void> {
  const path = textPathOf(given);
  yield* reporting({ syscall: "chmod", path }, mounts.call("chmod", path, modeOf(mode)));
}

/** A symlink keeps its mode, which Linux cannot change and never looks at. */
export function* lchmod(mounts: Mounts, given: unknown, mode: unknown): Routine<void> {
  const [path, bits] = [textPathOf(given), modeOf(mode)];
  const call = { syscall: "lchmod", path };
  const { isSymlink } = yield* reporting(call, mounts.call("lstat", path));
  if (!isSymlink) yield* reporting(call, mounts.call("chmod", path, bits));
}

function changingOwner(syscall: string, lookup: "stat" | "lstat") {
  return function* (mounts: Mounts, given: unknown, uid: unknown, gid: unknown): Routine<void> {
    const [call, owner] = [{ syscall, path: textPathOf(given) }, ownerOf(uid, gid)];
    requireOwner(yield* reporting(call, mounts.call(lookup, call.path)), owner, call);
  };
}

function changingTimes(syscall: string, followSymlinks: boolean) {
  return function* (mounts: Mounts, given: unknown, atime: unknown, mtime: unknown): Routine<void> {
    const path = textPathOf(given);
    const times = [secondsOf("atime", atime), secondsOf("mtime", mtime)] as const;
    yield* reporting({ syscall, path }, mounts.call("utime", path, ...times, { followSymlinks }));
  };
}

type Change = (mounts: Mounts, path: unknown, first: unknown, second: unknown) => Routine<void>;

export const chown: Change = changingOwner("chown", "stat");
export const lchown: Change = changingOwner("lchown", "lstat");
export const utimes: Change = changingTimes("utime", true);
export const lutimes: Change = changingTimes("lutime", false);

function* openAndTruncate(mounts: Mounts, path: string, size: number): Routine<void> {
  const opening = mounts.call("open", path, { read: true, write: true });
  const handle = yield* reporting({ syscall: "open", path }, opening);
  try {
    yield* reporting({ syscall: "ftruncate" }, twin(handle, "truncate", size));
  } finally {
    yield* closing(handle);
  }
}

export function* truncate(mounts: Mounts, given: unknown, length?: unknown): Routine<void> {
  const [path, size] = [textPathOf(given), sizeOf(length)];
  yield* permitted(stepOf(() => openAndTruncate(mounts, path, size)));
}

/** The runtime's own Blob opens its path when it is read, outside the Sandbox. So this one holds the content. */
export function* openAsBlob(mounts: Mounts, given: unknown, options?: unknown): Routine<Blob> {
  const { type = "" } = objectOf("options", options);
  if (typeof type !== "string") throw invalidType("options.type", "of type string", type);
  const path = textPathOf(given);
  const reading = mounts.call("readFile", path, { maxBytes: MAX_LENGTH });
  return new Blob([yield* reporting({ syscall: "open", path }, reading)], { type });
}
