/** The streams of a FileHandle. They use only its public methods, and so share its position. */
import { Buffer } from "node:buffer";
import fs from "node:fs";
import type { EventEmitter } from "node:events";
import { type Callback, callBack } from "./forms.ts";
import { booleanOf, objectOf, optionsOf } from "./node_arguments.ts";
import { codedError, failedWith } from "./node_errors.ts";

/** What the streams need of a FileHandle. */
interface Source extends EventEmitter {
  readonly fd: number;
  read(...args: unknown[]): Promise<{ bytesRead: number }>;
  write(...args: unknown[]): Promise<{ bytesWritten: number }>;
  writev(buffers: unknown, position: unknown): Promise<{ bytesWritten: number }>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

type Position = number | null | undefined;

const WEB_CHUNK = 16384;
/** The runtime's streams demand a valid `fd`, though they only pass it back to the functions of their `fs` option. */
export const NO_DESCRIPTOR = 2 ** 31 - 1;

/** Calls back with the count and the buffer, or with what `work` throws or rejects with. */
function report(work: () => Promise<number | void>, callback: Callback, buffer?: unknown): void {
  callBack((async () => [await work(), buffer])(), callback, true);
}

/** The reads and writes of one stream. `stop` cancels one that waits for the peer of a FIFO or a device. */
export class Transfers {
  readonly file: Source;
  /** Null for a regular file, whose transfers end by themselves. */
  #controller: AbortController | null;

  constructor(file: Source, waits: boolean) {
    this.file = file;
    this.#controller = waits ? new AbortController() : null;
  }

  stop(): void {
    this.#controller?.abort();
  }

  read(bytes: ArrayBufferView, position: Position): Promise<number> {
    return this.#move(
      async (...args) => (await this.file.read(...args)).bytesRead,
      bytes,
      position,
    );
  }

  /**
   * Writes all of the chunks, or rejects. A full disk first gives a short count, which Deno's
   * WriteStream would take for success. `onPartial` gets the count that went out before a failure.
   */
  async write(
    chunks: Uint8Array[],
    position: Position,
    onPartial: (count: number) => void,
  ): Promise<number> {
    const file = this.file;
    const write = async (...args: unknown[]): Promise<number> =>
      (await file.write(...args)).bytesWritten;
    const total = chunks.reduce((sum, { length }) => sum + length, 0);
    let done = chunks.length > 1 && !this.#controller
      ? (await file.writev(chunks, position)).bytesWritten
      : 0;
    if (done === total) return done;
    const bytes = chunks.length > 1 ? Buffer.concat(chunks) : chunks[0];
    try {
      while (done < total && !this.#controller?.signal.aborted) {
        const at = typeof position === "number" ? position + done : position;
        done += await this.#move(write, bytes.subarray(done), at);
      }
      return done;
    } catch (error) {
      onPartial(done);
      throw error;
    }
  }

  /** A transfer that was stopped gives its count, since an error would be emitted after `destroy()`. */
  async #move(
    call: (...args: unknown[]) => Promise<number>,
    bytes: ArrayBufferView,
    position: Position,
  ): Promise<number> {
    const signal = this.#controller?.signal;
    if (!signal) return await call(bytes, 0, bytes.byteLength, position);
    try {
      return await call(bytes, { position, signal });
    } catch (error) {
      if (signal.aborted) return (error as { bytesTransferred?: number }).bytesTransferred ?? 0;
      if (!failedWith(error, "ENOTSUP")) throw error;
      // Without FFI nothing can be cancelled, and a signal is refused.
      this.#controller = null;
      return await this.#move(call, bytes, position);
    }
  }
}

type FileStream = fs.ReadStream | fs.WriteStream;

/** The `fs` option for one of the runtime's own streams. The caller adds `open`. */
export function operationsOf(
  stream: () => FileStream,
  transfersOf: (fd: number) => Transfers,
): object {
  const onPartial = (count: number): void =>
    void ((stream() as fs.WriteStream).bytesWritten += count);
  const write = (fd: number, chunks: Uint8Array[], position: Position): Promise<number> =>
    transfersOf(fd).write(chunks, position, onPartial);
  const ofRange =
    (move: (fd: number, bytes: Uint8Array, position: Position) => Promise<number>) =>
    (
      fd: number,
      buffer: Uint8Array,
      offset: number,
      length: number,
      position: Position,
      done: Callback,
    ): void =>
      report(() => move(fd, buffer.subarray(offset, offset + length), position), done, buffer);
  return {
    read: ofRange((fd, bytes, position) => transfersOf(fd).read(bytes, position)),
    write: ofRange((fd, bytes, position) => write(fd, [bytes], position)),
    writev: (fd: number, buffers: Uint8Array[], position: Position, done: Callback) =>
      report(() => write(fd, buffers, position), done, buffers),
    fsync: (fd: number, done: Callback) => report(() => transfersOf(fd).file.sync(), done),
    close: (fd: number, done: Callback) =>
      report(async () => {
        if (!borrowing.has(stream())) await transfersOf(fd).file.close();
      }, done),
  };
}

