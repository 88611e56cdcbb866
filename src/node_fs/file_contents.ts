/** What `writeFile` takes and `readFile` gives. */
import { Buffer } from "node:buffer";
import type { Readable } from "node:stream";
import {
  bytesOf,
  type CommonOptions,
  invalidType,
  invalidValue,
  MAX_LENGTH,
  optionsOf,
  VIEW,
} from "./node_arguments.ts";
import { codedError } from "./node_errors.ts";

type Encoding = CommonOptions["encoding"];

/** Data that the library can write. */
export type Contents = Uint8Array | Chunks;

/** The error for a file that is larger than `readFile` of `node:fs` reads. */
export function tooLarge(size?: number): Error {
  const shown = size === undefined ? "" : ` (${size})`;
  return codedError(RangeError, "ERR_FS_FILE_TOO_LARGE", `File size${shown} is greater than 2 GiB`);
}

/** Throws that error for a size of 2 GiB or more. */
export function checkFileSize(size: number): void {
  if (size > MAX_LENGTH) throw tooLarge(size);
}

/** Returns the options of `readFile`. */
export function readOptionsOf(value: unknown): CommonOptions {
  const options = optionsOf(value);
  const { buffer } = options;
  if (buffer === undefined || typeof buffer === "function" || ArrayBuffer.isView(buffer)) {
    return options;
  }
  throw invalidType("options.buffer", `of type function or ${VIEW}`, buffer);
}

/** Copies into the caller's buffer, or into the one that its function gives for the size. */
function fill(given: unknown, bytes: Uint8Array): Uint8Array {
  const name = typeof given === "function" ? "options.buffer()" : "options.buffer";
  const view = typeof given === "function" ? given(bytes.length) : given;
  if (!ArrayBuffer.isView(view)) throw invalidType(name, VIEW, view);
  if (view.byteLength < bytes.length) {
    const problem = `is smaller than the file size of ${bytes.length} bytes`;
    throw invalidValue(`${name}.byteLength`, view.byteLength, problem);
  }
  const filled = bytesOf(view, 0, bytes.length);
  filled.set(bytes);
  return filled;
}

/** Returns text, or without an encoding a Buffer over the same memory, or over `options.buffer`. */
export function decode(read: Uint8Array, options: CommonOptions): string | Buffer {
  checkFileSize(read.length);
  const bytes = options.buffer === undefined ? read : fill(options.buffer, read);
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return options.encoding ? buffer.toString(options.encoding as BufferEncoding) : buffer;
}

function encode(data: unknown, encoding: Encoding): Uint8Array {
  if (ArrayBuffer.isView(data)) return bytesOf(data);
  return Buffer.from(data as string, (encoding || "utf8") as BufferEncoding);
}

/** Data that arrives in chunks. */
export class Chunks implements AsyncIterable<Uint8Array> {
  /** Whether the source may keep the write waiting, as a stream does. */
  readonly waits: boolean;
  /** Whether the first chunk has been asked for, which is once the file is open. */
  started = false;
  onStart: (() => void) | undefined;
  /** What the source has failed with. */
  failure: { error: unknown } | undefined;
  readonly #source: AsyncIterable<unknown> | Iterable<unknown>;
  readonly #encoding: Encoding;

  constructor(source: AsyncIterable<unknown> | Iterable<unknown>, encoding: Encoding) {
    this.waits = Symbol.asyncIterator in source;
    this.#source = source;
    this.#encoding = encoding;
    // A stream may fail before it is iterated, and an `error` event with no listener ends the process.
    const stream = source as Partial<Readable>;
    if (typeof stream.pipe === "function" && typeof stream.on === "function") {
      stream.on("error", (error) => this.failure ??= { error });
    }
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    this.started = true;
    this.onStart?.();
    try {
      if (this.failure) throw this.failure.error;
      for await (const chunk of this.#source) yield encode(chunk, this.#encoding);
    } catch (error) {
      this.failure = { error };
      throw error;
    }
  }
}

/** Up to this size the chunks of an array are joined, so that they do not hold a descriptor as a stream does. */
const LARGEST_JOINED = 1024 * 1024;

function isSmallArray(data: unknown): data is unknown[] {
  let size = 0;
  return Array.isArray(data) && Array.from(data).every((chunk) => {
    if (typeof chunk === "string") return (size += chunk.length) <= LARGEST_JOINED;
    return ArrayBuffer.isView(chunk) && (size += chunk.byteLength) <= LARGEST_JOINED;
  });
}

/** Returns the bytes of a string or a view, or those of each chunk of an iterable. */
export function contentsOf(data: unknown, encoding: Encoding): Contents {
  if (typeof data === "string" || ArrayBuffer.isView(data)) return encode(data, encoding);
  if (isSmallArray(data)) return Buffer.concat(data.map((chunk) => encode(chunk, encoding)));
  if (
    typeof data === "object" && data !== null &&
    (Symbol.asyncIterator in data || Symbol.iterator in data)
  ) {
    return new Chunks(data as AsyncIterable<unknown>, encoding);
  }
  throw invalidData(data);
}

/** The error for data that cannot be written. */
export function invalidData(data: unknown): Error {
  return invalidType("data", `of type string or ${VIEW}`, data);
}
