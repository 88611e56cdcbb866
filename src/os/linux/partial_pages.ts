/** Linux reads a page from the disk before it changes a part of it, so such a write can miss the cache. */
import { set64, struct } from "../../base/struct.ts";
import type { Offset } from "../../base/types.ts";
import { OWN_POSITION } from "../descriptor.ts";
import { checked, libc } from "../abi/libc.ts";
import { CACHESTAT } from "../abi/posix_abi.ts";
import { scratchStat } from "../calls/stat.ts";
import { mayCall } from "./seccomp.ts";

/** File systems read by blocks, which are this size or smaller on nearly all of them. */
const PAGE = 4096;

const range = /* @__PURE__ */ struct(CACHESTAT.range.sizeof);
const counts = /* @__PURE__ */ struct(CACHESTAT.counts.sizeof);

/**
 * False once `cachestat` has failed, as it does before Linux 6.5 or under a seccomp filter. There is no
 * fallback: `mincore` needs a mapping, and a write-only descriptor cannot be mapped.
 */
let kernelTells = true;

/** Whether a write that starts or ends at this offset would first have to read the page around it. */
export function cutsColdPage(fd: number, offset: number): boolean {
  if (offset % PAGE === 0 || !(kernelTells &&= mayCall(CACHESTAT.number))) return false;
  set64(range.view, CACHESTAT.range.off, offset);
  set64(range.view, CACHESTAT.range.len, 1);
  kernelTells = checked(libc.cachestat(CACHESTAT.number, fd, range.bytes, counts.bytes, 0)) === 0;
  return kernelTells && counts.view.getUint32(CACHESTAT.counts.nr_cache, true) === 0;
}

/** Whether the page around an offset holds any of a file of this size. */
export function pageExists(offset: number, fileSize: number): boolean {
  return offset - offset % PAGE < fileSize;
}

/** Whether a write would first have to read one of the two pages that it covers only a part of. */
export function writeReadsDisk(fd: number, size: number, position: Offset): boolean {
  if (typeof position === "bigint") return true;
  const fileSize = (): number => scratchStat.loadCached(fd) === 0 ? scratchStat.size : 0;
  if (position === OWN_POSITION) return cutsColdPage(fd, fileSize());
  const end = position + size;
  if (cutsColdPage(fd, position)) return pageExists(position, fileSize());
  const endsInSamePage = position % PAGE !== 0 && position % PAGE + size <= PAGE;
  return !endsInSamePage && cutsColdPage(fd, end) && pageExists(end, fileSize());
}
