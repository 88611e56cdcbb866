/** A Handle with the one position, and the meaning of O_APPEND, that a descriptor has. */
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
import { checkAborted, failedWith, systemError } from "./node_errors.ts";

const CHUNK = 64 * 1024;
/** The key of a Handle's method, which is described in handle/own_position.ts. */
const FOLLOW_OWN_POSITION = Symbol.for("overlapped-io.followOwnPosition");

/** Transfers at a position, or with null at the current one. Its errors are the library's. */
export class OpenFile {
  readonly handle: Handle;
  readonly #mode: OpenMode;
  #shared: PositionHandle | Handle | undefined;
  #isStream = false;
  #appendAt: AppendAt | undefined;

  constructor(handle: Handle, mode: OpenMode) {
    this.handle = handle;
    this.#mode = mode;
  }

  /** Whether it has no positions, and so may keep a transfer waiting for a peer. */
  get isStream(): boolean {
    this.#cursor();
    return this.#isStream;
  }

  read(bytes: Uint8Array, position: Offset | null, options?: IoOptions): Promise<number | null> {
    return position === null
      ? this.#cursor().read(bytes, options)
      : this.handle.readAt(bytes, position, options);
  }

  write(bytes: Uint8Array, position: Offset | null, options?: IoOptions): Promise<number> {
    const { append, read } = this.#mode;
    if (position !== null && !append) return this.handle.writeAt(bytes, position, options);
    const cursor = this.#cursor();
    if (!(cursor instanceof PositionHandle)) {
      if (position === null) return cursor.write(bytes, options);
      return this.#appendAt?.(bytes, position, options) ?? cursor.writeAt(bytes, position, options);
    }
    if (!append) return cursor.write(bytes, options);
    // An append ignores a given position, and only without one does it move the current one.
    if (position !== null || !read) return this.handle.write(bytes, options);
    return this.handle.write(bytes, options).then(async (count) => {
      await cursor.seek(0, SeekMode.End);
      return count;
    });
  }

  async readv(vector: Uint8Array[], position: Offset | null): Promise<number> {
    if (position !== null) return await this.handle.readv(vector, position) ?? 0;
    // A PositionHandle has no vectored calls, and several reads could interleave with others.
    const joined = new Uint8Array(vector.reduce((sum, { length }) => sum + length, 0));
    const count = await this.read(joined, null) ?? 0;
    let rest = joined.subarray(0, count);
    for (const bytes of vector) {
      bytes.set(rest.subarray(0, bytes.length));
      rest = rest.subarray(bytes.length);
    }
    return count;
  }

  writev(vector: Uint8Array[], position: Offset | null): Promise<number> {
    if (position !== null && !this.#mode.append) return this.handle.writev(vector, position);
    const joined = Buffer.concat(vector);
    return joined.length === 0 ? Promise.resolve(0) : this.write(joined, position);
  }

  truncate(size: number): Promise<void> {
    // The library says EBADF here, where the OS says EINVAL.
    if (!this.#mode.write) return Promise.reject(systemError("EINVAL", { syscall: "ftruncate" }));
    // The cursor cannot be chosen while this is pending: `seekSync` would give EDEADLK.
    this.#cursor();
    return this.handle.truncate(size);
  }

  /** Reads from the current position to the end. */
  async readRest(signal?: AbortSignal): Promise<Uint8Array> {
    checkAborted(signal);
    const cursor = this.#cursor();
    const { isFile, size } = await this.handle.stat();
    const expected = isFile ? size : 0;
    checkFileSize(expected);
    const chunks: Uint8Array[] = [];
    for (let length = expected > 0 ? expected : CHUNK, total = 0;; length = CHUNK) {
      const chunk = new Uint8Array(length);
      // Only a stream can keep a read waiting, and so needs it cancelled.
      const count = await cursor.read(chunk, signal && !isFile ? { signal } : undefined);
      checkAborted(signal);
      if (count === null) return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
      checkFileSize(total += count);
      chunks.push(count === length ? chunk : chunk.slice(0, count));
    }
  }

  /** Writes from the current position. */
  async writeAll(contents: Contents, signal?: AbortSignal): Promise<void> {
    checkAborted(signal);
    for await (const bytes of ArrayBuffer.isView(contents) ? [contents] : contents) {
      checkAborted(signal);
      if (bytes.length > 0) await this.write(bytes, null, signal && { signal });
    }
    checkAborted(signal);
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
