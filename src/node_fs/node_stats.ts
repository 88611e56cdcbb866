/** Turns a FileInfo into the `Stats` or `BigIntStats` of `node:fs`. */
import fs from "node:fs";
import type { FileInfo } from "../../mod.ts";

/** What `stat` gives, with or without `bigint`. */
export type AnyStats = fs.Stats | fs.BigIntStats;

/** The options for a FileInfo that `statsOf` is to be given. */
export const EXACT_TIMES = { nanoseconds: true };

/** In the order of the arguments of the constructor of `Stats`. */
const COUNTS = [
  "dev",
  "mode",
  "nlink",
  "uid",
  "gid",
  "rdev",
  "blksize",
  "ino",
  "size",
  "blocks",
] as const;
const TIMES = ["atime", "mtime", "ctime", "birthtime"] as const;
const NANOSECONDS = ["atimeNs", "mtimeNs", "ctimeNs", "birthtimeNs"] as const;
const SECOND = 1_000_000_000n;

/** `fs.Stats` itself is a wrapper that prints a deprecation warning when it is called. */
const Stats = fs.Stats.prototype.constructor as new (...fields: number[]) => fs.Stats;
/** Where `Stats` has `mtimeInstant`, it takes each time as seconds and nanoseconds. */
const takesTimespecs = Stats.length === COUNTS.length + 2 * TIMES.length;

function isOfType(type: bigint): (this: { mode: bigint }) => boolean {
  return function () {
    return (this.mode & 0o170000n) === type;
  };
}

/** The methods of `BigIntStats`, a class that `node:fs` does not export. */
const BIGINT_METHODS = {
  isFIFO: isOfType(0o010000n),
  isCharacterDevice: isOfType(0o020000n),
  isDirectory: isOfType(0o040000n),
  isBlockDevice: isOfType(0o060000n),
  isFile: isOfType(0o100000n),
  isSymbolicLink: isOfType(0o120000n),
  isSocket: isOfType(0o140000n),
};

function bigintStatsOf(info: FileInfo): fs.BigIntStats {
  const stats = Object.create(BIGINT_METHODS);
  for (const name of COUNTS) stats[name] = BigInt(info[name] ?? 0);
  for (const name of TIMES) {
    stats[`${name}Ns`] = info[`${name}Ns`] ?? 0n;
    stats[`${name}Ms`] = stats[`${name}Ns`] / 1_000_000n;
    stats[name] = new Date(Number(stats[`${name}Ms`]));
  }
  return stats;
}

/** What the OS does not keep is 0. Milliseconds are summed as Node sums them, to the last bit. */
export function statsOf(info: FileInfo, bigint: boolean): AnyStats {
  if (bigint) return bigintStatsOf(info);
  const fields = COUNTS.map((name) => info[name] ?? 0);
  for (const name of NANOSECONDS) {
    const time = info[name] ?? 0n;
    let [seconds, rest] = [Number(time / SECOND), Number(time % SECOND)];
    if (rest < 0) [seconds, rest] = [seconds - 1, rest + 1e9];
    if (takesTimespecs) fields.push(seconds, rest);
    else fields.push(seconds * 1e3 + rest / 1e6);
  }
  return new Stats(...fields);
}

/** Whether two descriptions are of one file. */
export function isSameFile(
  first: Pick<FileInfo, "dev" | "ino">,
  second: Pick<FileInfo, "dev" | "ino">,
): boolean {
  return first.dev === second.dev && first.ino === second.ino;
}
