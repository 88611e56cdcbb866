/**
 * Makes a Handle behave as a descriptor of `node:fs` does. A Handle has separate cursors for reading and
 * writing and refuses a positioned write in append mode. A descriptor has one position, and takes that write.
 */
import { Buffer } from "node:buffer";
import process from "node:process";
import {
  type Handle,
  type IoOptions,
  type Offset,
  type OpenMode,
  PositionHandle,
  SeekMode,
} from "../../mod.ts";
import type { AppendAt } from "../handle/own_position.ts";
import { checkFileSize, type Contents } from "./file_contents.ts";
import type { Metadata } from "./file_metadata.ts";
import { checkAborted, failedWith, systemError, toNodeError } from "./node_errors.ts";
import { awaiting, drive, type Routine, Step, stepOf, twin } from "./steps.ts";

const CHUNK = 64 * 1024;
/**
 * The key of an internal method of a Handle. It has `read` and `write` use the position that the kernel keeps
 * for the descriptor, and gives a function that makes a pwrite(2) on a file with `O_APPEND`.
 */
const FOLLOW_OWN_POSITION = Symbol.for("overlapped-io.followOwnPosition");

/** How a file was opened. */
export interface FileMode extends OpenMode {
  /** Stands in for `O_SYNC`, which the library lacks: an fsync follows each write. */
  fsyncsWrites?: boolean;
}

/** Closes a Handle that has nothing pending. */
export function closing(handle: Handle): Step<void> {
  return new Step(() => handle.close(), () => handle[Symbol.dispose]());
}

/** Takes two steps in turn, and gives the result of the first. */
function* followedBy<Value>(first: Step<Value>, second: Step<unknown>): Routine<Value> {
  const result = yield* first;
  yield* second;
  return result;
}

/**
 * What a FileHandle or a numeric descriptor stands for. It transfers at a position, or at the current
 * one if that is null. Its methods throw IoErrors, which `run` turns into errors of `node:fs`.
 */
export class OpenFile {
  readonly handle: Handle;
  readonly metadata: Metadata;
  closed = false;
  readonly #mode: FileMode;
  #shared: PositionHandle | Handle | undefined;
  #isStream = false;
  #appendAt: AppendAt | undefined;
  #pending = 0;
  #onIdle: (() => void) | null = null;
  #closing: Promise<void> | null = null;

  constructor(handle: Handle, mode: FileMode, metadata: Metadata) {
    this.handle = handle;
    this.#mode = mode;
    this.metadata = metadata;
  }

  /** Whether it has no positions, and so may keep a transfer waiting for a peer. */
  get isStream(): boolean {
    this.#cursor();
    return this.#isStream;
  }

  /** Keeps `close` waiting until `release`. */
  hold(): void {
    this.#pending++;
  }

