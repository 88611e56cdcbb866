import { advance, checkOffset } from "../../base/arguments.ts";
import { globals } from "../../base/globals.ts";
import type { Offset } from "../../base/types.ts";
import type { Channel } from "../../engine/channel.ts";
import { Cursor } from "../../engine/operation.ts";
import { type ByteRange, OWN_POSITION } from "../../os/descriptor.ts";
import { block } from "../../os/calls/routine.ts";
import { uninitialized } from "../../runtime/current.ts";
import { Transfers } from "./stream_transfers.ts";

/** The chunk size for a pipe or a socket. A file of unknown size starts with it, and then doubles it. */
const FIRST_CHUNK = 64 * 1024;
const LARGEST_CHUNK = 256 * 1024;
/** How many chunks of a file are read ahead. */
const READ_AHEAD = 3;

const NOTHING = /* @__PURE__ */ new Uint8Array(0);

/** Gives up to `most` bytes, or null at the end. They stay valid until the next call. */
interface Source {
  take(most: number): Promise<Uint8Array | null>;
  /** Whether nothing else refers to the buffer of what `take` gave last. */
  readonly spare: boolean;
}

/** For a file. The cursor moves only by what is handed over. */
class ReadAhead implements Source {
  readonly #transfers: Transfers;
  readonly #cursor: Cursor;
  readonly #channel: Channel;
  /** The offset at which the stream ends, or null to read to the end of the file. */
  readonly #limit: bigint | null;
  #chunks: Promise<{ bytes: Uint8Array; full: boolean }>[] = [];
  #current: Uint8Array = NOTHING;
  #size = FIRST_CHUNK;
  /** Where the cursor is, unless another call has moved it. */
  #expected: Offset = OWN_POSITION;
  #next: Offset = 0;
  #end = 0;
  #metEnd = false;

  constructor(transfers: Transfers, cursor: Cursor, channel: Channel, limit: bigint | null) {
    this.#limit = limit;
    this.#transfers = transfers;
    this.#cursor = cursor;
    this.#channel = channel;
  }

  get spare(): boolean {
    return this.#current === NOTHING;
  }

  async take(most: number): Promise<Uint8Array | null> {
    const cursor = this.#cursor;
    for (let atEnd = false;;) {
      // Calls that are pending on the cursor come first. A read of no bytes is queued behind them, and so
      // ends when they have.
      if (cursor.head !== null) await this.#transfers.start("read", NOTHING, cursor, false);
      else if (cursor.position !== this.#expected) {
        this.#restart();
        atEnd = false;
      } else if (this.#current.length > 0) return this.#handOver(most);
      else if (atEnd) return null;
      else atEnd = !await this.#refill();
    }
  }

  /** Waits for the next chunk, and says whether it holds anything. */
  async #refill(): Promise<boolean> {
    // After a short chunk the file may have grown, and the chunks behind it would leave a gap.
    if (this.#metEnd) this.#restart();
    const end = this.#knownEnd();
    if (end !== null) this.#size = LARGEST_CHUNK;
    const ahead = this.#size === FIRST_CHUNK ? 1 : READ_AHEAD;
    if (this.#chunks.length === 0) this.#request(end);
    const isWanted = (): boolean => this.#next < (end ?? Infinity) && this.#wanted(this.#next) > 0;
    while (this.#chunks.length < ahead && isWanted()) this.#request(end);
    const { bytes, full } = await this.#chunks.shift()!;
    this.#current = bytes;
    this.#metEnd = !full;
    this.#size = Math.min(this.#size * 2, LARGEST_CHUNK);
    return bytes.length > 0;
  }

  /**
   * The file's size, or null if asking for it could block. It is used only to choose the size of the
   * chunks. The stream ends when a read finds the end.
   */
  #knownEnd(): number | null {
    const { traits, closed, descriptor } = this.#channel;
    if (!traits.local || traits.direct || closed) return null;
    if (this.#next >= this.#end) this.#end = block(descriptor.size());
    return this.#end;
  }

  /** How many bytes lie between an offset and the limit. */
  #wanted(offset: Offset): number {
    return this.#limit === null ? Infinity : Number(this.#limit - BigInt(offset));
  }

  #handOver(most: number): Uint8Array {
    const bytes = this.#current.subarray(0, most);
    this.#current = most < this.#current.length ? this.#current.subarray(most) : NOTHING;
    this.#expected = this.#cursor.position = advance(this.#expected, bytes.length);
    const channel = this.#channel;
    // These bytes count as a cursor read, though they were read by offset.
    if (this.#cursor === channel.readCursor && channel.readBeforeWriting === false) {
      channel.readBeforeWriting = true;
    }
    return bytes;
  }

  #restart(): void {
    this.#next = this.#expected = this.#cursor.position;
    this.#chunks = [];
    this.#current = NOTHING;
    this.#metEnd = false;
    this.#size = FIRST_CHUNK;
  }

