/** Making, moving and removing names inside a Sandbox. */
import { Buffer } from "node:buffer";
import { randomInt } from "node:crypto";
import { dirname } from "node:path";
import process from "node:process";
import {
  encodeName,
  escaped,
  nullIfMissing,
  reporting,
  textPathOf,
  unescaped,
} from "./confined_paths.ts";
import { type Mounts, refusalAbove } from "./mounts.ts";
import {
  booleanOf,
  invalidValue,
  modeOf,
  objectOf,
  optionsOf,
  removalOptionsOf,
} from "./node_arguments.ts";
import { failedWith, refusal, systemError } from "./node_errors.ts";
import { pause, recover, type Routine, type Step, twin } from "./steps.ts";

const LETTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
const RETRIED = ["EBUSY", "EMFILE", "ENFILE", "ENOTEMPTY", "EPERM"];

/** The outermost directory of a path that does not exist yet, if there is one. */
function* firstMissing(mounts: Mounts, path: string): Routine<string | undefined> {
  let first: string | undefined;
  for (let part = path; part !== first; part = dirname(part)) {
    const found = yield* recover(
      mounts.call("lstat", part),
      (error) => !failedWith(error, "ENOENT"),
    );
    if (found) break;
    first = part;
  }
  return first;
}

/** With `recursive` it gives the first directory that it made. */
export function* mkdir(mounts: Mounts, given: unknown, options?: unknown): Routine<unknown> {
  const settings = typeof options === "number" || typeof options === "string"
    ? { mode: options }
    : objectOf("options", options ?? undefined);
  const path = textPathOf(given);
  const recursive = booleanOf("options.recursive", settings.recursive);
  const mode = modeOf(settings.mode, 0o777);
  const first = recursive ? yield* firstMissing(mounts, path) : undefined;
  yield* reporting({ syscall: "mkdir", path }, mounts.call("mkdir", path, { recursive, mode }));
  return first && encodeName(first, null);
}

/** A temporary file or directory. `shown` is its path in the encoding that the caller asked for. */
export interface Temporary<Made> {
  path: string;
  shown: string | Buffer;
  made: Made;
}

/** Tries names that begin with the prefix until `make` finds one free. */
export function* temporary<Made>(
  syscall: string,
  given: unknown,
  options: unknown,
  make: (path: string) => Step<Made> | Routine<Made>,
): Routine<Temporary<Made>> {
  const { encoding } = optionsOf(options);
  const prefix = textPathOf(given, "prefix");
  for (;;) {
    const path = prefix +
      Array.from({ length: 6 }, () => LETTERS[randomInt(LETTERS.length)]).join("");
    try {
      const made = yield* reporting({ syscall, path }, make(path));
      return { path, made, shown: encodeName(path, Buffer.isBuffer(given) ? "buffer" : encoding) };
    } catch (error) {
      if (!failedWith(error, "EEXIST")) throw error;
    }
  }
}

export function temporaryDirectory(
  mounts: Mounts,
  prefix: unknown,
  options?: unknown,
): Routine<Temporary<void>> {
  return temporary("mkdtemp", prefix, options, (at) => mounts.call("mkdir", at, { mode: 0o700 }));
}

export function* mkdtemp(mounts: Mounts, prefix: unknown, options?: unknown): Routine<unknown> {
  return (yield* temporaryDirectory(mounts, prefix, options)).shown;
}

/** `Sandbox.remove` takes an empty directory too, so this first checks that the name is none. */
export function* unlink(mounts: Mounts, given: unknown): Routine<void> {
  const call = { syscall: "unlink", path: textPathOf(given) };
  if ((yield* reporting(call, mounts.call("lstat", call.path))).isDirectory) {
    throw systemError(process.platform === "linux" ? "EISDIR" : "EPERM", call);
  }
  yield* reporting(call, mounts.call("remove", call.path));
}

