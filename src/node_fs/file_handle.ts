import type { Buffer } from "node:buffer";
import { EventEmitter } from "node:events";
import type { ReadStream, WriteStream } from "node:fs";
import process from "node:process";
import type { Interface } from "node:readline";
import * as calls from "./file_calls.ts";
import { readStreamOf, webStreamOf, writeStreamOf } from "./handle_streams.ts";
import { codedError, toNodeError } from "./node_errors.ts";
import type { AnyStats } from "./node_stats.ts";
import type { OpenFile } from "./open_file.ts";
import { drive, type Routine } from "./steps.ts";

interface ReadResult {
  bytesRead: number;
  buffer: unknown;
}

/** Results have no prototype, as in Node. A literal with `__proto__` would be slower to make. */
function readResult(bytesRead: number, buffer: unknown): ReadResult {
  const result = Object.create(null);
  result.bytesRead = bytesRead;
  result.buffer = buffer;
  return result;
}

function* named<Count extends string, Buffers extends string>(
  count: Count,
  buffers: Buffers,
  transfer: Routine<calls.Moved>,
): Routine<Record<Count, number> & Record<Buffers, unknown>> {
  const result = Object.create(null);
  [result[count], result[buffers]] = yield* transfer;
  return result;
}

/** The `FileHandle` of `node:fs/promises`, on the engine. Its methods take `unknown` and check it, as Node's do. */
export class FileHandle extends EventEmitter {
  readonly #file: OpenFile;
  #closing: Promise<void> | null = null;
  #hasWebStream = false;

  constructor(file: OpenFile) {
    super();
    this.#file = file;
  }

  /** The file behind a value, if that is one of these. */
  static fileOf(value: unknown): OpenFile | null {
    return typeof value === "object" && value !== null && #file in value ? value.#file : null;
  }

  get fd(): number {
    return this.#file.closed ? -1 : Number(this.#file.handle.native);
  }

  /** The usual form, a whole buffer at a position, skips the parsing of overloads. */
  read(target?: unknown, offset?: unknown, length?: unknown, at?: unknown): Promise<ReadResult> {
    const file = this.#file;
    if (
      !(target instanceof Uint8Array && offset === 0 && length === target.length && length !== 0 &&
        Number.isSafeInteger(at) && (at as number) >= 0 && !file.closed)
    ) return drive(named("bytesRead", "buffer", calls.read(file, target, offset, length, at)));
    file.hold();
    return file.handle.readAt(target, at as number).then((count) => {
      file.release();
      return readResult(count ?? 0, target);
    }, (error) => {
      file.release();
      throw toNodeError(error, { syscall: "read" });
    });
  }

  write(...args: unknown[]): Promise<{ bytesWritten: number; buffer: unknown }> {
    return drive(named("bytesWritten", "buffer", calls.write(this.#file, ...args)));
  }

  readv(buffers: unknown, at?: unknown): Promise<{ bytesRead: number; buffers: unknown }> {
    return drive(named("bytesRead", "buffers", calls.readv(this.#file, buffers, at)));
  }

  writev(buffers: unknown, at?: unknown): Promise<{ bytesWritten: number; buffers: unknown }> {
    return drive(named("bytesWritten", "buffers", calls.writev(this.#file, buffers, at)));
  }

  readFile(options?: unknown): Promise<string | Buffer> {
    return drive(calls.readFile(this.#file, options));
  }

  writeFile(data: unknown, options?: unknown): Promise<void> {
    return drive(calls.writeFile(this.#file, data, options));
  }

  /** Only the flags that the file was opened with decide where the data goes. */
  appendFile(data: unknown, options?: unknown): Promise<void> {
    return this.writeFile(data, options);
  }

  stat(options?: unknown): Promise<AnyStats> {
    return drive(calls.fstat(this.#file, options));
  }

  chmod(mode: unknown): Promise<void> {
    return drive(calls.fchmod(this.#file, mode));
  }

  chown(uid: unknown, gid: unknown): Promise<void> {
    return drive(calls.fchown(this.#file, uid, gid));
  }

  utimes(atime: unknown, mtime: unknown): Promise<void> {
    return drive(calls.futimes(this.#file, atime, mtime));
  }

  truncate(length?: unknown): Promise<void> {
    return drive(calls.ftruncate(this.#file, length));
  }

  sync(): Promise<void> {
    return drive(calls.fsync(this.#file));
  }

  datasync(): Promise<void> {
    return drive(calls.fdatasync(this.#file));
  }

  createReadStream(options?: unknown): ReadStream {
    return readStreamOf(this, this.#waits, options);
  }

  createWriteStream(options?: unknown): WriteStream {
    return writeStreamOf(this, this.#waits, options);
  }

  readLines(options?: unknown): Interface {
    // Few programs need this module, and importing it would slow down the start of all.
    const { createInterface } = process.getBuiltinModule("node:readline");
    return createInterface({ input: this.createReadStream(options), crlfDelay: Infinity });
  }

  readableWebStream(options?: unknown): ReadableStream<Uint8Array> {
    const state = this.#file.closed
      ? "closed"
      : this.#closing
      ? "closing"
      : this.#hasWebStream
      ? "locked"
      : null;
    if (state) {
      throw codedError(Error, "ERR_INVALID_STATE", `Invalid state: The FileHandle is ${state}`);
    }
    const stream = webStreamOf(this, this.#waits, options);
    this.#hasWebStream = true;
    return stream;
  }

  /** It waits for the calls that are under way. It is an arrow function because Node's works without a `this`. */
  close = (): Promise<void> => {
    if (this.#closing) return this.#file.closed ? this.#closing.catch(() => {}) : this.#closing;
    this.#closing = this.#file.close().later();
    this.emit("close");
    return this.#closing;
  };

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #waits(): boolean {
    return !this.#file.closed && this.#file.isStream;
  }
}
