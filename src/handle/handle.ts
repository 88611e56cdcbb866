import { checkFlag, checkOptions, checkTimeout, wrongType } from "../base/arguments.ts";
import { failuresDelivered, traced } from "../base/callers.ts";
import { needsFfi } from "../base/errors.ts";
import { refuseNodePosition } from "../base/foreign_options.ts";
import type { CustomCall, IoOptions, Offset, Peer, Range, SyncOptions } from "../base/types.ts";
import { Channel } from "../engine/channel.ts";
import { chosenEngine, coreOf, type Engine, type EngineChoice } from "../engine/engine.ts";
import { ffiAllowed } from "../runtime/ffi.ts";
import { closeIfAbandoned } from "./abandoned.ts";
import { attempt, timed, transferAsync, transferSync, vectored } from "./calls.ts";
import { custom } from "./custom.ts";
import { controlTask, peerOf } from "./devices.ts";
import { setRaw } from "./raw_mode.ts";
import { type AppendAt, followOwnPosition } from "./own_position.ts";
import { Streams } from "./streams/streams.ts";
import { rangeStream } from "./streams/readable.ts";
import { CHANNEL, StorageCalls } from "./storage_calls.ts";
import { checkPart, closeWriteTask } from "./tasks.ts";

/** Options of {@linkcode Handle.from}. */
export interface AdoptOptions extends EngineChoice {
  /** Whether `close` closes the descriptor. Garbage collection never does. Default: true. */
  owned?: boolean;
}

/** The `fs` entry point is bundled separately, so it finds this method by a key from `Symbol.for`. */
const FOLLOW_OWN_POSITION: unique symbol = /* @__PURE__ */ Symbol.for(
  "overlapped-io.followOwnPosition",
);

/** For the library's own modules. */
export function channelOf(handle: Handle): Channel {
  return handle[CHANNEL];
}

/** For the library's own modules, as the constructor is private. */
export function handleFor(channel: Channel, engine: Engine): Handle {
  return Reflect.construct(Handle, [channel, engine]);
}

const stdio: (Handle | undefined)[] = [];

function stdioHandle(index: 0 | 1 | 2): Handle {
  const known = stdio[index];
  if (known && !channelOf(known).closed) return known;
  const engine = chosenEngine({});
  const core = coreOf(engine);
  return stdio[index] = handleFor(core.attach(core.backend.system.stdio(index)), engine);
}

/**
 * An open file, pipe, socket or device. Like a pipe it is full duplex: `read` has one cursor and
 * `write` another. {@linkcode PositionHandle} gives one shared cursor, and the `At` calls need none.
 *
 * A timeout or an abort cancels the operation in the OS. The promise settles only when the OS no
 * longer uses the buffer, and an operation that won the race resolves with its result.
 *
 * @example
 * ```ts
 * import { open } from "@overlapped/io";
 *
 * await using file = await open("pages.db", { read: true, write: true, create: true });
 * await file.writeAt(new Uint8Array(4096).fill(1), 8192);
 * const pages = [0, 1, 2].map(() => new Uint8Array(4096));
 * await Promise.all(pages.map((page, index) => file.readAt(page, index * 4096)));
 * ```
 */
export class Handle extends StorageCalls implements AsyncDisposable, Disposable {
  readonly #channel: Channel;
  readonly #engine: Engine;
  #streams: Streams | null = null;

  /** Handles come from {@linkcode open}, {@linkcode pipe} and {@linkcode Handle.from}. */
  private constructor(channel: unknown, engine: Engine) {
    super();
    if (!(channel instanceof Channel)) {
      throw new TypeError("a Handle comes from open, pipe or Handle.from");
    }
    this.#channel = channel;
    this.#engine = engine;
    closeIfAbandoned(this, channel);
  }

  /** @internal */
  get [CHANNEL](): Channel {
    return this.#channel;
  }

