import type { Buffer } from "node:buffer";
import { EventEmitter } from "node:events";
import type { ReadStream, WriteStream } from "node:fs";
import process from "node:process";
import type { Interface } from "node:readline";
import { IoError } from "../../mod.ts";
import { Chunks, contentsOf, decode } from "./file_contents.ts";
import type { Metadata } from "./file_metadata.ts";
import { readStreamOf, webStreamOf, writeStreamOf } from "./handle_streams.ts";
import { booleanOf, integerOf, modeOf, optionsOf, secondsOf, sizeOf } from "./node_arguments.ts";
import { checkAborted, checkAbortedThisTurn, codedError, toNodeError } from "./node_errors.ts";
import { type AnyStats, wantsBigint } from "./node_stats.ts";
import type { OpenFile } from "./open_file.ts";
import { lenientPosition, readRequest, vectorOf, writeRequest } from "./transfer_arguments.ts";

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

const MAX_ID = 2 ** 32 - 1;

/** A write that the OS cut short gives its count, and the next one meets the error. */
function shortCount(error: unknown): number {
  const interrupted = error instanceof IoError && error.name !== "IoError";
  if (error instanceof IoError && !interrupted && error.bytesTransferred > 0) {
    return error.bytesTransferred;
  }
  throw error;
}

/** The `FileHandle` of `node:fs/promises`, on the engine. Its overloads are typed in node_types.ts. */
export class FileHandle extends EventEmitter {
  readonly #file: OpenFile;
  readonly #metadata: Metadata;
  #pending = 0;
  #onIdle: (() => void) | null = null;
  #closing: Promise<void> | null = null;
  #closed = false;
  #hasWebStream = false;

  constructor(file: OpenFile, metadata: Metadata) {
    super();
    this.#file = file;
    this.#metadata = metadata;
  }

  get fd(): number {
    return this.#closed ? -1 : Number(this.#file.handle.native);
  }

  /** The usual form, a whole buffer at a position, skips the parsing of overloads. */
  read(target?: unknown, offset?: unknown, length?: unknown, at?: unknown): Promise<ReadResult> {
    if (
      target instanceof Uint8Array && offset === 0 && length === target.length && length !== 0 &&
      Number.isSafeInteger(at) && (at as number) >= 0 && !this.#closed
    ) {
      return this.#resultOf(this.#file.handle.readAt(target, at as number), target);
    }
    try {
      this.#requireOpen("read");
      const { buffer, bytes, position, options } = readRequest(target, offset, length, at);
      if (bytes.length === 0) return Promise.resolve(readResult(0, buffer));
      return this.#resultOf(this.#file.read(bytes, position, options), buffer, options?.signal);
    } catch (error) {
      return Promise.reject(toNodeError(error, { syscall: "read" }));
    }
  }

  async write(
    data: unknown,
    offset?: unknown,
    length?: unknown,
    at?: unknown,
  ): Promise<{ bytesWritten: number; buffer: unknown }> {
    this.#requireOpen("write");
    const { buffer, bytes, position, options } = writeRequest(data, offset, length, at);
    const write = (): Promise<number> =>
      this.#file.write(bytes, position, options).catch(shortCount);
    const bytesWritten = bytes.length === 0 ? 0 : await this.#run("write", write, options?.signal);
    return Object.assign(Object.create(null), { bytesWritten, buffer });
  }

