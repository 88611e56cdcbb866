/**
 * The small positional reads of one tick, which go to the page cache together. Most are over before
 * any rule of order, timeout or cancellation could apply. The others then start as any call does.
 */
import { errnoOf } from "../error_codes.ts";
import { addressOf } from "../ffi/dlopen.ts";
import { type CacheCalls, MOST_CACHE_CALLS } from "../os/cache_calls.ts";
import type { Channel } from "./channel.ts";
import type { Operation } from "./operation.ts";

/** This keeps the copying that a full batch does under a millisecond. */
const LARGEST_READ = 16 * 1024;

export class ReadBatch {
  size = 0;
  readonly #calls: CacheCalls | undefined;
  readonly #room: number;
  readonly #largest: number;
  readonly #reads: Operation[] = [];

  constructor(calls: CacheCalls | undefined, queueDepth: number, inlineLimit: number) {
    this.#calls = calls;
    this.#room = calls ? Math.min(queueDepth, MOST_CACHE_CALLS) : 0;
    this.#largest = Math.min(inlineLimit, LARGEST_READ);
  }

  /** Takes a read that its channel would allow at once, if it is of the plain kind. */
  add(read: Operation, channel: Channel): boolean {
    const { length } = read;
    if (
      this.size === this.#room || length === 0 || length > this.#largest || read.done > 0 ||
      read.cursor !== null || read.buffer === null || typeof read.offset !== "number" ||
      read.signal?.aborted || read.priority >= 0 || read.mode === "blocking"
    ) return false;
    read.owner = channel;
    this.#reads[this.size++] = read;
    return true;
  }

  /** Starts every read the ordinary way, for a call that must find them pending. */
  spill(): void {
    const count = this.size;
    this.size = 0;
    for (let index = 0; index < count; index++) {
      const read = this.#take(index);
      (read.owner as Channel).enrol(read);
    }
  }

  /** Gives the number of reads that have ended. */
  run(): number {
    const calls = this.#calls!;
    const count = this.size;
    for (let index = 0; index < count; index++) {
      const { buffer, length, offset, pin, signal, descriptor } = this.#reads[index];
      // A read that is bound to fail moves nothing, and meets its error below.
      const fd = descriptor.traits.native as number;
      if (buffer!.length < length || signal?.aborted) calls.read(fd, 0, 0, 0);
      else {
        const address = pin?.pages ? pin.pages.address + buffer!.byteOffset : addressOf(buffer!);
        calls.read(fd, address, length, offset as number);
      }
    }
    const results = calls.finish();
    this.size = 0;
    let ended = 0;
    for (let index = 0; index < count; index++) {
      const read = this.#take(index);
      const result = results[index];
      if (result === read.length) {
        read.state = "done";
        read.hold(-1);
        read.resolve(result as never);
        if (read.disposable) read.recycle();
        ended++;
      } else {
        const channel = read.owner as Channel;
        if (result === -errnoOf("ENOTSUP")) channel.batchesReads = false;
        channel.enrol(read);
      }
    }
    return ended;
  }

  #take(index: number): Operation {
    const read = this.#reads[index];
    this.#reads[index] = null as never;
    return read;
  }
}
