/** The overloads of a FileHandle's reads and writes, each reduced to one request. */
import { Buffer } from "node:buffer";
import type { IoOptions, Offset } from "../../mod.ts";
import {
  bytesOf,
  integerOf,
  invalidType,
  invalidValue,
  MAX_LENGTH,
  objectOf,
  type Options,
  outOfRange,
  signalOf,
  VIEW,
} from "./node_arguments.ts";

/** One read or write. */
export interface Transfer {
  /** As the caller gave it, for the result. */
  buffer: unknown;
  bytes: Uint8Array;
  /** Null is the file's current position. */
  position: Offset | null;
  options: IoOptions | undefined;
}

const DEFAULT_READ = 16384;

function ioOptionsOf({ signal, timeout }: Options): IoOptions | undefined {
  if (signal === undefined && timeout === undefined) return undefined;
  return { signal: signalOf(signal), timeout: timeout as number | undefined };
}

function partOf(view: ArrayBufferView, offset: number, length: number): Uint8Array {
  const room = view.byteLength - offset;
  if (length < 0) throw outOfRange("length", ">= 0", length);
  if (length > room) throw outOfRange("length", `<= ${room}`, length);
  return bytesOf(view, offset, length);
}

function readPosition(position: unknown): Offset | null {
  if (position === undefined || position === null || position === -1 || position === -1n) {
    return null;
  }
  if (typeof position === "number") return integerOf("position", position, -1);
  if (typeof position !== "bigint") {
    throw invalidType("position", "of type bigint or integer", position);
  }
  if (position < 0n || position >= 2n ** 63n) {
    throw outOfRange("position", ">= -1 && < 2 ** 63", position);
  }
  return position;
}

/** In `write`, `writev` and `readv`, Node takes any value that is not a valid position to mean the current one. */
export function lenientPosition(position: unknown): Offset | null {
  const valid = typeof position === "bigint" || Number.isSafeInteger(position);
  return valid && (position as Offset) >= 0 ? position as Offset : null;
}

/** Takes `(buffer, offset, length, position)`, `(buffer, options)` or `(options)`. */
export function readRequest(
  buffer: unknown,
  offset: unknown,
  length: unknown,
  position: unknown,
): Transfer {
  let named: Options | undefined;
  if (!ArrayBuffer.isView(buffer)) {
    named = objectOf("options", buffer ?? undefined);
    buffer = named.buffer === undefined ? Buffer.alloc(DEFAULT_READ) : named.buffer;
  } else if (typeof offset === "object" && offset !== null) named = objectOf("options", offset);
  if (!ArrayBuffer.isView(buffer)) throw invalidType("buffer", VIEW, buffer);
  if (named) ({ offset, length, position } = named);
  const start = integerOf("offset", offset ?? 0, 0);
  const count = Math.trunc(Number(length ?? buffer.byteLength - start)) || 0;
  const place = readPosition(position);
  if (count !== 0 && buffer.byteLength === 0) {
    throw invalidValue("buffer", buffer, "is empty and cannot be written");
  }
  const bytes = count === 0 ? new Uint8Array(0) : partOf(buffer, start, count);
  return { buffer, bytes, position: place, options: named && ioOptionsOf(named) };
}

function textRequest(text: unknown, position: unknown, encoding: unknown): Transfer {
  if (typeof text !== "string") throw invalidType("buffer", `of type string or ${VIEW}`, text);
  const name = typeof encoding === "string" && Buffer.isEncoding(encoding) ? encoding : "utf8";
  if (name.toLowerCase() === "hex" && text.length % 2 !== 0) {
    throw invalidValue("encoding", name, `is invalid for data of length ${text.length}`);
  }
  const named = typeof position === "object" && position !== null ? position as Options : undefined;
  return {
    buffer: text,
    bytes: Buffer.from(text, name),
    position: lenientPosition(position),
    options: named && ioOptionsOf(named),
  };
}

/** Takes `(buffer, offset, length, position)`, `(buffer, options)` or `(text, position, encoding)`. */
export function writeRequest(
  buffer: unknown,
  offset: unknown,
  length: unknown,
  position: unknown,
): Transfer {
  if (!ArrayBuffer.isView(buffer)) return textRequest(buffer, offset, length);
  if (buffer.byteLength === 0) {
    return { buffer, bytes: new Uint8Array(0), position: null, options: undefined };
  }
  const named = typeof offset === "object" ? (offset ?? {}) as Options : undefined;
  if (named) ({ offset, length, position } = named);
  const start = integerOf("offset", offset ?? 0, 0);
  if (start > buffer.byteLength) throw outOfRange("offset", `<= ${buffer.byteLength}`, start);
  const count = typeof length === "number" ? length : buffer.byteLength - start;
  const bytes = partOf(buffer, start, count);
  integerOf("length", count, 0, MAX_LENGTH);
  return {
    buffer,
    bytes,
    position: lenientPosition(position),
    options: named && ioOptionsOf(named),
  };
}

/** Returns the buffers of `readv` or `writev` as bytes. */
export function vectorOf(buffers: unknown): Uint8Array[] {
  if (!Array.isArray(buffers) || !Array.from(buffers).every(ArrayBuffer.isView)) {
    throw invalidType("buffers", "an ArrayBufferView[]", buffers);
  }
  return buffers.map((view) => bytesOf(view));
}
