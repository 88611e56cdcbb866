/** The times that callers give, and that files have. */
import { wrongType } from "./arguments.ts";
import { globals } from "./globals.ts";
import type { FileInfo, Time } from "./types.ts";

/** Nanoseconds since 1970. */
export interface Times {
  readonly atime: bigint;
  readonly mtime: bigint;
}

/** The furthest that a `Date` can be from 1970, in seconds. */
const LATEST_TIME = 8.64e12;

/** A number keeps its microseconds, which is all that one can hold of a time near the present. */
function checkTime(name: string, value: Time): bigint {
  // This tests the tag, since `instanceof` fails across realms.
  const isDate = Object.prototype.toString.call(value) === "[object Date]";
  if (!isDate && typeof value !== "number" && typeof value !== "bigint") {
    throw wrongType(name, "a number, a bigint or a Date", value);
  }
  const seconds = Number(value) / (isDate ? 1e3 : typeof value === "bigint" ? 1e9 : 1);
  if (!(Math.abs(seconds) <= LATEST_TIME)) {
    throw new RangeError(`${name} must be a time that a Date can hold, not ${value}`);
  }
  if (typeof value === "bigint") return value;
  return isDate ? BigInt(Number(value)) * 1_000_000n : BigInt(Math.round(seconds * 1e6)) * 1000n;
}

export function checkTimes(atime: Time, mtime: Time): Times {
  return { atime: checkTime("atime", atime), mtime: checkTime("mtime", mtime) };
}

/** Divides, and rounds down also before 1970. */
export function floorDivide(value: bigint, unit: bigint): bigint {
  return (value < 0n ? value - unit + 1n : value) / unit;
}

export function dateOf(nanoseconds: bigint): Date {
  return new (globals.Date())(Number(floorDivide(nanoseconds, 1_000_000n)));
}

export const TIME_FIELDS = ["atime", "mtime", "ctime", "birthtime"] as const;

/** Adds the fields that the option `nanoseconds` asks for. `timeOf` is asked only for times that the file has. */
export function withNanoseconds(
  info: FileInfo,
  timeOf: (field: typeof TIME_FIELDS[number]) => bigint,
): FileInfo {
  for (const field of TIME_FIELDS) info[`${field}Ns`] = info[field] === null ? null : timeOf(field);
  return info;
}