  readv(
    buffers: unknown,
    position?: unknown,
  ): Promise<{ bytesRead: number; buffers: unknown }> {
    return this.#run("read", async () => {
      const bytesRead = await this.#file.readv(vectorOf(buffers), lenientPosition(position));
      return Object.assign(Object.create(null), { bytesRead, buffers });
    });
  }

  writev(
    buffers: unknown,
    position?: unknown,
  ): Promise<{ bytesWritten: number; buffers: unknown }> {
    return this.#run("write", async () => {
      const bytesWritten = await this.#file.writev(vectorOf(buffers), lenientPosition(position))
        .catch(shortCount);
      return Object.assign(Object.create(null), { bytesWritten, buffers });
    });
  }

  async readFile(options?: unknown): Promise<string | Buffer> {
    const { encoding, signal } = optionsOf(options);
    const bytes = await this.#run("read", () => this.#file.readRest(signal), signal);
    if (signal) await checkAbortedThisTurn(signal);
    return decode(bytes, encoding);
  }

  async writeFile(data: unknown, options?: unknown): Promise<void> {
    const { encoding, signal, flush } = optionsOf(options);
    const flushes = booleanOf("options.flush", flush ?? undefined);
    const contents = contentsOf(data, encoding);
    checkAborted(signal);
    const sourceFailure = await this.#run("write", async () => {
      try {
        await this.#file.writeAll(contents, signal);
      } catch (error) {
        // An error of the source is not to be restated as one of this file.
        if (contents instanceof Chunks && contents.failure?.error === error) return { error };
        throw error;
      }
      if (flushes) await this.sync();
    }, signal);
    if (sourceFailure) throw sourceFailure.error;
  }

  /** Only the flags that the file was opened with decide where the data goes. */
  appendFile(data: unknown, options?: unknown): Promise<void> {
    return this.writeFile(data, options);
  }

  stat(options?: unknown): Promise<AnyStats> {
    return this.#run("fstat", () => this.#metadata.stat(wantsBigint(options)));
  }

  chmod(mode: unknown): Promise<void> {
    return this.#run("fchmod", () => this.#metadata.chmod(modeOf(mode)));
  }

  chown(uid: unknown, gid: unknown): Promise<void> {
    return this.#run(
      "fchown",
      () =>
        this.#metadata.chown(integerOf("uid", uid, -1, MAX_ID), integerOf("gid", gid, -1, MAX_ID)),
    );
  }

  utimes(atime: unknown, mtime: unknown): Promise<void> {
    return this.#run(
      "futime",
      () => this.#metadata.utimes(secondsOf("atime", atime), secondsOf("mtime", mtime)),
    );
  }

  truncate(length?: unknown): Promise<void> {
    return this.#run("ftruncate", () => this.#file.truncate(sizeOf(length)));
  }

  sync(): Promise<void> {
    return this.#run("fsync", () => this.#file.handle.sync());
  }

  datasync(): Promise<void> {
    return this.#run("fdatasync", () => this.#file.handle.datasync());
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
    const state = this.#closed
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

  /** It waits for the calls that are under way. It is bound, because Node's is. */
  close = (): Promise<void> => {
    if (this.#closed) return this.#closing!.catch(() => {});
    if (this.#closing) return this.#closing;
    this.#closing = this.#closeWhenIdle();
    this.emit("close");
    return this.#closing;
  };

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #waits(): boolean {
    return !this.#closed && this.#file.isStream;
  }

  async #closeWhenIdle(): Promise<void> {
    while (this.#pending > 0) await new Promise<void>((resolve) => this.#onIdle = resolve);
    this.#closed = true;
    try {
      await this.#file.handle.close();
    } catch (error) {
      throw toNodeError(error, { syscall: "close" });
    }
  }

  #requireOpen(syscall: string): void {
    if (this.#closed) throw Object.assign(new Error("file closed"), { code: "EBADF", syscall });
  }

  #release(): void {
    if (--this.#pending === 0) this.#onIdle?.();
  }

  /** As `#run`, for a read, without the promises of an async function. */
  #resultOf(
    reading: Promise<number | null>,
    buffer: unknown,
    signal?: AbortSignal,
  ): Promise<ReadResult> {
    this.#pending++;
    return reading.then((count) => {
      this.#release();
      return readResult(count ?? 0, buffer);
    }, (error) => {
      this.#release();
      throw toNodeError(error, { syscall: "read" }, signal);
    });
  }

  async #run<Value>(
    syscall: string,
    work: () => Promise<Value>,
    signal?: AbortSignal,
  ): Promise<Value> {
    this.#requireOpen(syscall);
    this.#pending++;
    try {
      return await work();
    } catch (error) {
      throw toNodeError(error, { syscall }, signal);
    } finally {
      this.#release();
    }
  }
}
