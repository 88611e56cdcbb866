/** What the engine needs of an open file. */
import { errnoOf } from "../base/error_codes.ts";
import { os } from "../base/platform.ts";
import type { Times } from "../base/times.ts";
import type { Advice, Extent, FileInfo, Offset } from "../base/types.ts";
import type { NativeCall } from "./calls/native_call.ts";
import type { Routine } from "./calls/routine.ts";

// A result is a count, a negated error number of the OS, or one of these.

/** This method cannot do the transfer, and has had no effect. The caller tries the next method. */
export const DECLINED = -1_000_001;
/** The end of the file, where a count of 0 would not say so. For a read, 0 means the same. */
export const END_OF_FILE = -1_000_002;
/** A read took a message of no bytes, which is not the end. */
export const EMPTY_MESSAGE = -1_000_003;

/** Whether a result says only "try again later". */
export function isTransient(result: number): boolean {
  return result === -errnoOf("EAGAIN") || (os !== "windows" && result === -errnoOf("EINTR"));
}

/** The position of a transfer that goes wherever the descriptor stands. */
export const OWN_POSITION = -1;

/** One step of a read, a write or a sync, in memory that stays put until it is over. */
export interface Transfer {
  /** `read`, `write`, `sync` or `datasync`. */
  readonly kind: string;
  /** Set with a result of `-EIO`, if the runtime threw an error of its own that has no number. */
  thrown?: unknown;
  /** 0 without FFI. */
  readonly address: number;
  readonly size: number;
  readonly position: Offset;
  /** A view of the same memory. */
  bytes(): Uint8Array;
}

/** A range of bytes. A length of null has no end. */
export interface ByteRange {
  readonly offset: bigint;
  readonly length: bigint | null;
}

/** A file's permission bits and, where the OS has them, its owner. */
export interface Attributes {
  readonly mode: number;
  readonly uid?: number | null;
  readonly gid?: number | null;
}

/** What kind of thing is open, and how. */
export interface Traits {
  readonly native: number | bigint;
  readonly path: string | undefined;
  readonly readable: boolean;
  readonly writable: boolean;
  readonly append: boolean;
  /** A regular file, a directory or a block device: it never waits for a peer. */
  readonly isFile: boolean;
  /** It is on a file system with no disk, so a sync has nothing to wait for. */
  readonly inMemory?: boolean;
  /** Only `select` tells when it is ready: a named FIFO or a terminal on macOS. */
  readonly needsSelect?: boolean;
  /** Transfers may name a position. */
  readonly seekable: boolean;
  /** Where the cursors start, or `OWN_POSITION` if they follow the descriptor's own. */
  readonly start: Offset;
  readonly direct: boolean;
  /** Each write is to be durable, and no flag of the open sees to that. So a sync follows each. */
  readonly syncsWrites?: boolean;
  /** What direct I/O needs of address, length and offset. Otherwise 1. */
  readonly alignment: number;
  /** It is on a disk or file system whose cached data and metadata are at hand without a wait. */
  readonly local: boolean;
  /**
   * Its content may be made up as it is read, and each write may be a command, as under /proc. So it
   * is read in sequence, and its writes are not merged.
   */
  readonly generated?: boolean;
  readonly socket?: boolean;
  /** Closing the handle closes the descriptor. */
  readonly owned: boolean;
  /**
   * All bytes move by the non-blocking `transferNow`. A back end only waits for readiness, as `poll`
   * does.
   */
  readonly byReadiness: boolean;
  /** A transfer that waits for a peer can be ended early. */
  readonly cancellable: boolean;
  /** The library opened it, so it closes it when the handle is collected. */
  readonly opened: boolean;
}

/** Transfers give a result and never throw. The other methods throw an `IoError`. */
export interface Descriptor {
  readonly traits: Traits;
  /** Bytes that were taken from a stream and belong to its next read. */
  unread: Uint8Array | null;
  /** False where the runtime would refuse `stat` and `identity`: without FFI they need read permission. */
  readonly inspectable?: boolean;

