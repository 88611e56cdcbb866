/**
 * How an open can do all of a `readFile`, `writeFile` or `copyFile` itself: on this thread, with calls
 * that the page cache serves, or on another, as further links of the chain of calls that opens the file.
 */
import { errnoOf } from "../../base/error_codes.ts";
import { orThrow, osError } from "../../base/errors.ts";
import { memoized } from "../../base/memo.ts";
import { os } from "../../base/platform.ts";
import { uninitialized } from "../../runtime/current.ts";
import { addressOf, wide } from "../../runtime/ffi.ts";
import { type Link, NOT_RUN, Received } from "../calls/chain.ts";
import { OWN_POSITION, type WholeFile, type WholeRead, type WholeWrite } from "../descriptor.ts";
import { type Storage, storageOfMount } from "../linux/mounts.ts";
import { cutsColdPage, pageExists } from "../linux/partial_pages.ts";
import { mayCall } from "../linux/seccomp.ts";
import { QUICK_TO_FREE } from "./descriptor.ts";
import { checked, libc } from "../abi/libc.ts";
import { honoursNowait, nowaitTransfer, plainTransfer } from "./nonblocking.ts";
import { ABI, SYS } from "../abi/posix_abi.ts";
import { scratchStat, Stat } from "../calls/stat.ts";

/**
 * The most bytes that an open reads or writes itself. The pool rounds a job's memory up to a power of two,
 * so this leaves room for the chain's other links in 256 KiB.
 */
export const LARGEST_WHOLE = 240 * 1024;
const BLOCK = 4096;

const effectiveUser = /* @__PURE__ */ memoized(() => libc.geteuid());

/** Fills `scratchStat`. Anything but a regular file counts as `other`. */
function storageOfFile(fd: number): Storage {
  const isFile = scratchStat.loadCached(fd) === 0 && scratchStat.type === ABI.S_IFREG;
  return isFile ? storageOfMount(scratchStat.mountId) : "other";
}

/** Reads all of a small file from the page cache, and says whether it could. */
export function readNow(fd: number, whole: WholeRead): boolean {
  const storage = storageOfFile(fd);
  const { size } = scratchStat;
  if (size > Math.min(whole.inlineLimit, LARGEST_WHOLE)) return false;
  if (storage !== "memory" && (storage !== "disk" || !honoursNowait())) return false;
  const content = uninitialized(size);
  const count = size === 0
    ? 0
    : storage === "memory"
    ? plainTransfer(fd, false, content, size, 0)
    : nowaitTransfer(fd, false, addressOf(content), size, 0);
  if (count === size) whole.content = content;
  return count === size;
}

/**
 * Whether this process's user owns a file. fs.protected_regular can forbid opening another user's file in
 * a sticky directory, but the kernel checks that only for an open with O_CREAT.
 */
export function isOwnFile(fd: number): boolean {
  return scratchStat.loadCached(fd) === 0 && scratchStat.owner === effectiveUser();
}

/**
 * Replaces the content of a file that was opened without O_TRUNC, or appends to it, and says whether it
 * could without reading the disk. Overwriting is several times as fast as emptying the file first.
 */
export function writeNow(fd: number, whole: WholeWrite, append: boolean, path: string): boolean {
  const { bytes, length } = whole;
  const storage = storageOfFile(fd);
  const { size } = scratchStat;
  const end = append ? size : length;
  if ((storage !== "memory" && storage !== "disk") || size - end > QUICK_TO_FREE) return false;
  // Freeing a block can read the disk, and so can changing a part of a page.
  const readsDisk = (): boolean =>
    pageExists(end + BLOCK - 1, size) || (pageExists(end, size) && cutsColdPage(fd, end));
  if (storage === "disk" && readsDisk()) return false;
  // Truncate before writing. Otherwise a kill in between would leave the old tail after the new bytes.
  if (end < size) orThrow(checked(libc.ftruncate(fd, wide(end))), "truncate", path);
  for (let done = 0; done < length;) {
    const rest = done === 0 ? bytes : bytes.subarray(done);
    const count = plainTransfer(fd, true, rest, length - done, append ? OWN_POSITION : done);
    if (count > 0) done += count;
    else {
      // As after O_TRUNC, the file holds only what went out.
      if (!append && done < size) libc.ftruncate(fd, wide(done));
      const error = osError(count || -errnoOf("EIO"), "write", path);
      throw Object.assign(error, { bytesTransferred: done });
    }
  }
  return true;
}