  release(): void {
    if (--this.#pending === 0) this.#onIdle?.();
  }

  requireOpen(syscall: string): void {
    if (this.closed) throw Object.assign(new Error("file closed"), { code: "EBADF", syscall });
  }

  /** Runs the work of one call of `node:fs`. It keeps the file open meanwhile, and reports errors for `syscall`. */
  *run<Value>(
    syscall: string,
    work: Step<Value> | Routine<Value>,
    signal?: AbortSignal,
  ): Routine<Value> {
    this.requireOpen(syscall);
    this.hold();
    try {
      return yield* work;
    } catch (error) {
      throw toNodeError(error, { syscall }, signal);
    } finally {
      this.release();
    }
  }

  /** It waits for the calls that are under way. The blocking form cannot, and leaves the close to follow them. */
  close(): Step<void> {
    const later = (): Promise<void> => this.#closing ??= this.#closeWhenIdle();
    return new Step(later, () => {
      if (this.#pending > 0) return void later().catch(() => {});
      this.closed = true;
      closing(this.handle).now();
    });
  }

  read(bytes: Uint8Array, position: Offset | null, options?: IoOptions): Step<number | null> {
    return position === null
      ? twin(this.#cursor(), "read", bytes, options)
      : twin(this.handle, "readAt", bytes, position, options);
  }

  write(bytes: Uint8Array, position: Offset | null, options?: IoOptions): Step<number> {
    const writing = this.#write(bytes, position, options);
    if (!this.#mode.fsyncsWrites) return writing;
    return stepOf(() => followedBy(writing, twin(this.handle, "sync")));
  }

  #write(bytes: Uint8Array, position: Offset | null, options?: IoOptions): Step<number> {
    const { handle } = this;
    const { append, read } = this.#mode;
    if (position !== null && !append) return twin(handle, "writeAt", bytes, position, options);
    const cursor = this.#cursor();
    const atCursor = twin(cursor, "write", bytes, options);
    if (!(cursor instanceof PositionHandle)) {
      if (position === null) return atCursor;
      const appendAt = this.#appendAt;
      if (!appendAt) return twin(handle, "writeAt", bytes, position, options);
      return new Step(() => appendAt(bytes, position, options), atCursor.now);
    }
    if (!append) return atCursor;
    // As on Linux, an append goes to the end whatever its position. Only one that was given none moves the
    // current position there.
    const atEnd = twin(handle, "write", bytes, options);
    if (position !== null || !read) return atEnd;
    return stepOf(() => followedBy(atEnd, twin(cursor, "seek", 0, SeekMode.End)));
  }

  readv(vector: Uint8Array[], position: Offset | null): Step<number> {
    const joined = stepOf(() => this.#readJoined(vector, position));
    if (position === null) return joined;
    return new Step(async () => await this.handle.readv(vector, position) ?? 0, joined.now);
  }

  writev(vector: Uint8Array[], position: Offset | null): Step<number> {
    const joined = stepOf(() => this.#writeJoined(vector, position));
    if (position === null || this.#mode.append || this.#mode.fsyncsWrites) return joined;
    return new Step(() => this.handle.writev(vector, position), joined.now);
  }

  *truncate(size: number): Routine<void> {
    // The library says EBADF here, where the OS says EINVAL.
    if (!this.#mode.write) throw systemError("EINVAL", { syscall: "ftruncate" });
    // `#cursor` makes a `seekSync` at its first call, which would give EDEADLK while the truncate is pending.
    this.#cursor();
    yield* twin(this.handle, "truncate", size);
  }

  /** Reads from the current position to the end. */
  *readRest(signal?: AbortSignal): Routine<Uint8Array> {
    checkAborted(signal);
    this.#cursor();
    const { isFile, size } = yield* twin(this.handle, "stat");
    const expected = isFile ? size : 0;
    checkFileSize(expected);
    const chunks: Uint8Array[] = [];
    for (let length = expected > 0 ? expected : CHUNK, total = 0;; length = CHUNK) {
      const chunk = new Uint8Array(length);
      // Only a stream can keep a read waiting, and so needs it cancelled.
      const count = yield* this.read(chunk, null, signal && !isFile ? { signal } : undefined);
      checkAborted(signal);
      if (count === null) return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
      checkFileSize(total += count);
      chunks.push(count === length ? chunk : chunk.slice(0, count));
    }
  }

  /** Writes from the current position. */
  *writeAll(contents: Contents, signal?: AbortSignal): Routine<void> {
    checkAborted(signal);
    if (!ArrayBuffer.isView(contents)) {
      yield* awaiting(async () => {
        for await (const bytes of contents) await drive(this.writeAll(bytes, signal));
      });
    } else if (contents.length > 0) yield* this.write(contents, null, signal && { signal });
    checkAborted(signal);
  }

  /**
   * A `readv` where the library has none: at the current position, and blocking. It makes one read and then
   * copies, since other calls could come between several reads.
   */
  *#readJoined(vector: Uint8Array[], position: Offset | null): Routine<number> {
    const joined = new Uint8Array(vector.reduce((sum, { length }) => sum + length, 0));
    const count = (yield* this.read(joined, position)) ?? 0;
    let rest = joined.subarray(0, count);
    for (const bytes of vector) {
      bytes.set(rest.subarray(0, bytes.length));
      rest = rest.subarray(bytes.length);
    }
    return count;
  }

  *#writeJoined(vector: Uint8Array[], position: Offset | null): Routine<number> {
    const joined = Buffer.concat(vector);
    return joined.length === 0 ? 0 : yield* this.write(joined, position);
  }

  async #closeWhenIdle(): Promise<void> {
    while (this.#pending > 0) await new Promise<void>((resolve) => this.#onIdle = resolve);
    this.closed = true;
    try {
      await this.handle.close();
    } catch (error) {
      throw toNodeError(error, { syscall: "close" });
    }
  }

  /**
   * A stream keeps the Handle's two cursors, so that a pending read does not hold up a write. A file
   * uses its descriptor's position, which a child that is given `fd` moves too. Where there is no
   * such descriptor, a PositionHandle stands in for it.
   */
  #cursor(): PositionHandle | Handle {
    if (this.#shared) return this.#shared;
    const { handle } = this;
    const cursor = new PositionHandle(handle);
    try {
      cursor.seekSync(0);
    } catch (error) {
      if (!failedWith(error, "ESPIPE")) throw error;
      this.#isStream = true;
      return this.#shared = handle;
    }
    if (process.platform === "win32" || handle.native < 0) return this.#shared = cursor;
    this.#appendAt = Reflect.get(handle, FOLLOW_OWN_POSITION).call(handle);
    return this.#shared = handle;
  }
}
