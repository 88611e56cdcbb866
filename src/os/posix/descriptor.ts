import { errnoOf, isError } from "../../base/error_codes.ts";
import { IoError, orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { errnoIn } from "../../base/runtime_errors.ts";
import { set64, struct } from "../../base/struct.ts";
import type { Times } from "../../base/times.ts";
import type { Advice, Extent, FileInfo, Offset } from "../../base/types.ts";
import { runtime } from "../../runtime/current.ts";
import type { Link } from "../calls/chain.ts";
import {
  type ByteRange,
  DECLINED,
  type Descriptor,
  isTransient,
  OWN_POSITION,
  type Traits,
  type Transfer,
} from "../descriptor.ts";
import { storageOfMount, typeOfMount } from "../linux/mounts.ts";
import { Resource, track, untrack } from "../linux/resources.ts";
import { mayCall } from "../linux/seccomp.ts";
import { callSync, type CallWithData, type NativeCall } from "../calls/native_call.ts";
import { Threads } from "../pool/threads.ts";
import { batch, call, type Routine } from "../calls/routine.ts";
import { fcntlCall } from "../calls/fd_calls.ts";
import { checked, libc } from "../abi/libc.ts";
import { isRefusal, type Nonblocking, plainTransfer } from "./nonblocking.ts";
import { ABI, DARWIN, FLOCK, LINUX, SYS } from "../abi/posix_abi.ts";
import { scratchStat, Stat, timespecsOf } from "../calls/stat.ts";
import { advise, allocate, deallocate, nextExtents, seek, uninterrupted } from "./space.ts";

/** Up to this size, starting to write a file out, or freeing it, takes well under a millisecond. */
export const QUICK_TO_FREE = 1024 * 1024;

/** On macOS only `F_FULLFSYNC` reaches the disk. Where it is refused, as on SMB, `fsync` is all there is. */
function fullSyncCall(fd: number, isFile: boolean): NativeCall {
  const fsync = { name: "fsync", args: [fd] };
  const fallback = (result: number): NativeCall | null =>
    isError(result, "ENOTSUP", "ENOTTY", "EINVAL") ? fsync : null;
  return isFile ? { name: "fcntl", fixed: 2, args: [fd, DARWIN.F_FULLFSYNC], fallback } : fsync;
}

/** A descriptor of Linux, macOS or FreeBSD, through FFI. */
export class PosixDescriptor implements Descriptor {
  readonly traits: Traits;
  readonly fd: number;
  /** One of the `S_IF` constants. */
  readonly type: number;
  unread: Uint8Array | null = null;
  readonly #nonblocking: Nonblocking;
  readonly #tracked: number;

  constructor(traits: Traits, type: number, nonblocking: Nonblocking) {
    this.traits = traits;
    this.fd = traits.native as number;
    this.type = type;
    this.#nonblocking = nonblocking;
    this.#tracked = traits.opened ? track(Resource.descriptor, this.fd) : 0;
  }

  transferNow(write: boolean, bytes: Uint8Array, size: number, position: Offset): number {
    const result = this.#nonblocking.transfer(write, bytes, size, position);
    return result < 0 && result === -errnoOf("EAGAIN") ? DECLINED : result;
  }

  transferSync(transfer: Transfer): number {
    const { kind, size, position } = transfer;
    if (kind !== "read" && kind !== "write") return callSync(this.transferCall(transfer));
    return plainTransfer(this.fd, kind === "write", transfer.bytes(), size, position);
  }

  transferByRuntime(transfer: Transfer, done: (result: number) => void): boolean {
    const { kind, size, position } = transfer;
    const moves = kind === "read" || kind === "write";
    const fs = runtime.files.forAnyDescriptor?.();
    if (!fs || Threads.ready()) return false;
    // node:fs ignores a bigint position, and its fsync on macOS stops short of the disk.
    if (typeof position === "bigint" || (!moves && os === "darwin")) return false;
    // An error with no number is the runtime's own refusal, as of fsync under a permission list.
    const end = (error: unknown, count: number | void): void =>
      done(error ? -errnoIn(error) || DECLINED : count ?? 0);
    if (!moves) fs[kind === "sync" ? "fsync" : "fdatasync"](this.fd, end);
    else {
      const at = position === OWN_POSITION ? null : position;
      (kind === "read" ? fs.read : fs.write)(this.fd, transfer.bytes(), 0, size, at, end);
    }
    return true;
  }

  transferCall({ kind, address, size, position }: Transfer): NativeCall {
    if (kind === "read" || kind === "write") {
      const name = position === OWN_POSITION ? kind : kind === "read" ? "pread" : "pwrite";
      return { name, args: [this.fd, address, size, position], endless: !this.traits.isFile };
    }
    if (os === "darwin") return fullSyncCall(this.fd, this.traits.isFile);
    return { name: kind === "sync" ? "fsync" : "fdatasync", args: [this.fd] };
  }

  /** Whether a call about its metadata can be made on this thread. */
  get #quick(): boolean {
    return this.traits.local || this.traits.byReadiness;
  }

  *#call(link: CallWithData): Routine<number> {
    return this.#quick ? callSync(link) : yield* call(link);
  }

  /** The result is valid until the routine next waits. */
  *#load(): Routine<Stat> {
    const stat = this.#quick ? scratchStat : new Stat();
    this.#check(this.#quick ? stat.loadCached(this.fd) : yield* call(stat.call(this.fd)), "stat");
    return stat;
  }

  *stat(nanoseconds = false): Routine<FileInfo> {
    const info = (yield* this.#load()).toFileInfo(nanoseconds);
    if (this.type === ABI.S_IFBLK) info.size = this.#deviceSize();
    return info;
  }

  *size(): Routine<number> {
    return this.type === ABI.S_IFBLK ? this.#deviceSize() : (yield* this.#load()).size;
  }

  /** `stat` gives 0 for a block device. */
  #deviceSize(): number {
    const position = libc.lseek(this.fd, 0, ABI.SEEK_CUR);
    const size = this.#check(seek(this.fd, 0, ABI.SEEK_END), "stat");
    libc.lseek(this.fd, position, ABI.SEEK_SET);
    return size;
  }

  *identity(): Routine<string | null> {
    const { inode, identity } = yield* this.#load();
    return inode === 0n ? null : identity;
  }

  *setMode(mode: number): Routine<void> {
    this.#check(yield* this.#call({ name: "fchmod", args: [this.fd, mode] }), "chmod");
  }

  *setTimes(times: Times): Routine<void> {
    const args = [this.fd, timespecsOf(times)];
    this.#check(yield* call({ name: "futimens", args }), "utime");
  }

  *setOwner(uid: number, gid: number): Routine<void> {
    if (os === "linux" && !mayCall(SYS.fchown)) return;
    // Only root can give a file away, but its owner can choose any group that it is in.
    for (const owner of [uid, -1]) {
      const args = [this.fd, owner, gid];
      if ((yield* this.#call({ name: "fchown", args })) === 0) return;
    }
  }

  shutdown(): void {
    const result = checked(libc.shutdown(this.fd, ABI.SHUT_WR));
    // macOS gives ENOTCONN if the socket was shut down before, or its peer has closed. Neither is a
    // failure.
    if (os !== "darwin" || result !== -errnoOf("ENOTCONN")) this.#check(result, "closeWrite");
  }

  *copyTo(target: Descriptor, offset: number, length: number, sparse: boolean): Routine<number> {
    // Holes are found with lseek, which must run on this thread because pool threads return only 32 bits.
    // On a network file system it would block, so a sparse file there is left to the caller.
    const suits = this.type === ABI.S_IFREG && (this.traits.local || !sparse);
    if (os !== "linux" || !suits || !mayCall(SYS.copy_file_range, SYS.fallocate)) return offset;
    const start = sparse ? seek(this.fd, offset, LINUX.SEEK_DATA) : offset;
    if (start < 0) return start === -errnoOf("ENXIO") ? yield* this.size() : offset;
    const size = sparse
      ? Math.max(Math.min(length, seek(this.fd, start, LINUX.SEEK_HOLE) - start), 0)
      : length;
    const into = target.traits.native as number;
    const [from, to] = [struct(8), struct(8)];
    set64(from.view, 0, start);
    set64(to.view, 0, start);
    const args = [this.fd, from.bytes, into, to.bytes, size, 0];
    const chains: Link[][] = [[{ name: "copy_file_range", number: SYS.copy_file_range, args }]];
    // Reserving first is faster on ext4. A file system that clones would reserve for nothing.
    if (
      size > QUICK_TO_FREE && scratchStat.loadCached(into) === 0 &&
      typeOfMount(scratchStat.mountId) === "ext4"
    ) {
      chains.unshift([{ name: "fallocate", args: [into, LINUX.FALLOC_FL_KEEP_SIZE, start, size] }]);
    }
    const result = (yield* batch(chains)).at(-1)!;
    // After a failure the caller copies by reading and writing, and on a local disk meets the same error
    // again. A network file system reports a lost write only once, so there the error is thrown here.
    const cannot = isRefusal(result) || isTransient(result) || isError(result, "EXDEV", "EINVAL");
    if (!cannot && !target.traits.local) orThrow(result, "write", target.traits.path);
    return start + Math.max(result, 0);
  }

  *truncate(length: Offset): Routine<void> {
    this.#check(yield* uninterrupted({ name: "ftruncate", args: [this.fd, length] }), "truncate");
  }

  allocate(offset: Offset, length: Offset, keepSize: boolean): Routine<void> {
    return allocate(this.traits, offset, length, keepSize);
  }

  deallocate(offset: Offset, length: Offset): Routine<void> {
    return deallocate(this, offset, length);
  }

  extents(offset: number, size: number): Routine<Extent[] | null> {
    return nextExtents(this.traits, offset, size);
  }

  advise(advice: Advice, range: ByteRange): Routine<void> {
    return advise(this.fd, advice, range);
  }

  *tryLock(range: ByteRange, shared: boolean): Routine<boolean> {
    const result = yield* this.#setLock(range, shared ? ABI.F_RDLCK : ABI.F_WRLCK);
    if (isError(result, "EAGAIN", "EACCES")) return false;
    this.#check(result, "lock");
    return true;
  }

  *unlock(range: ByteRange): Routine<void> {
    this.#check(yield* this.#setLock(range, ABI.F_UNLCK), "unlock");
  }

  #setLock(range: ByteRange, type: number): Routine<number> {
    return this.#call(this.#lockCall(range, type));
  }

  #lockCall(range: ByteRange, type: number): CallWithData {
    if (ABI.F_OFD_SETLK === 0) {
      const reason =
        "this system has no locks that belong to a handle: use a lock file, with createNew";
      throw new IoError("ENOTSUP", { syscall: "lock", path: this.traits.path, reason });
    }
    const { bytes, view } = struct(FLOCK.sizeof);
    view.setInt16(FLOCK.l_type, type, true);
    set64(view, FLOCK.l_start, range.offset);
    set64(view, FLOCK.l_len, range.length ?? 0);
    return fcntlCall(this.fd, ABI.F_OFD_SETLK, bytes);
  }

  *close(leaveAdopted = false): Routine<void> {
    const quick = this.#closesAtOnce();
    if (!this.#release(leaveAdopted)) return;
    const result = quick
      ? checked(libc.close(this.fd))
      : yield* call({ name: "close", args: [this.fd] });
    // The descriptor is gone even after EINTR.
    if (result !== -errnoOf("EINTR")) this.#check(result, "close");
  }

  /** Releases everything but the descriptor itself, and says whether the caller must still `close` that. */
  #release(leaveAdopted: boolean): boolean {
    const { owned, opened } = this.traits;
    untrack(this.#tracked);
    this.#nonblocking.close();
    if (!owned || opened || leaveAdopted) return owned && opened;
    return scratchStat.loadCached(this.fd) !== 0 ||
      !runtime.files.closeIfRecorded?.(this.fd, scratchStat.toFileInfo());
  }

  /**
   * `close` can wait for a server, for a terminal's output to drain, or for a TCP socket that lingers.
   * On a local disk it frees a file that has been removed, and has ext4 and XFS start writing out one that
   * was emptied and written again. An overlay passes it down to a layer that may be FUSE.
   */
  #closesAtOnce(): boolean {
    const { local, writable, opened } = this.traits;
    if (this.type === ABI.S_IFIFO || (this.type === ABI.S_IFSOCK && opened)) return true;
    if (!local || this.type === ABI.S_IFBLK || scratchStat.loadCached(this.fd) !== 0) return false;
    if (storageOfMount(scratchStat.mountId) === "overlay") return false;
    return scratchStat.size <= QUICK_TO_FREE || (!writable && scratchStat.links > 0);
  }

  #check(result: number, syscall: string): number {
    return orThrow(result, syscall, this.traits.path);
  }
}
