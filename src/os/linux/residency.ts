/** Asks `mincore` whether pages of a file are cached, where `RWF_NOWAIT` is refused, as on overlayfs. */
import { wide } from "../../runtime/ffi.ts";
import { libc } from "../abi/libc.ts";
import { ABI, SYS } from "../abi/posix_abi.ts";
import { Resource, track, untrack } from "./resources.ts";
import { mayCall } from "./seccomp.ts";

/** A process may have only so many mappings, and the runtime needs its share. */
const MOST_MAPPINGS = 4096;
/** No cached folio reaches this far beyond the end of a file. */
const BEYOND_END = 4 * 1024 * 1024;
/** The most pages that one call of `mincore` may cover. */
const MOST_PAGES = 1024;

const answers = /* @__PURE__ */ new Uint8Array(MOST_PAGES);
let mappings = 0;
let pageSize = 0;

/** A PROT_NONE mapping of a file, for `mincore`. */
export class Residency {
  /** The size of the file when it was mapped. */
  readonly size: number;
  readonly #address: number;
  readonly #tracked: number;

  private constructor(address: number, size: number) {
    this.size = size;
    this.#address = address;
    this.#tracked = track(Resource.ownMemory, address, size + BEYOND_END);
    mappings++;
  }

  /** Gives null if the kernel will not tell. */
  static of(fd: number, size: number): Residency | null {
    if (mappings === MOST_MAPPINGS || !mayCall(SYS.mincore)) return null;
    pageSize ||= libc.getpagesize();
    const address = Number(libc.mmap(0n, wide(size + BEYOND_END), 0, ABI.MAP_PRIVATE, fd, 0n));
    if (address === -1) return null;
    const residency = new Residency(address, size);
    // For a file that the caller may not write, `mincore` says that every page is cached. A page far
    // beyond the end cannot be cached, so asking about one shows whether the answers are real.
    if (!residency.has(size + BEYOND_END - 1, 1)) return residency;
    residency.close();
    return null;
  }

  has(position: number, length: number): boolean {
    const skipped = position % pageSize;
    const pages = Math.ceil((skipped + length) / pageSize);
    const start = wide(this.#address + position - skipped);
    if (pages > MOST_PAGES || libc.mincore(start, skipped + length, answers) !== 0) return false;
    for (let page = 0; page < pages; page++) if ((answers[page] & 1) === 0) return false;
    return true;
  }

  close(): void {
    untrack(this.#tracked);
    libc.munmap(wide(this.#address), wide(this.size + BEYOND_END));
    mappings--;
  }
}
