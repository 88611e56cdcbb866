/**
 * `stat`, `lstat`, `access`, `readdir`, `rm` and `cp` of the `fs` entry point. Each runs its usual case on the
 * library. For other options, and after most failures, it calls the runtime's own function, so that the result
 * or the error is exactly the runtime's.
 */
import { Buffer } from "node:buffer";
import type { CopyOptions, Dirent } from "node:fs";
import runtime from "node:fs/promises";
import { dirname, isAbsolute, join, resolve } from "node:path";
import process from "node:process";
import * as io from "../../mod.ts";
import { type CpOptions, cpOptionsOf, isLeftToCp, suitsTreeCopy } from "./copy_rules.ts";
import { removalOptionsOf } from "./node_arguments.ts";
import { direntOf, sortByName, typeOf } from "./node_dirents.ts";
import { failedWith, toNodeError } from "./node_errors.ts";
import { EXACT_TIMES, statsOf } from "./node_stats.ts";

type AnyFunction = (...args: unknown[]) => Promise<unknown>;
type Options = Record<string, unknown> | undefined;

/** On Windows, Node makes up modes and device numbers, and copies more than the content. */
const isPosix = process.platform !== "win32";

/** Returned for arguments that are to be left to the runtime's own function. */
const UNUSUAL = Symbol();

/** Whether the options have only these keys, or others that are turned off. */
function hasOnly(options: unknown, keys: readonly string[]): boolean {
  if (options === undefined) return true;
  if (typeof options !== "object" || options === null || Array.isArray(options)) return false;
  for (const key in options) {
    const value = (options as Options)![key];
    const isOff = value === undefined ||
      (value === false && (key === "bigint" || key === "recursive"));
    if (!isOff && !keys.includes(key)) return false;
  }
  return true;
}

/**
 * Makes a function that tries `usual` and falls back on the runtime's function of this name. Given `syscall`, it
 * reports ENOENT itself, which is too common to be worth a second call.
 */
function takingOver<Name extends "access" | "stat" | "lstat" | "readdir" | "rm">(
  name: Name,
  syscall: string | null,
  usual: (path: string, options: unknown) => Promise<unknown> | typeof UNUSUAL,
): typeof runtime[Name] {
  return (async (path: unknown, options: unknown) => {
    try {
      const result = isPosix && typeof path === "string" ? await usual(path, options) : UNUSUAL;
      if (result !== UNUSUAL) return result;
    } catch (error) {
      if (syscall && error instanceof io.IoError && error.code === "ENOENT") {
        throw toNodeError(error, { syscall, path: path as string });
      }
    }
    return await (runtime[name] as AnyFunction)(path, options);
  }) as typeof runtime[Name];
}

const asStats = (info: io.FileInfo): unknown => statsOf(info, false);

/** As in `node:fs/promises`, on the engine. */
export const stat: typeof runtime.stat = takingOver(
  "stat",
  "stat",
  (path, options) => hasOnly(options, []) ? io.stat(path, EXACT_TIMES).then(asStats) : UNUSUAL,
);

/** As in `node:fs/promises`, on the engine. */
export const lstat: typeof runtime.lstat = takingOver(
  "lstat",
  "lstat",
  (path, options) => hasOnly(options, []) ? io.lstat(path, EXACT_TIMES).then(asStats) : UNUSUAL,
);

/** As in `node:fs/promises`. Whether a file exists is asked of the engine. */
export const access: typeof runtime.access = takingOver(
  "access",
  "access",
  (path, mode) => mode === undefined || mode === 0 ? io.stat(path).then(() => {}) : UNUSUAL,
);

async function list(path: string, withFileTypes: boolean): Promise<string[] | Dirent[]> {
  const entries = sortByName(await Array.fromAsync(io.readDir(path)));
  if (!withFileTypes) return entries.map(({ name }) => name);
  const dirents: Dirent[] = [];
  for (const entry of entries) {
    const type = typeOf(entry) || await io.lstat(`${path}/${entry.name}`).then(typeOf, () => 0);
    dirents.push(direntOf(entry.name, type, path));
  }
  return dirents;
}

