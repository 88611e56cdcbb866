/** Transfers on a file that the page cache takes with no wait. */

import type { Offset } from "../../base/types.ts";
import { addressOf } from "../../runtime/ffi.ts";
import { DECLINED, OWN_POSITION } from "../descriptor.ts";
import type { Storage } from "../linux/mounts.ts";
import { writeReadsDisk } from "../linux/partial_pages.ts";
import { Residency } from "../linux/residency.ts";
import {
  honoursNowait,
  isRefusal,
  type Nonblocking,
  nowaitTransfer,
  plainTransfer,
} from "./nonblocking.ts";
import { ABI } from "../abi/posix_abi.ts";
import { scratchStat } from "../calls/stat.ts";

export class CachedTransfers implements Nonblocking {
  readonly #fd: number;
  readonly #writes: boolean;
  readonly #onDisk: boolean;
  /** How a read makes sure that it will not wait. A method that the OS refuses gives way to the next. */
  #reads: "plain" | "nowait" | "mincore" | "none";
  #residency: Residency | null = null;

  /** `type` is an `S_IF` constant, and `flags` are those that it was opened with. */
  constructor(fd: number, type: number, storage: Storage, flags: number) {
    const cached = storage !== "other";
    this.#fd = fd;
    this.#reads = storage === "memory" ? "plain" : cached && honoursNowait() ? "nowait" : "none";
    this.#writes = cached && type === ABI.S_IFREG && (flags & ABI.O_DSYNC) === 0;
    // Only here is `cachestat` asked before a write. On overlayfs the cached pages belong to the
    // underlying file, so it would report every page as not cached.
    this.#onDisk = storage === "disk";
  }

  transfer(write: boolean, bytes: Uint8Array, size: number, position: Offset): number {
    if (write) {
      if (!this.#writes || (this.#onDisk && writeReadsDisk(this.#fd, size, position))) {
        return DECLINED;
      }
    } else if (this.#reads === "nowait") return this.#readNowait(bytes, size, position);
    else if (this.#reads === "mincore") return this.#readResident(bytes, size, position);
    else if (this.#reads === "none") return DECLINED;
    return plainTransfer(this.#fd, write, bytes, size, position);
  }

  #readNowait(bytes: Uint8Array, size: number, position: Offset): number {
    const result = nowaitTransfer(this.#fd, false, addressOf(bytes), size, position);
    if (result > 0) return result;
    if (isRefusal(result)) {
      this.#reads = "mincore";
      return this.#readResident(bytes, size, position);
    }
    // Linux 5.9 and 5.10 give 0 for a page that is being read ahead, so the size has to confirm it.
    return result === 0 && position !== OWN_POSITION && position >= this.#size() ? 0 : DECLINED;
  }

  #readResident(bytes: Uint8Array, size: number, position: Offset): number {
    if (typeof position === "bigint" || position === OWN_POSITION) return DECLINED;
    let residency = this.#residency;
    if (residency === null || position + size > residency.size) {
      const fileSize = this.#size();
      if (position >= fileSize) return 0;
      size = Math.min(size, fileSize - position);
      if (residency === null || position + size > residency.size) {
        residency?.close();
        residency = this.#residency = fileSize < Infinity ? Residency.of(this.#fd, fileSize) : null;
      }
    }
    if (residency === null) this.#reads = "none";
    return residency?.has(position, size)
      ? plainTransfer(this.#fd, false, bytes, size, position)
      : DECLINED;
  }

  /** Gives Infinity if it is not known. */
  #size(): number {
    const known = scratchStat.loadCached(this.#fd) === 0 && scratchStat.type === ABI.S_IFREG;
    return known ? scratchStat.size : Infinity;
  }

  close(): void {
    this.#residency?.close();
  }
}
