import type { Channel } from "../engine/channel.ts";
import type { Cursor } from "../engine/cursor.ts";
import { makeReadable } from "./readable.ts";
import { makeWritable } from "./writable.ts";

/** A handle's two web streams, each made when it is first taken. */
export class Streams {
  readonly #channel: Channel;
  readonly #readCursor: Cursor;
  readonly #writeCursor: Cursor;
  readonly #onAllEnded: () => Promise<void> | void;
  #readable: ReadableStream<Uint8Array> | null = null;
  #writable: WritableStream<Uint8Array> | null = null;
  #running = 0;

  constructor(
    channel: Channel,
    readCursor: Cursor,
    writeCursor: Cursor,
    onAllEnded: () => Promise<void> | void,
  ) {
    this.#channel = channel;
    this.#readCursor = readCursor;
    this.#writeCursor = writeCursor;
    this.#onAllEnded = onAllEnded;
  }

  get readable(): ReadableStream<Uint8Array> {
    return this.#readable ??= makeReadable(this.#channel, this.#readCursor, this.#begin());
  }

  get writable(): WritableStream<Uint8Array> {
    return this.#writable ??= makeWritable(this.#channel, this.#writeCursor, this.#begin());
  }

  #begin(): () => Promise<void> {
    this.#running++;
    return async () => {
      if (--this.#running === 0) await this.#onAllEnded();
    };
  }
}