/** As in `node:fs/promises`, on the engine. */
export const readdir: typeof runtime.readdir = takingOver("readdir", "scandir", (path, given) => {
  const options = (typeof given === "string" ? { encoding: given } : given) as Options;
  if (!hasOnly(options, ["withFileTypes", "encoding"])) return UNUSUAL;
  const { encoding = "utf8", withFileTypes } = options ?? {};
  return encoding === "utf8" || encoding === "utf-8" ? list(path, Boolean(withFileTypes)) : UNUSUAL;
});

/** A path that ends in a separator or a dot is not the name of its own entry. */
const ODD_ENDING = /(?:^|\/)\.{0,2}$/;

/** As in `node:fs/promises`. A tree is removed on the engine, and what that leaves by the runtime. */
export const rm: typeof runtime.rm = takingOver("rm", null, (path, options) => {
  const { recursive, force } = removalOptionsOf(options);
  return recursive && !ODD_ENDING.test(path) ? io.remove(path, { recursive, force }) : UNUSUAL;
});

/** Whether the source is a tree that the library can copy, and nothing is at the destination. */
async function isNewTree(from: string, to: string, options: CpOptions): Promise<boolean> {
  if (ODD_ENDING.test(to) || !suitsTreeCopy(options, await io.lstat(from))) return false;
  if (!await io.lstat(to).then(() => false, (error) => failedWith(error, "ENOENT"))) return false;
  let parent = dirname(to);
  while (!await io.stat(parent).then(() => true, () => parent === dirname(parent))) {
    parent = dirname(parent);
  }
  const [outer, inner] = [await runtime.realpath(from), await runtime.realpath(parent)];
  return !join(inner, "/").startsWith(join(outer, "/"));
}

/** Node makes the target of a link absolute, so that it still points into the source. */
async function copyLink(from: string, to: string): Promise<void> {
  // Latin-1 keeps the bytes of a target that is not UTF-8.
  const target = Buffer.from(await io.readLink(from, { bytes: true })).toString("latin1");
  const directory = Buffer.from(resolve(dirname(from))).toString("latin1");
  await io.symlink(
    Buffer.from(isAbsolute(target) ? target : resolve(directory, target), "latin1"),
    to,
  );
}

async function copyNewTree(from: string, to: string, given: CopyOptions): Promise<void> {
  const options = cpOptionsOf(given);
  const { preserveTimestamps, force: overwrite } = options;
  const left: io.WalkEntry[] = [];
  // A name that is not UTF-8 cannot be given to the runtime's `cp`.
  const skip = (entry: io.WalkEntry): boolean =>
    !entry.bytes && isLeftToCp(options, entry) && left.push(entry) > 0;
  await runtime.mkdir(dirname(to), { recursive: true });
  await io.copy(from, to, { overwrite, preserveTimestamps, skip });
  for (const { path, isSymlink } of left) {
    const [source, destination] = [join(from, path), join(to, path)];
    await (isSymlink ? copyLink(source, destination) : runtime.cp(source, destination, given));
  }
  for (const path of preserveTimestamps ? new Set(left.map(({ path }) => dirname(path))) : []) {
    const { atimeNs, mtimeNs } = await io.stat(join(from, path), EXACT_TIMES);
    await io.utime(join(to, path), atimeNs!, mtimeNs!);
  }
}

/** The destinations of the trees that are being copied. A second copy to one of them merges, once the first has ended. */
const filling = new Map<string, Promise<unknown>>();

/** As in `node:fs/promises`. A tree that is copied to a new name is copied on the engine. */
export const cp: typeof runtime.cp = async (from, to, given): Promise<void> => {
  if (!isPosix || typeof from !== "string" || typeof to !== "string" || !given?.recursive) {
    return await runtime.cp(from, to, given);
  }
  const key = resolve(to);
  const isNew = await isNewTree(from, to, cpOptionsOf(given)).catch(() => false);
  if (!isNew || filling.has(key)) {
    await filling.get(key);
    return await runtime.cp(from, to, given);
  }
  const copying = copyNewTree(from, to, given);
  filling.set(key, copying.catch(() => {}).then(() => filling.delete(key)));
  try {
    await copying;
  } catch (error) {
    throw toNodeError(error, { syscall: "cp", path: (error as io.IoError).path ?? from });
  }
};
