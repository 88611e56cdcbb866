/** Copies the bytes of one open file to another: in the kernel as far as that goes, and then through memory. */
import type { FileInfo } from "../base/types.ts";
import { lend, reclaim } from "../engine/buffers.ts";
import { all, type Routine } from "../os/calls/routine.ts";
import type { Wait } from "../runtime/wait.ts";
import type { OpenFile } from "./open_file.ts";

const CHUNK = 1024 * 1024;
/**
 * The most that one `copy_file_range` copies when the call has `onProgress`, a timeout or a signal. The
 * system call cannot be interrupted, so those are served between calls.
 */
export const WATCHED_STEP = 16 * 1024 * 1024;
const UNWATCHED_STEP = 256 * 1024 * 1024;
/** A run of zeros this long becomes a hole. */
const HOLE = 4096;

export type Progress = (copied: number, total: number) => void;

function isZero(bytes: Uint8Array, start: number): boolean {
  const end = Math.min(start + HOLE, bytes.length);
  for (let index = start; index < end; index++) if (bytes[index] !== 0) return false;
  return true;
}

/** Copies all of `source` to the start of `target`, which may be a file, a FIFO or a device. */
export class ByteCopy {
  readonly #source: OpenFile;
  readonly #target: OpenFile;
  readonly #size: number;
  /** Whether the target is a regular file that has been emptied. */
  readonly #regular: boolean;
  /** Whether zeros become holes. Otherwise every byte is written, in sequence. */
  readonly #sparse: boolean;
  readonly #wait: Wait;
  readonly #onProgress: Progress | undefined;
  #copied = 0;
  #seeks = false;

  constructor(
    source: OpenFile,
    { size, blocks }: FileInfo,
    target: OpenFile,
    regular: boolean,
    wait: Wait,
    onProgress?: Progress,
  ) {
    this.#source = source;
    this.#size = size;
    this.#target = target;
    this.#regular = regular;
    this.#sparse = regular && !source.descriptor.traits.generated && (blocks ?? 0) * 512 < size;
    this.#wait = wait;
    this.#onProgress = onProgress;
  }

  /** Gives the size of the copy. */
  *run(): Routine<number> {
    if (this.#regular && !this.#source.descriptor.traits.generated) yield* this.#inKernel();
    this.#seeks = this.#sparse || this.#copied > 0;
    yield* this.#throughMemory();
    if (this.#sparse) yield* this.#target.descriptor.truncate(this.#copied);
    if (this.#copied === 0 || this.#copied < this.#size) {
      this.#onProgress?.(this.#copied, this.#copied);
    }
    return this.#copied;
  }

  #advance(position: number): void {
    this.#copied = position;
    this.#onProgress?.(position, Math.max(position, this.#size));
    this.#wait.check();
  }

  /**
   * Copies with `copy_file_range` as far as that works. XFS and btrfs clone, and NFS and SMB copy on the
   * server.
   */
  *#inKernel(): Routine<void> {
    const [source, target] = [this.#source.descriptor, this.#target.descriptor];
    const step = this.#onProgress || this.#wait.limited ? WATCHED_STEP : UNWATCHED_STEP;
    while (source.copyTo && this.#copied < this.#size) {
      const length = Math.min(step, this.#size - this.#copied);
      const reached = yield* source.copyTo(target, this.#copied, length, this.#sparse);
      if (reached <= this.#copied) return;
      this.#advance(reached);
    }
  }

  /**
   * Copies the rest with `read` and `write`. From a file, the next chunk is read while this one is written.
   * From a FIFO or a device it is not, since a failed write would have to wait for a read that may never
   * end.
   */
  *#throughMemory(): Routine<void> {
    const source = this.#source;
    const length = Math.min(CHUNK, Math.max(this.#size - this.#copied, 64 * 1024));
    const buffers = [new Uint8Array(length), new Uint8Array(length)];
    const overlaps = source.descriptor.traits.isFile;
    for (const buffer of buffers) lend(buffer, source.core.backend.hasFfi);
    try {
      for (
        let count = yield* source.read(buffers[0], this.#copied);
        count !== null;
        buffers.reverse()
      ) {
        const end: number = this.#copied + count;
        const [write, read] = [
          this.#write(buffers[0].subarray(0, count)),
          source.read(buffers[1], end),
        ];
        const [, next] = yield* all<number | null | void>(overlaps ? [write, read] : [write]);
        this.#advance(end);
        count = overlaps ? next as number | null : yield* read;
      }
    } finally {
      buffers.forEach(reclaim);
    }
  }

  *#write(bytes: Uint8Array): Routine<void> {
    if (!this.#seeks) return void (yield* this.#target.write(bytes));
    for (let start = 0, end; start < bytes.length; start = end + HOLE) {
      for (end = start; end < bytes.length && !(this.#sparse && isZero(bytes, end));) end += HOLE;
      if (end > start) yield* this.#target.write(bytes.subarray(start, end), this.#copied + start);
    }
  }
}
