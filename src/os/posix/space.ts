/** A file's space on the disk and in the page cache: reserving it, freeing it and finding its holes. */
import { MAX_OFFSET } from "../../base/arguments.ts";
import { errnoOf, isError } from "../../base/error_codes.ts";
import { IoError, orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { set64, struct } from "../../base/struct.ts";
import type { Advice, Extent, Offset } from "../../base/types.ts";
import { checked, libc } from "../abi/libc.ts";
import {
  ABI,
  DARWIN,
  DARWIN_FPUNCHHOLE as FPUNCHHOLE,
  DARWIN_FSTORE as FSTORE,
  DARWIN_RADVISORY as RADVISORY,
  LINUX,
  POSIX_FADV,
  SYS,
} from "../abi/posix_abi.ts";
import type { Link } from "../calls/chain.ts";
import { fcntlCall } from "../calls/fd_calls.ts";
import { call, immediately, type Routine } from "../calls/routine.ts";
import { Stat } from "../calls/stat.ts";
import { type ByteRange, type Descriptor, OWN_POSITION, type Traits } from "../descriptor.ts";
import { mayCall } from "../linux/seccomp.ts";
import { type Move, writeZeros } from "../zeros.ts";

/** How many extents are looked up between two turns of the event loop. */
const EXTENTS_AT_ONCE = 64;

/** Repeats a call after `EINTR`, which a signal can cause even in a change of size on tmpfs or FUSE. */
export function* uninterrupted(link: Link): Routine<number> {
  for (;;) {
    const result = yield* call(link);
    if (result !== -errnoOf("EINTR")) return result;
  }
}

/** Gives the new position, or the negated error number. */
export function seek(fd: number, from: number, whence: number): number {
  return checked(Number(libc.lseek(fd, from, whence)));
}

function* statOf({ native, path }: Traits): Routine<Stat> {
  const stat = new Stat();
  orThrow(yield* call(stat.call(native as number)), "stat", path);
  return stat;
}

export function* allocate(
  traits: Traits,
  offset: Offset,
  length: Offset,
  keepSize: boolean,
): Routine<void> {
  const args = [traits.native, keepSize ? LINUX.FALLOC_FL_KEEP_SIZE : 0, offset, length];
  const result = os === "linux"
    ? yield* uninterrupted({ name: "fallocate", args })
    : os === "darwin"
    ? yield* preallocate(traits, BigInt(offset) + BigInt(length), keepSize)
    : -errnoOf("ENOTSUP");
  if (result !== -errnoOf("ENOTSUP")) return void orThrow(result, "allocate", traits.path);
  const reason = "space cannot be reserved on this file system: use truncate to set the size";
  throw new IoError("ENOTSUP", { syscall: "allocate", path: traits.path, reason });
}

/** macOS adds blocks only after those that a file has, and leaves its size alone. */
function* preallocate(traits: Traits, end: bigint, keepSize: boolean): Routine<number> {
  if (end > MAX_OFFSET) return -errnoOf("EFBIG");
  const fd = traits.native as number;
  const { size, blocks } = yield* statOf(traits);
  const missing = end - BigInt(Math.max(size, blocks * 512));
  if (missing > 0n) {
    const { bytes, view } = struct(FSTORE.sizeof);
    view.setUint32(FSTORE.fst_flags, DARWIN.F_ALLOCATEALL | DARWIN.F_ALLOCATEPERSIST, true);
    view.setInt32(FSTORE.fst_posmode, DARWIN.F_PEOFPOSMODE, true);
    set64(view, FSTORE.fst_length, missing);
    const result = yield* uninterrupted(fcntlCall(fd, DARWIN.F_PREALLOCATE, bytes));
    if (result < 0) return result;
  }
  // Another handle may have made the file longer meanwhile.
  if (keepSize || end <= (yield* statOf(traits)).size) return 0;
  return yield* uninterrupted({ name: "ftruncate", args: [fd, end] });
}

function mover({ native, path }: Traits): Move {
  return function* (write, bytes, position): Routine<number> {
    const args = [native, bytes, bytes.length, position];
    const result = yield* uninterrupted({ name: write ? "pwrite" : "pread", args });
    return orThrow(result, "deallocate", path);
  };
}

export function* deallocate(file: Descriptor, offset: Offset, length: Offset): Routine<void> {
  const { traits } = file;
  /** False if the file system has no holes. */
  const punched = (result: number): boolean =>
    result !== -errnoOf("ENOTSUP") && result !== -errnoOf("ENOTTY") &&
    orThrow(result, "deallocate", traits.path) === 0;
  let pastLimit = false;
  const mode = LINUX.FALLOC_FL_PUNCH_HOLE | LINUX.FALLOC_FL_KEEP_SIZE;
  const punch = (size: Offset): Routine<number> =>
    uninterrupted({ name: "fallocate", args: [traits.native, mode, offset, size] });
  if (os === "linux") {
    // The range is not cut to the size first, since space may have been reserved beyond that.
    const result = yield* punch(length);
    pastLimit = isError(result, "EFBIG", "EINVAL");
    if (!pastLimit && punched(result)) return;
  }
  const [start, end] = [
    Number(offset),
    Math.min(Number(offset) + Number(length), yield* file.size()),
  ];
  if (start >= end || (pastLimit && punched(yield* punch(end - start)))) return;
  const zero = (from: number, to: number): Routine<void> =>
    writeZeros(traits, mover(traits), from, to);
  if (os !== "darwin") return yield* zero(start, end);

  // F_PUNCHHOLE takes only whole blocks.
  const block = (yield* file.stat()).blksize || 4096;
  const [first, last] = [Math.ceil(start / block) * block, end - end % block];
  if (first >= last) return yield* zero(start, end);
  yield* zero(start, first);
  yield* zero(last, end);
  const { bytes, view } = struct(FPUNCHHOLE.sizeof);
  set64(view, FPUNCHHOLE.fp_offset, first);
  set64(view, FPUNCHHOLE.fp_length, last - first);
  const link = fcntlCall(traits.native as number, DARWIN.F_PUNCHHOLE, bytes);
  if (!punched(yield* uninterrupted(link))) yield* zero(first, last);
}

/**
 * Finds extents with `SEEK_DATA` and `SEEK_HOLE`. `lseek` must run on this thread, because pool threads
 * return only 32 bits. So it gives null on a network file system, where that would block, and for a
 * handle whose transfers use the descriptor's own position, which `lseek` moves.
 */
export function nextExtents(
  traits: Traits,
  offset: number,
  size: number,
): Routine<Extent[] | null> {
  return immediately(() => {
    if (!traits.local || traits.start === OWN_POSITION || os === "freebsd") return null;
    const fd = traits.native as number;
    const { SEEK_DATA, SEEK_HOLE } = os === "darwin" ? DARWIN : LINUX;
    const position = libc.lseek(fd, 0, ABI.SEEK_CUR);
    const found: Extent[] = [];
    try {
      while (offset < size && found.length < EXTENTS_AT_ONCE) {
        const start = seek(fd, offset, SEEK_DATA);
        if (start === -errnoOf("ENXIO") || start >= size) break;
        const end = start < offset ? -1 : seek(fd, start, SEEK_HOLE);
        if (end <= start) return null;
        offset = Math.min(end, size);
        found.push({ offset: start, length: offset - start });
      }
      return found;
    } finally {
      libc.lseek(fd, position, ABI.SEEK_SET);
    }
  });
}

/** macOS can turn reading ahead on or off, and read a range in. It cannot drop one. */
function darwinAdvice(fd: number, advice: Advice, { offset, length }: ByteRange): Link | null {
  if (advice === "dontNeed") return null;
  if (advice !== "willNeed") return fcntlCall(fd, DARWIN.F_RDAHEAD, advice === "random" ? 0 : 1);
  const { bytes, view } = struct(RADVISORY.sizeof);
  set64(view, RADVISORY.ra_offset, offset);
  view.setInt32(RADVISORY.ra_count, Math.min(Number(length ?? Infinity), 2 ** 31 - 1), true);
  return fcntlCall(fd, DARWIN.F_RDADVISE, bytes);
}

export function* advise(fd: number, advice: Advice, range: ByteRange): Routine<void> {
  if (os === "linux" && !mayCall(SYS.fadvise64)) return;
  const hint = POSIX_FADV[advice.toUpperCase() as keyof typeof POSIX_FADV];
  const link = os === "darwin"
    ? darwinAdvice(fd, advice, range)
    : { name: "posix_fadvise", args: [fd, range.offset, range.length ?? 0, hint] };
  if (link) yield* call(link);
}