  /** Transfers up to `size` bytes on this thread if that is not expected to block. Otherwise `DECLINED`. */
  transferNow(write: boolean, bytes: Uint8Array, size: number, position: Offset): number;
  /** Blocks the thread until it is done, or gives `DECLINED` if only a back end can do it. */
  transferSync(transfer: Transfer): number;
  /** Starts it with the runtime's own asynchronous API, or gives false if that cannot do it. */
  transferByRuntime(transfer: Transfer, done: (result: number) => void): boolean;
  /** The blocking C call that does it, or null if there is none. */
  transferCall(transfer: Transfer): NativeCall | null;

  stat(nanoseconds?: boolean): Routine<FileInfo>;
  size(): Routine<number>;
  /** Equal for two descriptors if and only if they are of one file. Null if its file system has no ids. */
  identity(): Routine<string | null>;
  setMode(mode: number): Routine<void>;
  setTimes(times: Times): Routine<void>;
  /** Sets the owner and the group, or as much of them as the process may. */
  setOwner?(uid: number, gid: number): Routine<void>;
  /** Ends a socket's sending half. */
  shutdown?(): void;
  /**
   * Has the kernel copy up to `length` bytes from `offset` to the same offset in `target`. If the file is
   * `sparse`, a hole at `offset` is skipped first, and the copy ends at the next hole. It gives the
   * offset that it reached. Where the kernel cannot copy, that is no further than the end of the hole.
   */
  copyTo?(target: Descriptor, offset: number, length: number, sparse: boolean): Routine<number>;
  truncate(length: Offset): Routine<void>;
  allocate(offset: Offset, length: Offset, keepSize: boolean): Routine<void>;
  /** Makes a hole or, where there can be none, writes zeros. The size stays. */
  deallocate(offset: Offset, length: Offset): Routine<void>;
  /**
   * Gives the next few extents between `offset` and `size`, and none if only holes are left. It gives
   * null, or is left out, where the OS cannot tell.
   */
  extents?(offset: number, size: number): Routine<Extent[] | null>;
  /** Passes a hint to the OS, as `posix_fadvise` does. Errors are ignored. */
  advise?(advice: Advice, range: ByteRange): Routine<void>;
  /** Gives false if another handle holds a lock in the way. */
  tryLock(range: ByteRange, shared: boolean): Routine<boolean>;
  /**
   * Changes a held lock between shared and exclusive, on an OS where `tryLock` cannot. If it throws
   * `ENOLCK`, the lock is lost.
   */
  tryConvert?(range: ByteRange, shared: boolean): Routine<boolean>;
  unlock(range: ByteRange): Routine<void>;
  /** Closes what is owned. With `leaveAdopted`, a descriptor that the caller supplied stays open. */
  close(leaveAdopted?: boolean): Routine<void>;
}

/**
 * What `readFile`, `writeFile` or `copyFile` is going to do with a file that it opens. To save trips to
 * another thread, the open may do that work too and close the file. It then gives null in place of a
 * descriptor. Otherwise it has done a part or nothing, and the caller does the rest.
 */
export type WholeFile = WholeRead | WholeWrite | WholeCopy;

export interface WholeRead {
  readonly kind: "read";
  /** The largest transfer that may be made on this thread. */
  readonly inlineLimit: number;
  /** What has been read, from the start of the file. */
  content: Uint8Array<ArrayBuffer> | null;
}

export interface WholeWrite {
  readonly kind: "write";
  readonly inlineLimit: number;
  readonly bytes: Uint8Array;
  /** The length of `bytes` when the call was made. It is less now if they have been detached. */
  readonly length: number;
  /** How many of them have been written. */
  done: number;
}

/** The file is new, and gets this mode and all of `source`, which is a regular file with no holes. */
export interface WholeCopy {
  readonly kind: "copy";
  readonly source: Descriptor;
  readonly size: number;
  readonly mode: number;
}