/** `Sandbox.remove` takes a file too, so this first checks that the name is a directory. */
export function* rmdir(mounts: Mounts, given: unknown, options?: unknown): Routine<void> {
  const call = { syscall: "rmdir", path: textPathOf(given) };
  const { recursive } = objectOf("options", options);
  if (recursive) throw invalidValue("options.recursive", recursive, "is not supported: use rm");
  if (!(yield* reporting(call, mounts.call("lstat", call.path))).isDirectory) {
    throw systemError(process.platform === "win32" ? "ENOENT" : "ENOTDIR", call);
  }
  yield* reporting(call, mounts.call("remove", call.path));
}

export function* rm(mounts: Mounts, given: unknown, options?: unknown): Routine<void> {
  const path = textPathOf(given);
  const { force, recursive, maxRetries, retryDelay } = removalOptionsOf(options);
  const lookup = mounts.call("lstat", path);
  const info = yield* reporting(
    { syscall: "lstat", path },
    force ? recover(lookup, nullIfMissing) : lookup,
  );
  if (info === null) return;
  if (info.isDirectory && !recursive) {
    const reason = "the path is a directory, and recursive is not set";
    throw refusal("ERR_FS_EISDIR", "EISDIR", { syscall: "rm", path }, reason);
  }
  const call = { syscall: info.isDirectory ? "rmdir" : "unlink", path };
  const removal = mounts.call("remove", path, { recursive, force: true });
  for (let attempt = 1;; attempt++) {
    try {
      return yield* reporting(call, removal);
    } catch (error) {
      if (!recursive || attempt > maxRetries || !RETRIED.some((code) => failedWith(error, code))) {
        throw error;
      }
    }
    yield* pause(attempt * retryDelay);
  }
}

/** A rename or a hard link, both of whose paths must be in one Sandbox. */
function* within(mounts: Mounts, name: "rename" | "link", from: string, to: string): Routine<void> {
  const [sandbox, source, target] = mounts.both(name, from, to);
  yield* twin(sandbox, name, source, target);
}

export function* rename(mounts: Mounts, from: unknown, to: unknown): Routine<void> {
  const [path, dest] = [textPathOf(from, "oldPath"), textPathOf(to, "newPath")];
  yield* reporting({ syscall: "rename", path, dest }, within(mounts, "rename", path, dest));
}

export function* link(mounts: Mounts, from: unknown, to: unknown): Routine<void> {
  const [path, dest] = [textPathOf(from, "existingPath"), textPathOf(to, "newPath")];
  yield* reporting({ syscall: "link", path, dest }, within(mounts, "link", path, dest));
}

/** The target is stored as given, so the Sandbox refuses an absolute one: the OS would follow it outside. */
export function* makeSymlink(mounts: Mounts, target: string, at: string): Routine<void> {
  const place = mounts.locate(at);
  if (!place.mount.sandbox) throw refusalAbove("symlink", place, true);
  yield* twin(place.mount.sandbox, "symlink", unescaped(target), unescaped(place.path));
}

export function* symlink(
  mounts: Mounts,
  target: unknown,
  at: unknown,
  type?: unknown,
): Routine<void> {
  if (
    type !== undefined && type !== null && !["dir", "file", "junction"].includes(type as string)
  ) {
    throw invalidValue("type", type);
  }
  const [path, dest] = [textPathOf(target, "target"), textPathOf(at)];
  yield* reporting({ syscall: "symlink", path, dest }, makeSymlink(mounts, path, dest));
}

/** The target of a symlink, with a lone surrogate for each byte that is not UTF-8. */
export function* targetOf(mounts: Mounts, path: string): Routine<string> {
  const reading = mounts.call("readLink", path, { bytes: true });
  return escaped(yield* reporting({ syscall: "readlink", path }, reading));
}

export function* readlink(mounts: Mounts, given: unknown, options?: unknown): Routine<unknown> {
  const { encoding } = optionsOf(options);
  return encodeName(yield* targetOf(mounts, textPathOf(given)), encoding);
}

export function* realpath(mounts: Mounts, given: unknown, options?: unknown): Routine<unknown> {
  const [{ encoding }, path] = [optionsOf(options), textPathOf(given)];
  const real = yield* reporting({ syscall: "realpath", path }, mounts.realPath(path));
  return encodeName(real, encoding);
}
