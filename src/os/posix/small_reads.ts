/** Reads many small files whole, from Linux's caches, with one run of calls for each stage. */
import { addressOf } from "../../ffi/dlopen.ts";
import type { CacheCalls } from "../cache_calls.ts";
import type { Pages } from "../pages.ts";
import { ABI } from "./abi.ts";
import { nowaitTransfer, plainTransfer } from "./immediate.ts";
import { READING_BITS } from "./open.ts";
import { type SmallFile, withSmallFiles } from "./small_files.ts";
import { scratchStat } from "./stat.ts";

/** This much is read before the size is asked for, which most files then never need. */
export const FIRST_READ = 16 * 1024;

/** Afterwards it is still open if it is a FIFO or a device: opening that a second time would show. */
export interface SmallRead extends SmallFile {
  /** How many bytes were read into `memory`. */
  count: number;
  /** All of the file, if it could be read. */
  content: Uint8Array | null;
}

function isStream(fd: number): boolean {
  return scratchStat.loadCached(fd) === 0 &&
    (scratchStat.type === ABI.S_IFIFO || scratchStat.type === ABI.S_IFCHR);
}

/** Reads on in each file, and gives those that had more, and have room for more. */
function readOn(calls: CacheCalls, files: SmallRead[], most: number): SmallRead[] {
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
    if (result === 0 && (count > 0 || !isStream(fd))) {
      file.content = new Uint8Array(memory.bytes.subarray(0, count));
    }
    return result > 0 && (file.count += result) < most;
  });
}

/** Reads a file that filled its first read again, straight into an array of its size. */
function readLonger({ fd, count, where }: SmallRead, largest: number): Uint8Array | null {
  if (scratchStat.loadCached(fd) !== 0 || scratchStat.type !== ABI.S_IFREG) return null;
  const { size } = scratchStat;
  if (size < count || size > largest) return null;
  const content = new Uint8Array(size);
  const result = where.inMemory
    ? plainTransfer(fd, false, content, size, 0)
    : nowaitTransfer(fd, false, addressOf(content), size, 0);
  return result === size ? content : null;
}

/** A file of more than `largest` bytes is not read whole. `scratch` is any spare memory. */
export function readSmallFiles(
  calls: CacheCalls,
  files: SmallRead[],
  largest: number,
  scratch: Pages,
): void {
  const first = Math.min(largest, FIRST_READ);
  withSmallFiles(calls, files, READING_BITS, scratch, (opened) => {
    // A short read may only be the end of what is cached, so it takes a second to find the end.
    readOn(calls, readOn(calls, opened, first), first);
    for (const file of opened) if (file.count === first) file.content = readLonger(file, largest);
    return opened.filter(({ content, fd }) => content !== null || !isStream(fd));
  });
}
