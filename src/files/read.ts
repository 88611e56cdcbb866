/** Reads all of a file, of any size or kind. */
import { checkInteger, LIMITS } from "../base/arguments.ts";
import { IoError } from "../base/errors.ts";
import { refuseForeignOptions } from "../base/foreign_options.ts";
import type { WaitOptions } from "../base/types.ts";
import { lend, reclaim } from "../engine/buffers.ts";
import type { WholeRead } from "../os/descriptor.ts";
import { all, type Routine } from "../os/calls/routine.ts";
import { Wait } from "../runtime/wait.ts";
import { FOR_READING, type Location } from "./location.ts";
import { OpenFile } from "./open_file.ts";
import type { WholeCall } from "./whole_call.ts";

/** How much a whole-file read may give, and how long it may take. */
export interface ReadLimits extends WaitOptions {
  /** A file with more bytes than this is `EFBIG`, at once if its size is known. */
  maxBytes?: number;
}

type Bytes = Uint8Array<ArrayBuffer>;

/** A large file is read in pieces, a few at a time, so that several cores fill the array. */
const PIECE = 4 * 1024 * 1024;
const LANES = 4;
/** The size of the first read when `stat` gives no size, as for a FIFO or a file under /proc. */
const FIRST_EXTRA = 16 * 1024;
/**
 * The size of the read that checks for more bytes after the size that `stat` gave. It most likely gets
 * none.
 */
const END_CHECK = 64;

class Read implements WholeCall<Bytes>, WholeRead {
  readonly kind = "read";
  readonly reads: Location;
  readonly writes = null;
  readonly wait: Wait;
  readonly inlineLimit: number;
  content: Bytes | null = null;
  readonly #maxBytes: number;

  constructor(location: Location, wait: Wait, maxBytes: number) {
    this.reads = location;
    this.wait = wait;
    this.inlineLimit = location.core.scheduler.inlineLimit;
    this.#maxBytes = maxBytes;
  }

  *attempt(): Routine<Bytes> {
    const { reads, wait } = this;
    wait.check();
    const descriptor = yield* reads.open(FOR_READING, wait, this);
    if (descriptor === null) return this.#checkSize(this.content!.length), this.content!;
    const file = new OpenFile(descriptor, reads.core, wait);
    return yield* file.closeAfter(this.#readOn(file, this.content ?? new Uint8Array(0)));
  }

  /** Reads what follows the bytes that the open has read. */
  *#readOn(file: OpenFile, start: Bytes): Routine<Bytes> {
    const { descriptor } = file;
    const size = descriptor.traits.isFile ? yield* descriptor.size() : 0;
    if (size <= start.length) return yield* this.#readToEnd(file, start);
    if (size > Math.min(this.#maxBytes, LIMITS.bufferSize)) {
      // Read one byte before failing with EFBIG, so that a directory gives EISDIR. A file under /sys claims a
      // page whatever it holds, so it is read to its real end.
      yield* file.read(new Uint8Array(1), start.length);
      if (descriptor.traits.generated && size <= FIRST_EXTRA) {
        return yield* this.#readToEnd(file, start);
      }
    }
    const bytes = this.#arrayOf(size);
    bytes.set(start);
    const count = yield* fill(file, bytes, start.length);
    return count < size ? bytes.slice(0, count) : yield* this.#readToEnd(file, bytes);
  }

  /** For a stream, a file that has grown, or one under /proc that claims no size. */
  *#readToEnd(file: OpenFile, start: Bytes): Routine<Bytes> {
    const chunks = [start];
    let total = start.length;
    for (let buffer = new Uint8Array(total > 0 ? END_CHECK : FIRST_EXTRA);;) {
      this.#checkSize(total);
      const count = yield* file.read(buffer, total);
      if (count === null) break;
      chunks.push(buffer.slice(0, count));
      total += count;
      if (count === buffer.length && count < PIECE) buffer = new Uint8Array(count * 2);
    }
    if (chunks.length === 1) return start;
    const whole = this.#arrayOf(total);
    chunks.reduce((offset, chunk) => (whole.set(chunk, offset), offset + chunk.length), 0);
    return whole;
  }

  #checkSize(size: number): void {
    if (size > this.#maxBytes) throw this.#tooLarge(`it has more than maxBytes, ${this.#maxBytes}`);
    if (size > LIMITS.bufferSize) {
      throw this.#tooLarge(`${size} bytes are too many for a Uint8Array`);
    }
  }

  #arrayOf(size: number): Bytes {
    this.#checkSize(size);
    try {
      return new Uint8Array(size);
    } catch {
      throw this.#tooLarge(`there is no room for a Uint8Array of ${size} bytes`);
    }
  }

  #tooLarge(why: string): IoError {
    const reason = `${why}: open the file and use its readable stream`;
    return new IoError("EFBIG", { syscall: "readFile", path: this.reads.path, reason });
  }
}

/** Fills `bytes` with the same range of the file, from the offset `next`, and gives where that ended. */
function* fill(file: OpenFile, bytes: Uint8Array, next: number): Routine<number> {
  let end = bytes.length;
  function* lane(): Routine<void> {
    try {
      while (next < end) {
        const offset = next;
        const piece = bytes.subarray(offset, next += PIECE);
        const count = (yield* file.read(piece, offset)) ?? 0;
        if (count < piece.length) end = Math.min(end, offset + count);
      }
    } catch (error) {
      end = 0;
      throw error;
    }
  }
  const { hasFfi, system } = file.core.backend;
  const lanes = Math.min(file.descriptor.traits.generated ? 1 : LANES, Math.ceil(end / PIECE));
  system.adviseFilling?.(bytes, true);
  lend(bytes, hasFfi);
  try {
    yield* lanes === 1 ? lane() : all(Array.from({ length: lanes }, lane));
  } finally {
    reclaim(bytes);
    system.adviseFilling?.(bytes, false);
  }
  return end;
}

/** Checks the options, and describes the call. */
export function readCall(
  name: "readFile" | "readTextFile",
  location: Location,
  options: ReadLimits,
): WholeCall<Bytes> {
  const wait = new Wait(options, name, location.path);
  refuseForeignOptions(name, options);
  const { maxBytes = Infinity } = options;
  if (maxBytes !== Infinity) checkInteger("maxBytes", maxBytes, 0, Number.MAX_SAFE_INTEGER);
  return new Read(location, wait, maxBytes);
}