/** The links that follow an open, and what reads their results. */
export interface RestOfChain {
  readonly links: Link[];
  /** Notes in the whole-file call what was done. It says if the file was closed, and throws if a link failed. */
  finish(results: number[], path: string): boolean;
}

/** The descriptor that the first link of a chain opens. */
const FD = { link: 0 };

/**
 * Stops the chain, with the file open, unless it is a regular file. If the chain closed a FIFO, the
 * process at its other end would see the end of the stream.
 */
function requireRegular(): Link[] {
  const regular = { offset: Stat.MODE_OFFSET, mask: ABI.S_IFMT, value: ABI.S_IFREG };
  const links: Link[] = [{ ...scratchStat.call(FD), expect: regular, optional: true }];
  // On macOS, opening /dev/fd/N duplicates a descriptor and applies no flag, O_CLOEXEC included.
  const opened = { name: "fcntl", args: [FD, ABI.F_GETFD], expect: { value: ABI.FD_CLOEXEC } };
  return os === "darwin" ? [...links, opened] : links;
}

/** `note` gets the results of `work`. */
function restOf(checks: Link[], work: Link[], note: (results: number[]) => void): RestOfChain {
  const links = [...checks, ...work, { name: "close", args: [FD], cleanup: true }];
  const finish = (results: number[], path: string): boolean => {
    note(results.slice(1 + checks.length));
    if (results.at(-1) === NOT_RUN) return false;
    // The descriptor is gone even if `close` gives EINTR.
    const failed = results.findIndex((result) =>
      result < 0 && result !== NOT_RUN && result !== -errnoOf("EINTR")
    );
    if (failed < 0) return true;
    throw osError(results[failed], links[failed - 1].name, path);
  };
  return { links, finish };
}

/** Gives null if the call is too large for a chain. A short count stops the chain, and loses nothing. */
export function restOfChain(whole: WholeFile): RestOfChain | null {
  if (whole.kind === "read") {
    // Only a read that gives 0 proves the end: a file under /proc or on FUSE can misstate its size.
    const [first, more] = [LARGEST_WHOLE, 1].map((size) => new Received(size));
    return restOf(requireRegular(), [
      { name: "read", args: [FD, first, first.size] },
      { name: "read", args: [FD, more, more.size], expect: { value: 0 } },
    ], () => {
      whole.content = first.bytes ?? new Uint8Array(0);
      if (!more.bytes) return;
      const joined = new Uint8Array(whole.content.length + 1);
      joined.set(whole.content);
      joined.set(more.bytes, whole.content.length);
      whole.content = joined;
    });
  }
  if (whole.kind === "write") {
    const { bytes: input, length: size } = whole;
    if (size > LARGEST_WHOLE) return null;
    const write = { name: "write", args: [FD, { input, size }, size], expect: { value: size } };
    return restOf(requireRegular(), size > 0 ? [write] : [], ([count]) => {
      whole.done = size > 0 ? Math.max(count, 0) : 0;
    });
  }
  if (os !== "linux" || !mayCall(SYS.copy_file_range)) return null;
  const { size, mode } = whole;
  const from = whole.source.traits.native;
  // XFS and btrfs make this a clone, and NFS a copy on the server.
  const copy = { name: "copy_file_range", number: SYS.copy_file_range };
  return restOf([], [
    { name: "fchmod", args: [FD, mode], optional: true },
    {
      ...copy,
      args: [from, new Uint8Array(8), FD, new Uint8Array(8), size, 0],
      expect: { value: size },
      optional: true,
    },
    {
      name: "pread",
      args: [from, new Uint8Array(1), 1, size],
      expect: { value: 0 },
      optional: true,
    },
  ], () => {});
}