  /** @internal */
  [FOLLOW_OWN_POSITION](): AppendAt {
    return followOwnPosition(this.#channel);
  }

  /**
   * Adopts a descriptor, or on Windows a `HANDLE`. It changes no flag that another holder can see,
   * and both cursors start at the descriptor's position. It needs FFI.
   */
  static from(native: number | bigint, options: AdoptOptions = {}): Handle {
    if (typeof native !== "number" && typeof native !== "bigint") {
      throw wrongType("native", "a number or a bigint", native);
    }
    checkOptions(options);
    const owned = checkFlag("owned", options.owned ?? true);
    if (!ffiAllowed()) throw needsFfi("Handle.from", "adopting a descriptor");
    const engine = chosenEngine(options);
    const core = coreOf(engine);
    core.requireOpen("Handle.from");
    const channel = core.attach(core.backend.system.adopt(native, owned));
    // `chmod` and `utime` check no permission here. Adopting needs FFI, which can do anything already.
    channel.authorizeChange = () => {};
    return handleFor(channel, engine);
  }

  /** Standard input. It reads at the descriptor's own position, and `close` leaves the descriptor open. */
  static stdin(): Handle {
    return stdioHandle(0);
  }

  /** Standard output. Its awaited writes interleave correctly with `console.log`. */
  static stdout(): Handle {
    return stdioHandle(1);
  }

  /** Standard error. */
  static stderr(): Handle {
    return stdioHandle(2);
  }

  /**
   * The timeout, in milliseconds, of reads, writes, locks, `control` and `custom` that give none. It
   * starts at -1: wait for ever.
   */
  get defaultTimeout(): number {
    return this.#channel.defaultTimeout;
  }

  set defaultTimeout(timeout: number) {
    checkTimeout(timeout, "defaultTimeout");
    this.#channel.defaultTimeout = timeout;
  }

  /** The descriptor or `HANDLE`. On Deno without FFI it can be -1, as the runtime hides it. */
  get native(): number | bigint {
    return this.#channel.traits.native;
  }

  /** The engine that runs its operations. */
  get engine(): Engine {
    return this.#engine;
  }

  /** On a direct handle, what offsets and lengths must be multiples of. Otherwise 1. */
  get alignment(): number {
    return this.#channel.traits.alignment;
  }

  /**
   * Reads at the read cursor, and gives the count, or null at the end. A file fills the buffer unless
   * it ends, and a stream gives what has arrived. Unawaited calls get consecutive bytes in call order.
   */
  read(buffer: Uint8Array, options?: IoOptions): Promise<number | null> {
    return transferAsync(this.#channel, "read", "read", buffer, this.#channel.readCursor, options);
  }

  /**
   * Writes all of `data` at the write cursor. Unawaited calls land whole, in call order. If one fails,
   * its `bytesTransferred` says what went out, and those behind it reject with `ECANCELED`.
   */
  write(data: Uint8Array, options?: IoOptions): Promise<number> {
    return transferAsync(this.#channel, "write", "write", data, this.#channel.writeCursor, options);
  }

  /** Reads at an offset, and gives the count, or null at the end. Any number may be pending, in no order. */
  readAt(buffer: Uint8Array, offset: Offset, options?: IoOptions): Promise<number | null> {
    return transferAsync(this.#channel, "read", "readAt", buffer, offset, options);
  }

  /**
   * Writes all of `data` at an offset. Any number may be pending, in no order, so await a write before you
   * read or rewrite its range. Leave `data` unchanged until the call settles.
   */
  writeAt(data: Uint8Array, offset: Offset, options?: IoOptions): Promise<number> {
    return transferAsync(this.#channel, "write", "writeAt", data, offset, options);
  }

  /** Reads into each buffer in order, at an offset or else at the read cursor. */
  readv(
    buffers: readonly Uint8Array[],
    offset?: Offset,
    options?: IoOptions,
  ): Promise<number | null> {
    return this.#vectored("read", buffers, offset, options);
  }

  /** Writes all of the buffers, at an offset or else at the write cursor. */
  writev(buffers: readonly Uint8Array[], offset?: Offset, options?: IoOptions): Promise<number> {
    return this.#vectored("write", buffers, offset, options);
  }

  /** As `read`, blocking the thread. It throws `EDEADLK` while a `read` or `truncate` is pending. */
  readSync(buffer: Uint8Array, options?: SyncOptions): number | null {
    return transferSync(
      this.#channel,
      "read",
      "readSync",
      buffer,
      this.#channel.readCursor,
      options,
    );
  }

  /** As `write`, blocking the thread. It throws `EDEADLK` while a `write` or `truncate` is pending. */
  writeSync(data: Uint8Array, options?: SyncOptions): number {
    return transferSync(
      this.#channel,
      "write",
      "writeSync",
      data,
      this.#channel.writeCursor,
      options,
    );
  }

  /** As `readAt`, blocking the thread. */
  readAtSync(buffer: Uint8Array, offset: Offset, options?: SyncOptions): number | null {
    return transferSync(this.#channel, "read", "readAtSync", buffer, offset, options);
  }

  /** As `writeAt`, blocking the thread. */
  writeAtSync(data: Uint8Array, offset: Offset, options?: SyncOptions): number {
    return transferSync(this.#channel, "write", "writeAtSync", data, offset, options);
  }

  /**
   * Runs an operation of your own, such as `DeviceIoControl` or any io_uring opcode. It is awaited, timed
   * out and cancelled just as a read is. The library keeps the memory at `request.address` alive. You
   * must keep alive any other memory that `start` hands to the OS.
   */
  custom(start: CustomCall, buffer: Uint8Array, options?: IoOptions): Promise<number | null> {
    return timed(this.#channel, () => custom(this.#channel, start, buffer), options);
  }

  /**
   * `ioctl`, or on Windows `DeviceIoControl` with `data` as both input and output. It gives the call's
   * result, which on Windows is the count, and bytes come back in `data`. It is raw access, and needs
   * FFI.
   *
   * An `ioctl` cannot be cancelled. On a file or a block device, the call always waits for it. On
   * anything else, a timeout, an abort or `close` rejects the call and leaves `data` alone. The request
   * still occupies a thread, and keeps the device open and the process alive, until it ends.
   */
  control(request: number, data: Uint8Array | number = 0, options?: IoOptions): Promise<number> {
    return timed(this.#channel, () => controlTask(this.#channel, request, data), options);
  }

  /**
   * In raw mode, a terminal or the console delivers each key as it is typed, with no echo and no signal
   * for Ctrl-C. Closing the handle, or the end of the program, restores the earlier mode. It needs FFI.
   */
  setRaw(raw: boolean): void {
    setRaw(this.#channel, raw);
  }

  /** Who is at the other end of a Unix-domain socket or a named pipe. Windows tells only the process. */
  peer(): Peer {
    return peerOf(this.#channel);
  }

  /**
   * A stream of a part of a file, with a position of its own. Any number can share the handle, and it
   * stays open when they end.
   */
  stream(range: Range = {}): ReadableStream<Uint8Array<ArrayBuffer>> {
    return rangeStream(this.#channel, checkPart(range), this);
  }

  /**
   * A byte stream from the read cursor. It reads ahead on files, and takes from a pipe only what is asked
   * for. The handle closes when this stream, and `writable` if you have used that, has ended, failed or
   * been cancelled.
   */
  get readable(): ReadableStream<Uint8Array<ArrayBuffer>> {
    return this.#ownStreams().readable;
  }

  /**
   * A stream to the write cursor. Each `write` resolves once the OS has all of its chunk. Closing the
   * stream closes the handle, once `readable` has ended too if you have used that. On a socket that the
   * handle owns, it calls {@linkcode Handle.closeWrite} first, and the handle stays open for the reply.
   */
  get writable(): WritableStream<Uint8Array> {
    return this.#ownStreams().writable;
  }

  /**
   * Shuts down the sending half of a socket, after the writes called so far. The peer then reads the end
   * of the stream, and this handle can still read. On anything but a socket it fails with `ENOTSUP`.
   */
  closeWrite(): Promise<void> {
    return attempt(this.#channel, closeWriteTask);
  }

  /** Ends all that is pending with `ECANCELED`, and resolves once it has ended. The handle stays usable. */
  async cancel(): Promise<void> {
    await traced(this.#channel.cancel());
    await failuresDelivered();
  }

  /**
   * Refuses new calls, cancels what waits on a stream or a lock, lets calls on a file finish, and then
   * releases the descriptor. Closing twice is harmless.
   */
  close(): Promise<void> {
    return traced(this.#channel.close());
  }

  /** The same as {@linkcode Handle.close}. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Begins {@linkcode Handle.close}. With nothing pending, the descriptor is released at once. */
  [Symbol.dispose](): void {
    this.#channel.dispose();
  }

  #vectored<Value>(
    type: "read" | "write",
    buffers: readonly Uint8Array[],
    offset: Offset | undefined,
    options: IoOptions | undefined,
  ): Promise<Value> {
    return timed(this.#channel, () => {
      if (offset === undefined) refuseNodePosition(options, `${type}v`);
      return vectored(this.#channel, type, buffers, offset);
    }, options);
  }

  #ownStreams(): Streams {
    const channel = this.#channel;
    return this.#streams ??= new Streams(
      channel,
      channel.readCursor,
      channel.writeCursor,
      () => this.close(),
    );
  }
}
