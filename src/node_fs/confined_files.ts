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

/** A Sandbox cannot change an owner. Archivers that run as root ask for the one that is there. */
function requireOwner(info: FileInfo, [uid, gid]: [number, number], call: Call): void {
  if ((uid === -1 || uid === info.uid) && (gid === -1 || gid === info.gid)) return;
  throw unconfinable(call, "a change of owner");
}

function metadataOf(mounts: Mounts, handle: Handle, path: string): Metadata {
  /** A Handle has no blocking form of these, so the Sandbox makes them, while the path names the file. */
  function* byPath(syscall: string, change: Step<void>): Routine<void> {
    const named = yield* recover(mounts.call("stat", path), () => null);
    if (named && isSameFile(named, yield* twin(handle, "stat"))) return yield* change;
    throw unconfinable({ syscall }, "a blocking change to a file that has lost its name");
  }
  return {
    *stat(bigint): Routine<AnyStats> {
      return statsOf(yield* twin(handle, "stat", EXACT_TIMES), bigint);
    },
    *chown(uid, gid): Routine<void> {
      requireOwner(yield* twin(handle, "stat"), [uid, gid], { syscall: "fchown" });
    },
    chmod: (mode) =>
      new Step(
        () => handle.chmod(mode),
        () => block(byPath("fchmod", mounts.call("chmod", path, mode))),
      ),
    utimes: (atime, mtime) =>
      new Step(
        () => handle.utime(atime, mtime),
        () => block(byPath("futime", mounts.call("utime", path, atime, mtime))),
      ),
  };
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
    metadataOf: (handle, path) => metadataOf(mounts, handle, textPathOf(path)),
    fileAt: (fd, syscall) => descriptors.get(fd, syscall),
    *openOtherwise(given, flags, mode): Routine<OpenFile> {
      const path = textPathOf(given);
      const opening = openInSteps(mounts, path, flags, mode);
      const [handle, how] = yield* reporting({ syscall: "open", path }, opening);
      return new OpenFile(handle, how, metadataOf(mounts, handle, path));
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
  // Asking who the user is needs a permission of its own on some runtimes.
  if (allows(6) && allows(3) && allows(0)) return true;
  if (wanted & X_OK && !isDirectory && (mode & 0o111) === 0) return false;
  const user = process.getuid!();
  if (user === 0 || user === uid) return user === 0 || allows(6);
  return allows(gid === process.getgid!() || process.getgroups!().includes(gid!) ? 3 : 0);
}

/** A Sandbox has no such call. A file is opened to find out, and the rest is judged by its mode. */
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
  function* attempt(): Routine<void> {
    if (info.isFile) return yield* closing(yield* mounts.call("open", path, { read, write }));
    const { path: top } = mounts.locate(path).mount;
    // The policy of a name is that of a Sandbox made for it.
    const writable = yield* mounts.call("sub", info.isDirectory ? path : top, { write });
    yield* new Step(() => writable.close(), () => void writable.close());
  }
  if (write || (read && info.isFile)) yield* reporting(call, permitted(stepOf(attempt)));
  if (!bitsAllow(info, info.isFile ? wanted & X_OK : wanted)) throw systemError("EACCES", call);
}

/** Whatever is wrong with the path, the answer is false. */
export function exists(mounts: Mounts, path: unknown): Routine<boolean> {
  function* found(): Routine<boolean> {
    yield* mounts.call("stat", textPathOf(path));
    return true;
  }
  return recover(found(), () => false);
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

export function* truncate(mounts: Mounts, given: unknown, length?: unknown): Routine<void> {
  const [path, size] = [textPathOf(given), sizeOf(length)];
  yield* permitted(stepOf(function* (): Routine<void> {
    const opening = mounts.call("open", path, { read: true, write: true });
    const handle = yield* reporting({ syscall: "open", path }, opening);
    try {
      yield* reporting({ syscall: "ftruncate" }, twin(handle, "truncate", size));
    } finally {
      yield* closing(handle);
    }
  }));
}

/** The runtime's Blob would open the path again later, so this one holds the content. */
export function* openAsBlob(mounts: Mounts, given: unknown, options?: unknown): Routine<Blob> {
  const { type = "" } = objectOf("options", options);
  if (typeof type !== "string") throw invalidType("options.type", "of type string", type);
  const path = textPathOf(given);
  const reading = mounts.call("readFile", path, { maxBytes: MAX_LENGTH });
  return new Blob([yield* reporting({ syscall: "open", path }, reading)], { type });
}
