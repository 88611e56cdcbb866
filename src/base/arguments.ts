/** Checks of what callers pass. A bad argument is refused here, before anything reaches the OS. */
import { builtin } from "./globals.ts";
import type { Offset, OpenMode } from "./types.ts";

export const MAX_OFFSET = 2n ** 63n - 1n;

/** The most that a caller can ask for. Each is far above real use, and more is a RangeError. */
export const LIMITS = {
  queueDepth: 65_536,
  capacity: 2 ** 20,
  /** For `allocBuffer` and `readFile`: the longest Uint8Array that every runtime can make. */
  bufferSize: 2 ** 32 - 1,
} as const;

function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  return typeof value === "object" && value !== null
    ? Object.prototype.toString.call(value)
    : String(value);
}

export function wrongType(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}, not ${show(value)}`);
}

export function checkInteger(name: string, value: unknown, min: number, max: number): number {
  if (typeof value !== "number") throw wrongType(name, "a number", value);
  if (!Number.isInteger(value) || value < min || value > max) {
    throw new RangeError(`${name} must be an integer from ${min} to ${max}, not ${value}`);
  }
  return value;
}

/** Returns a number whenever one can hold the value. */
export function checkOffset(value: unknown, name = "offset"): Offset {
  if (typeof value === "number") {
    if (Number.isSafeInteger(value) && value >= 0) return value;
    throw new RangeError(`${name} must be a safe integer of 0 or more, not ${value}`);
  }
  if (typeof value !== "bigint") throw wrongType(name, "a number or a bigint", value);
  if (value < 0n || value > MAX_OFFSET) {
    throw new RangeError(`${name} must be from 0 to 2^63 - 1, not ${value}`);
  }
  return value <= Number.MAX_SAFE_INTEGER ? Number(value) : value;
}

/** Adds a count to an offset, exactly. */
export function advance(offset: Offset, count: number): Offset {
  if (typeof offset === "number" && offset + count <= Number.MAX_SAFE_INTEGER) {
    return offset + count;
  }
  return BigInt(offset) + BigInt(count);
}

/** Returns `Infinity` for a wait without end. */
export function checkTimeout(value: unknown, name = "timeout"): number {
  if (typeof value !== "number") throw wrongType(name, "a number", value);
  if (value >= 0) return value;
  if (value === -1) return Infinity;
  throw new RangeError(`${name} must be -1, or 0 or more milliseconds, not ${value}`);
}

/** It tests the shape, since `instanceof` fails across realms and in a simulated DOM. */
function isSignal(value: unknown): value is AbortSignal {
  const signal = value as AbortSignal | null | undefined;
  return typeof signal?.aborted === "boolean" && typeof signal.addEventListener === "function";
}

export function checkSignal(value: unknown): AbortSignal | null {
  if (value === undefined || value === null) return null;
  if (isSignal(value)) return value;
  throw wrongType("signal", "an AbortSignal", value);
}

export function checkOptions(value: unknown): void {
  if (typeof value !== "object" || value === null) throw wrongType("options", "an object", value);
}

/** It also tests the tag, since `instanceof` fails across realms. */
export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) &&
    (value instanceof Uint8Array || (value as Uint8Array)[Symbol.toStringTag] === "Uint8Array");
}

/** Returns the buffer's length. */
export function checkBuffer(value: unknown, name = "buffer"): number {
  if (!isBytes(value)) throw wrongType(name, "a Uint8Array", value);
  const { length } = value;
  if (length === 0 && isDetached(value.buffer)) {
    throw new TypeError(`${name} is detached`);
  }
  return length;
}

export function isDetached(buffer: ArrayBufferLike): boolean {
  return (buffer as { detached?: boolean }).detached === true;
}

/** An {@linkcode OpenMode} with its defaults filled in. `append` implies `write`, and `createNew` implies `create`. */
export type OpenFlags = Required<OpenMode> & {
  /** On Windows, where a mode cannot keep others out, nobody else may open the file until it is closed. */
  exclusive?: boolean;
};

export function checkFlag(name: string, value: unknown): boolean {
  if (value === undefined || typeof value === "boolean") return value === true;
  throw wrongType(name, "a boolean", value);
}

/** Throws unless the value is a function or undefined. It returns true for a function, and else undefined. */
export function checkCallback(name: string, value: unknown): true | undefined {
  if (value !== undefined && typeof value !== "function") {
    throw wrongType(name, "a function", value);
  }
  return value === undefined ? value : true;
}

/** Returns the permission bits. The type bits of a `stat` may come with them. */
export function checkMode(mode: unknown): number {
  return checkInteger("mode", mode, 0, 0o177777) & 0o7777;
}

export function checkOpenMode(options: OpenMode): OpenFlags {
  checkOptions(options);
  const append = checkFlag("append", options.append);
  const write = checkFlag("write", options.write) || append;
  const read = options.read === undefined ? !write : checkFlag("read", options.read);
  const createNew = checkFlag("createNew", options.createNew);
  const create = checkFlag("create", options.create) || createNew;
  const truncate = checkFlag("truncate", options.truncate);
  if (!read && !write) throw new TypeError("one of read, write and append must be set");
  if (create && !write) throw new TypeError("create and createNew need write or append");
  if (truncate && (!write || append)) {
    throw new TypeError("truncate needs write, and excludes append");
  }
  const mode = options.mode === undefined ? 0o666 : checkMode(options.mode);
  return {
    read,
    write,
    append,
    create,
    createNew,
    truncate,
    mode,
    direct: checkFlag("direct", options.direct),
    dsync: checkFlag("dsync", options.dsync),
  };
}

/** A path, fixed at the time of the call, so that a later `chdir` cannot change what it names. */
export interface Target {
  /** As the caller wrote it, for messages. */
  readonly path: string;
  /** It stays relative where the working directory has no path that works. */
  readonly absolute: string;
}

/** It tests the shape, since `instanceof URL` fails across realms and in a simulated DOM. */
export function isUrl(value: unknown): value is URL {
  return typeof (value as URL)?.href === "string" && typeof (value as URL).protocol === "string";
}

export function checkPath(value: unknown): string {
  const path = isUrl(value)
    ? builtin<{ fileURLToPath(url: string): string }>("node:url").fileURLToPath(value.href)
    : value;
  if (typeof path !== "string") {
    throw wrongType("path", "a string, a file: URL or a Uint8Array", value);
  }
  if (path.includes("\0")) throw new TypeError("path must not contain a NUL character");
  return path;
}
