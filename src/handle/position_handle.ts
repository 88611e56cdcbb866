import { checkInteger, wrongType } from "../base/arguments.ts";
import { IoError } from "../base/errors.ts";
import type { IoOptions, SyncOptions } from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";
import { Cursor } from "../engine/operation.ts";
import { block, type Routine } from "../os/calls/routine.ts";
import { attempt, transferAsync, transferSync } from "./calls.ts";
import { channelOf, Handle } from "./handle.ts";
import { Streams } from "./streams/streams.ts";
import { task } from "./tasks.ts";

/** What a seek counts from: the start of the file, the present position, or the end. */
export const SeekMode = { Start: 0, Current: 1, End: 2 } as const;

/** One of the values of {@linkcode SeekMode}. */
export type SeekMode = 0 | 1 | 2;

function checkSeek(offset: number | bigint, whence: SeekMode): bigint {
  checkInteger("whence", whence, SeekMode.Start, SeekMode.End);
  const { MIN_SAFE_INTEGER, MAX_SAFE_INTEGER } = Number;
  return BigInt(
    typeof offset === "bigint"
      ? offset
      : checkInteger("offset", offset, MIN_SAFE_INTEGER, MAX_SAFE_INTEGER),
  );
}

/**
 * One cursor over a {@linkcode Handle}, shared by its reads, writes and seeks, which take effect in
 * call order. Any number may share a handle. It fits `Reader`, `Writer` and `Seeker` of `@std/io`.
 *
 * @example
 * ```ts
 * import { open, PositionHandle, SeekMode } from "@overlapped/io";
 *
 * await using file = await open("bacon.txt", { read: true, write: true, create: true });
 * const cursor = new PositionHandle(file);
 * await cursor.write(new TextEncoder().encode("Bacon"));
 * await cursor.seek(-3, SeekMode.End);
 * console.log(await cursor.read(new Uint8Array(8))); // 3
 * ```
 */
export class PositionHandle {
  /** The handle that it reads and writes. */
  readonly handle: Handle;
  readonly #channel: Channel;
  readonly #cursor: Cursor;
  #streams: Streams | null = null;

  /** Starts a cursor at `position`. */
  constructor(handle: Handle, position: number = 0) {
    if (!(handle instanceof Handle)) throw wrongType("handle", "a Handle", handle);
    this.handle = handle;
    this.#channel = channelOf(handle);
    this.#cursor = new Cursor(checkInteger("position", position, 0, Number.MAX_SAFE_INTEGER));
  }

  /** The position of the cursor. Calls that are still pending are not counted. */
  get position(): number {
    return Number(this.#cursor.position);
  }

  /** As {@linkcode Handle.read}. */
  read(buffer: Uint8Array, options?: IoOptions): Promise<number | null> {
    return transferAsync(this.#channel, "read", "read", buffer, this.#cursor, options);
  }

  /** As {@linkcode Handle.write}. */
  write(data: Uint8Array, options?: IoOptions): Promise<number> {
    return transferAsync(this.#channel, "write", "write", data, this.#cursor, options);
  }

  /** As {@linkcode Handle.readSync}. */
  readSync(buffer: Uint8Array, options?: SyncOptions): number | null {
    return transferSync(this.#channel, "read", "readSync", buffer, this.#cursor, options);
  }

  /** As {@linkcode Handle.writeSync}. */
  writeSync(data: Uint8Array, options?: SyncOptions): number {
    return transferSync(this.#channel, "write", "writeSync", data, this.#cursor, options);
  }

  /** Moves the cursor, and gives its new position. One below 0 or above 2^53 - 1 is a `RangeError`. */
  seek(offset: number | bigint, whence: SeekMode = SeekMode.Start): Promise<number> {
    const channel = this.#channel;
    return attempt(channel, () => {
      const distance = checkSeek(offset, whence);
      this.#requireSeekable("seek");
      const operation = task(channel, "metadata", "seek", {
        run: () => this.#seek(distance, whence),
      });
      operation.cursor = this.#cursor;
      return operation;
    });
  }

  /** As `seek`, blocking the thread. It throws `EDEADLK` while another of its calls is pending. */
  seekSync(offset: number | bigint, whence: SeekMode = SeekMode.Start): number {
    const distance = checkSeek(offset, whence);
    const channel = this.#channel;
    this.#requireSeekable("seekSync");
    if (channel.isBusy(this.#cursor)) {
      throw new IoError("EDEADLK", { syscall: "seekSync", path: channel.traits.path });
    }
    return block(this.#seek(distance, whence));
  }

  /** As {@linkcode Handle.readable}, but it leaves the handle open. */
  get readable(): ReadableStream<Uint8Array<ArrayBuffer>> {
    return this.#ownStreams().readable;
  }

  /** As {@linkcode Handle.writable}, but it leaves the handle open. */
  get writable(): WritableStream<Uint8Array> {
    return this.#ownStreams().writable;
  }

  #ownStreams(): Streams {
    // The callback refers to the handle, which must not be collected while a stream is in use.
    return this.#streams ??= new Streams(
      this.#channel,
      this.#cursor,
      this.#cursor,
      () => void this.handle,
    );
  }

  #requireSeekable(syscall: string): void {
    const { closed, traits: { seekable, path } } = this.#channel;
    if (closed) throw new IoError("EBADF", { syscall, path, reason: "the handle is closed" });
    if (!seekable) throw new IoError("ESPIPE", { syscall, path });
  }

  *#seek(distance: bigint, whence: SeekMode): Routine<number> {
    const size = whence === SeekMode.End ? yield* this.#channel.descriptor.size() : 0;
    const position = distance + BigInt(whence === SeekMode.Current ? this.#cursor.position : size);
    if (position < 0n || position > Number.MAX_SAFE_INTEGER) {
      throw new RangeError(`a position must be from 0 to 2^53 - 1, not ${position}`);
    }
    return this.#cursor.position = Number(position);
  }
}