  #request(end: number | null): void {
    // A direct read starts at the boundary before the cursor.
    const { alignment } = this.#channel.traits;
    const skip = alignment === 1 ? 0 : Number(BigInt(this.#next) % BigInt(alignment));
    const offset = advance(this.#next, -skip);
    const left = end === null ? Infinity : Math.max(end - Number(offset), 1);
    const wanted = Math.ceil(this.#wanted(offset) / alignment) * alignment;
    const buffer = uninitialized(Math.min(this.#size, left, wanted));
    const chunk = this.#transfers.start("read", buffer, offset, true)
      .then((count) => ({
        bytes: buffer.fill(0, count ?? 0).subarray(skip, count ?? 0),
        full: count === buffer.length,
      }));
    // A chunk that was read ahead may never be awaited, and its failure must not be an unhandled
    // rejection.
    chunk.catch(() => {});
    this.#chunks.push(chunk);
    this.#next = advance(offset, buffer.length);
  }
}

/** Reads only when asked to. It is for pipes, sockets and files such as those under /proc. */
function onDemand(transfers: Transfers, cursor: Cursor): Source {
  const buffer = new Uint8Array(FIRST_CHUNK);
  return {
    spare: false,
    async take(most) {
      for (;;) {
        const count = await transfers.start("read", buffer.subarray(0, most), cursor, false);
        if (count === null) return null;
        // An empty message is no chunk, and not the end either.
        if (count > 0) return buffer.subarray(0, count);
      }
    },
  };
}

/** The handle of each stream of a range, which garbage collection would otherwise close under it. */
const holders = new WeakMap<object, unknown>();

/** A stream with a cursor of its own, which leaves the handle open. */
export function rangeStream(
  channel: Channel,
  { offset, length }: ByteRange,
  holder: unknown,
): ReadableStream<Uint8Array<ArrayBuffer>> {
  const limit = length === null ? null : offset + length;
  const stream = makeReadable(channel, new Cursor(checkOffset(offset)), async () => {}, limit);
  holders.set(stream, holder);
  return stream;
}

/** `onEnd` is called once, when the stream ends, fails or is cancelled. It ends early at the offset `limit`. */
export function makeReadable(
  channel: Channel,
  cursor: Cursor,
  onEnd: () => Promise<void>,
  limit: bigint | null = null,
): ReadableStream<Uint8Array<ArrayBuffer>> {
  const transfers = new Transfers(channel);
  const { isFile, generated, direct } = channel.traits;
  const source = cursor.position !== OWN_POSITION && isFile && (!generated || direct)
    ? new ReadAhead(transfers, cursor, channel, limit)
    : onDemand(transfers, cursor);
  let ending: Promise<void> | null = null;
  let cancelled = false;
  const end = (): Promise<void> => ending ??= transfers.cancel().then(onEnd);

  return new (globals.ReadableStream())({
    type: "bytes",
    async pull(controller) {
      try {
        const left = limit === null ? Infinity : Number(limit - BigInt(cursor.position));
        const most = Math.min(controller.byobRequest?.view?.byteLength ?? Infinity, left);
        const bytes = most === 0 ? null : await source.take(most);
        if (bytes === null) await end();
        if (cancelled) return;
        if (bytes === null) {
          controller.close();
          return controller.byobRequest?.respond(0);
        }
        const request = controller.byobRequest;
        if (request?.view && request.view.byteLength >= bytes.length) {
          new Uint8Array(request.view.buffer, request.view.byteOffset).set(bytes);
          return request.respond(bytes.length);
        }
        // `enqueue` detaches the whole ArrayBuffer and keeps it alive. So the bytes are copied if that
        // buffer is still in use here, or if they fill no more than half of it.
        const whole = source.spare && bytes.length * 2 > bytes.buffer.byteLength;
        controller.enqueue(whole ? bytes as Uint8Array<ArrayBuffer> : bytes.slice());
      } catch (error) {
        await end().catch(() => {});
        throw error;
      }
    },
    cancel() {
      cancelled = true;
      return end();
    },
  });
}