/** The runtime's `_destroy` waits for the transfer that is under way, which `stop` is to end. */
export function cancelOnDestroy(stream: FileStream, stop: () => void): void {
  const destroy = stream._destroy.bind(stream);
  stream._destroy = (error, done) => {
    stop();
    destroy(error, done);
  };
}

/** The streams with `autoClose: false`, which leave their FileHandle open when they are destroyed. */
const borrowing = new WeakSet<FileStream>();

/**
 * Closes a stream when its FileHandle closes, and removes that listener once the stream has ended. With
 * `autoClose: false` the stream's `close` closes the FileHandle but its `destroy` does not, because a
 * `for await` loop that is left early calls `destroy`.
 */
export function followClose(stream: FileStream, file: Source, autoClose: unknown): void {
  const close = stream.close.bind(stream);
  if (autoClose !== undefined && !autoClose) borrowing.add(stream);
  stream.close = (done?: () => void): void => {
    borrowing.delete(stream);
    close(done);
  };
  const follow = (): void => stream.close();
  file.once("close", follow);
  for (const event of ["close", "end", "finish"]) {
    (stream as EventEmitter).once(event, () => file.off("close", follow));
  }
}

/** Makes one of the runtime's own streams, with the FileHandle in place of `node:fs`. */
function streamOf<Stream extends FileStream>(
  create: (path: never, options: object) => Stream,
  file: Source,
  waits: boolean,
  options: unknown,
): Stream {
  const settings = optionsOf(options);
  if (settings.fs) {
    const message = "The FileHandle with fs method is not implemented";
    throw codedError(Error, "ERR_METHOD_NOT_IMPLEMENTED", message);
  }
  const transfers = new Transfers(file, waits);
  const stream: Stream = create(undefined as never, {
    ...settings,
    fd: file.fd > 0 ? file.fd : NO_DESCRIPTOR,
    fs: {
      ...operationsOf(() => stream, () => transfers),
      open: (_path: unknown, _flags: unknown, _mode: unknown, done: Callback) =>
        done(null, file.fd),
    },
  });
  cancelOnDestroy(stream, () => transfers.stop());
  followClose(stream, file, settings.autoClose);
  return stream;
}

/** The runtime's own ReadStream, over the FileHandle. `waits` is true for a FIFO or a device. */
export function readStreamOf(file: Source, waits: boolean, options: unknown): fs.ReadStream {
  return streamOf(fs.createReadStream, file, waits, options);
}

/** The runtime's own WriteStream, over the FileHandle. */
export function writeStreamOf(file: Source, waits: boolean, options: unknown): fs.WriteStream {
  return streamOf(fs.createWriteStream, file, waits, options);
}

/** A byte stream, which ends when the FileHandle is closed. */
export function webStreamOf(
  file: Source,
  waits: boolean,
  options: unknown,
): ReadableStream<Uint8Array> {
  const autoClose = booleanOf("options.autoClose", objectOf("options", options).autoClose);
  const transfers = new Transfers(file, waits);
  let ended = false;
  const end = (controller: ReadableByteStreamController): void => {
    if (ended) return;
    ended = true;
    controller.close();
    controller.byobRequest?.respond(0);
  };
  let reading = false;
  let closed = false;
  return new ReadableStream({
    type: "bytes",
    autoAllocateChunkSize: WEB_CHUNK,
    start(controller): void {
      file.once("close", () => {
        closed = true;
        transfers.stop();
        if (!reading) end(controller);
      });
    },
    async pull(controller): Promise<void> {
      const request = controller.byobRequest!;
      reading = true;
      const bytesRead = await transfers.read(request.view!, null);
      reading = false;
      if (bytesRead > 0 && !ended) request.respond(bytesRead);
      if (bytesRead > 0 && !closed) return;
      if (autoClose) await file.close();
      end(controller);
    },
    async cancel(): Promise<void> {
      ended = true;
      transfers.stop();
      if (autoClose) await file.close();
    },
  });
}
