/** The allocator of the memory that the OS reads and writes. */
import { invariant } from "../base/invariant.ts";
import type { Pages, PageSource } from "../os/pages.ts";

/** Smaller blocks are cut from slabs of this size. */
const SLAB = 256 * 1024;
/** Beyond this many idle bytes, the memory of a large block goes back to the OS. */
const IDLE_LIMIT = 16 * 1024 * 1024;

export interface Block extends Pages {
  /** Its size is 2 to this power. */
  readonly shift: number;
  /** Whether it is known to hold only zeros. */
  zeroed: boolean;
  taken: boolean;
}

/** Reuses blocks of page-aligned memory, in sizes that are powers of two. */
export class BlockAllocator {
  readonly #source: PageSource;
  readonly #free: Block[][] = Array.from({ length: 34 }, () => []);
  readonly #slabs: Pages[] = [];
  /** The smallest block is one page, so that discarding one leaves its neighbours alone. */
  readonly #pageSize: number;
  #idleBytes = 0;

  constructor(source: PageSource) {
    this.#source = source;
    this.#pageSize = source.pageSize();
  }

  /** A block of at least `size` bytes, up to 2^32, holding whatever it held last. */
  take(size: number): Block {
    const shift = 32 - Math.clz32(Math.max(size, this.#pageSize) - 1);
    const free = this.#free[shift];
    if (free.length === 0) this.#grow(shift);
    const block = free.pop()!;
    block.taken = true;
    if (!block.zeroed) this.#idleBytes -= block.bytes.length;
    return block;
  }

  give(block: Block): void {
    invariant(block.taken, "a block of memory was given back twice");
    block.taken = false;
    const size = block.bytes.length;
    block.zeroed = size >= SLAB && this.#idleBytes + size > IDLE_LIMIT;
    if (block.zeroed) this.#source.discard(block);
    else this.#idleBytes += size;
    this.#free[block.shift].push(block);
  }

  /** Gives the memory of every idle block back to the OS. */
  trim(): void {
    for (const block of this.#free.flat()) {
      if (!block.zeroed) this.#source.discard(block);
      block.zeroed = true;
    }
    this.#idleBytes = 0;
  }

  /** Frees all of the memory. No block may be in use. */
  close(): void {
    for (const slab of this.#slabs.splice(0)) this.#source.free(slab);
    for (const free of this.#free) free.length = 0;
  }

  #grow(shift: number): void {
    const size = 2 ** shift;
    const slab = this.#source.allocate(Math.max(size, SLAB));
    this.#slabs.push(slab);
    for (let start = slab.bytes.length - size; start >= 0; start -= size) {
      const address = slab.address && slab.address + start;
      this.#free[shift].push({
        address,
        bytes: slab.bytes.subarray(start, start + size),
        shift,
        zeroed: true,
        taken: false,
      });
    }
  }
}
