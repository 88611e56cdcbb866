/** Reads many small files whole, from Linux's caches, with one run of calls for each stage. */
import { libc } from "../../ffi/libc.ts";
import type { CacheCalls, CachedPath } from "../cache_calls.ts";
import { DECLINED } from "../descriptor.ts";
import type { Pages } from "../pages.ts";
import { ABI, LINUX, OPEN_HOW } from "./abi.ts";
import { Asset, list, unlist } from "./estate.ts";
import { plainTransfer } from "./immediate.ts";
import { encodePath, READING_BITS } from "./open.ts";
import { scratchStat } from "./stat.ts";

export interface SmallFile {
  readonly where: CachedPath;
  /** It holds the path, and then the content. */
  readonly memory: Pages;
  /** How many bytes were read. */
  count: number;
  /** Whether they are all of it. */
  whole: boolean;
  /** Afterwards -1, unless it is a FIFO or a device: opening that a second time would show. */
  fd: number;
}

const ABSOLUTE = LINUX.RESOLVE_CACHED | LINUX.RESOLVE_NO_SYMLINKS;
const BENEATH = ABSOLUTE | LINUX.RESOLVE_BENEATH | LINUX.RESOLVE_NO_XDEV;

/** Writes a `struct open_how` at an index of `scratch`, and gives its address. */
function placeHow({ bytes, address }: Pages, index: number, resolve: number): number {
  const at = index * OPEN_HOW.sizeof;
  const words = new Uint32Array(bytes.buffer, bytes.byteOffset + at, OPEN_HOW.sizeof / 4).fill(0);
  words[OPEN_HOW.flags / 4] = READING_BITS;
  words[OPEN_HOW.resolve / 4] = resolve;
  return address + at;
}

function openAll(calls: CacheCalls, files: SmallFile[], scratch: Pages): SmallFile[] {
  const [absolute, relative] = [placeHow(scratch, 0, ABSOLUTE), placeHow(scratch, 1, BENEATH)];
  const named = files.filter(({ where, memory }) => encodePath(where.path, memory.bytes));
  for (const { where: { beneath }, memory } of named) {
    calls.open(beneath ?? ABI.AT_FDCWD, memory.address, beneath === null ? absolute : relative);
  }
  const results = calls.finish();
  return named.filter((file, index) => (file.fd = Math.max(results[index], -1)) >= 0);
}

/** Reads on in each file, and gives those that had more, and have room for more. */
function readOn(calls: CacheCalls, files: SmallFile[], most: number): SmallFile[] {
  for (const { fd, memory, count, where } of files) {
    if (!where.inMemory) calls.read(fd, memory.address + count, most - count, count);
  }
  const results = calls.finish();
  let next = 0;
  return files.filter((file) => {
    const { fd, memory, count } = file;
    const result = file.where.inMemory
      ? plainTransfer(fd, false, memory.bytes.subarray(count), most - count, count)
      : results[next++];
    file.whole = result === 0 && (count > 0 || !isStream(fd));
    return result > 0 && (file.count += result) < most;
  });
}

function isStream(fd: number): boolean {
  return scratchStat.loadCached(fd) === 0 &&
    (scratchStat.type === ABI.S_IFIFO || scratchStat.type === ABI.S_IFCHR);
}

/** A file of `most` bytes or more is not read whole. `scratch` is any spare memory. */
export function readSmallFiles(
  calls: CacheCalls,
  files: SmallFile[],
  most: number,
  scratch: Pages,
): void {
  const opened = openAll(calls, files, scratch);
  const listed = opened.map(({ fd }) => list(Asset.ownDescriptor, fd));
  // A short read may only be the end of what is cached, so it takes a second to find the end.
  readOn(calls, readOn(calls, opened, most), most);
  const finished = opened.filter(({ whole, fd }) => whole || !isStream(fd));
  listed.forEach(unlist);
  for (const { fd } of finished) calls.close(fd);
  const results = calls.finish();
  finished.forEach((file, index) => {
    if (results[index] === DECLINED) libc.close(file.fd);
    file.fd = -1;
  });
}
