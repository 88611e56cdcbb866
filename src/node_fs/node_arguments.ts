/** Checks of arguments, which accept what `node:fs` accepts and fail with its codes. */
import { Buffer, isUtf8 } from "node:buffer";
import { fileURLToPath } from "node:url";
import { inspect, types } from "node:util";
import { codedError } from "./node_errors.ts";

/** An options object, before its values are checked. */
export type Options = Readonly<Record<string, unknown>>;

/** The options that many calls share, checked. */
export interface CommonOptions extends Options {
  readonly encoding?: BufferEncoding | "buffer" | null;
  readonly signal?: AbortSignal;
}

/** The most bytes that one call of `node:fs` moves. */
export const MAX_LENGTH = 2 ** 31 - 1;

/** How an error names what a buffer may be. */
export const VIEW = "an instance of Buffer, TypedArray, or DataView";

const NO_OPTIONS: CommonOptions = {};

const show = (value: unknown): string => inspect(value, { depth: -1, maxStringLength: 100 });
const kindOf = (name: string): string => name.includes(".") ? "property" : "argument";

/** The error for a value of the wrong type. */
export function invalidType(name: string, expected: string, value: unknown): Error {
  const received = value === null || value === undefined
    ? String(value)
    : typeof value === "object"
    ? `an instance of ${value.constructor?.name ?? "Object"}`
    : `type ${typeof value} (${show(value)})`;
  const message = `The "${name}" ${kindOf(name)} must be ${expected}. Received ${received}`;
  return codedError(TypeError, "ERR_INVALID_ARG_TYPE", message);
}

/** The error for a value of the right type that makes no sense. */
export function invalidValue(name: string, value: unknown, problem = "is invalid"): Error {
  const message = `The ${kindOf(name)} '${name}' ${problem}. Received ${show(value)}`;
  return codedError(TypeError, "ERR_INVALID_ARG_VALUE", message);
}

/** The error for a number that is too small, too large or not whole. */
export function outOfRange(name: string, range: string, value: unknown): Error {
  const message = `The value of "${name}" is out of range. It must be ${range}. Received ${
    show(value)
  }`;
  return codedError(RangeError, "ERR_OUT_OF_RANGE", message);
}

/** Returns a whole number from `min` to `max`. */
export function integerOf(
  name: string,
  value: unknown,
  min: number,
  max: number = Number.MAX_SAFE_INTEGER,
): number {
  if (typeof value !== "number") throw invalidType(name, "of type number", value);
  if (!Number.isInteger(value)) throw outOfRange(name, "an integer", value);
  if (value < min || value > max) throw outOfRange(name, `>= ${min} && <= ${max}`, value);
  return value;
}

/** Returns a boolean option, or its default. */
export function booleanOf(name: string, value: unknown, fallback = false): boolean {
  if (value === undefined) return fallback;
  if (typeof value !== "boolean") throw invalidType(name, "of type boolean", value);
  return value;
}

/** Returns an options object. One that is left out is empty. */
export function objectOf(name: string, value: unknown): Options {
  if (value === undefined) return NO_OPTIONS;
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw invalidType(name, "of type object", value);
  }
  return value as Options;
}

/** Returns the permission bits of a number or an octal string. */
export function modeOf(value: unknown, fallback?: number): number {
  let mode = value ?? fallback;
  if (typeof mode === "string") {
    if (!/^[0-7]+$/.test(mode)) {
      throw invalidValue("mode", mode, "must be a 32-bit unsigned integer or an octal string");
    }
    mode = parseInt(mode, 8);
  }
  return integerOf("mode", mode, 0, 2 ** 32 - 1) & 0o7777;
}

/** Returns the size that `truncate` is to leave. */
export function sizeOf(length: unknown = 0): number {
  return Math.max(0, integerOf("len", length, Number.MIN_SAFE_INTEGER));
}

/** Returns a time in seconds. A negative number means now. */
export function secondsOf(name: string, time: unknown): number {
  if (types.isDate(time)) return time.getTime() / 1000;
  if (typeof time === "string" && !Number.isNaN(Number(time))) return Number(time);
  if (typeof time === "number" && Number.isFinite(time)) return time < 0 ? Date.now() / 1000 : time;
  throw invalidType(name, "an instance of Date or a time in seconds", time);
}

/** Returns a signal, from any realm. */
export function signalOf(value: unknown): AbortSignal | undefined {
  if (value === undefined || (typeof value === "object" && value !== null && "aborted" in value)) {
    return value as AbortSignal | undefined;
  }
  throw invalidType("options.signal", "an instance of AbortSignal", value);
}

/** Returns options that may be given as the name of an encoding alone. */
export function optionsOf(value: unknown): CommonOptions {
  if (value === undefined || value === null || typeof value === "function") return NO_OPTIONS;
  if (typeof value !== "string" && typeof value !== "object") {
    throw invalidType("options", "one of type string or object", value);
  }
  const options = (typeof value === "string" ? { encoding: value } : value) as CommonOptions;
  const { encoding, signal } = options;
  if (encoding && encoding !== "buffer" && !Buffer.isEncoding(encoding)) {
    throw invalidValue("encoding", encoding, "is invalid encoding");
  }
  signalOf(signal);
  return options;
}

/** Returns a path as text, or as bytes if they are not UTF-8. */
export function pathOf(value: unknown, name = "path"): string | Buffer {
  let path: string | Buffer;
  if (typeof value === "string") path = value;
  else if (types.isUint8Array(value)) {
    const bytes = Buffer.from(value);
    path = isUtf8(bytes) ? bytes.toString() : bytes;
  } else if ((value as URL | null)?.href && (value as URL).protocol) {
    path = fileURLToPath((value as URL).href);
  } else throw invalidType(name, "of type string or an instance of Buffer or URL", value);
  if (path.includes("\0")) {
    throw invalidValue(name, value, "must be a string, Uint8Array, or URL without null bytes");
  }
  return path;
}

/** Returns a part of any view as bytes, with no copy. */
export function bytesOf(
  view: ArrayBufferView,
  offset = 0,
  length: number = view.byteLength,
): Uint8Array {
  return length === view.byteLength && view instanceof Uint8Array
    ? view
    : new Uint8Array(view.buffer, view.byteOffset + offset, length);
}

const MAX_ID = 2 ** 32 - 1;

/** Returns a user and a group. Either is -1 to leave it as it is. */
export function ownerOf(uid: unknown, gid: unknown): [uid: number, gid: number] {
  return [integerOf("uid", uid, -1, MAX_ID), integerOf("gid", gid, -1, MAX_ID)];
}

/** Returns the options of `stat`, `lstat` and `fstat`. */
export function statOptionsOf(
  value: unknown,
): { bigint: boolean; throwIfNoEntry: boolean; signal?: AbortSignal } {
  const { bigint, throwIfNoEntry, signal } = objectOf("options", value ?? undefined);
  return {
    bigint: bigint === true,
    throwIfNoEntry: throwIfNoEntry !== false,
    signal: signalOf(signal),
  };
}

/** Returns the options of `rm`. */
export function removalOptionsOf(
  value: unknown,
): { force: boolean; recursive: boolean; maxRetries: number; retryDelay: number } {
  const { force, recursive, maxRetries = 0, retryDelay = 100 } = objectOf("options", value);
  return {
    force: booleanOf("options.force", force),
    recursive: booleanOf("options.recursive", recursive),
    maxRetries: integerOf("options.maxRetries", maxRetries, 0),
    retryDelay: integerOf("options.retryDelay", retryDelay, 0),
  };
}
