import { MAX_OFFSET } from "../../base/arguments.ts";
import { errnoOf } from "../../base/error_codes.ts";
import { IoError, orThrow } from "../../base/errors.ts";
import { FILE_TYPE, fileInfoOf } from "../../base/file_info.ts";
import { type Times, withNanoseconds } from "../../base/times.ts";
import type { Extent, FileInfo, Offset } from "../../base/types.ts";
import { runtime } from "../../runtime/current.ts";
import { addressOf } from "../../runtime/ffi.ts";
import {
  type ByteRange,
  DECLINED,
  type Descriptor,
  EMPTY_MESSAGE,
  END_OF_FILE,
  OWN_POSITION,
  type Traits,
  type Transfer,
} from "../descriptor.ts";
import { callSync, type NativeCall } from "../calls/native_call.ts";
import { call, chain, recover, type Routine } from "../calls/routine.ts";
import { FileInformation, fileTimeOf, isFileId, withMode } from "./file_information.ts";
import { kernel32, winsock } from "../abi/kernel32.ts";
import { complete, completeSync, startTransfer } from "./overlapped.ts";
import type { Link } from "../calls/chain.ts";
import { deallocate, nextExtents, reserve } from "./space.ts";
import {
  attributesCall,
  boolCall,
  closeCall,
  filePointerOf,
  reopenCall,
  resizeCall,
} from "./win32_calls.ts";
import { ERROR, FILE_ID_INFO, WIN } from "../abi/windows_abi.ts";

/** What Windows adds to the traits. */
export interface Nature {
  readonly handle: bigint;
  readonly kind: Exclude<keyof typeof FILE_TYPE, "link">;
  /** It was opened for overlapped I/O. Otherwise each call on it blocks, and they run one at a time. */
  readonly overlapped: boolean;
  /** A pipe that carries messages. */
  readonly messages: boolean;
  /** Compressed or encrypted, so that Windows makes all of its transfers synchronously. */
  readonly transformed: boolean;
  readonly sparse?: boolean;
  /** The input of the console. */
  readonly console?: boolean;
  /** When it was last written, as a FILETIME. */
  readonly written?: bigint;
  /** The size when it was described, or 0 if asking might have taken a while. */
  readonly size: number;
}

/** A write on the calling thread may leave a gap of this many bytes for Windows to fill with zeros. */
const LARGEST_GAP = 256 * 1024;

/** A file of more bytes than this is closed on another thread, even if it was only read. */
const LARGEST_QUICK_CLOSE = 1024 * 1024;

/** The errors by which Windows says that too many requests are outstanding. */
export function isOverload(error: number): boolean {
  return error === ERROR.INVALID_USER_BUFFER || error === ERROR.NOT_ENOUGH_MEMORY ||
    error === ERROR.WORKING_SET_QUOTA || error === ERROR.NOT_ENOUGH_QUOTA ||
    error === ERROR.NO_SYSTEM_RESOURCES;
}

/** The low and high halves of a lock's length. */
function lengthOf(range: ByteRange): [bigint, bigint] {
  const length = range.length ?? MAX_OFFSET + 1n - range.offset;
  return [length & 0xffffffffn, length >> 32n];
}

/** A `HANDLE`. */
export class WindowsDescriptor implements Descriptor {
  readonly traits: Traits;
  readonly nature: Nature;
  readonly handle: bigint;
  unread: Uint8Array | null = null;
  /**
   * How Windows reports its completions: by a packet on the completion port, by a packet only for a call
   * that did not succeed at once, or by an event. The engine's driver decides at the first operation.
   */
  notice: "packet" | "packet unless at once" | "event" | null = null;
  /** An instance of a named pipe that has no client yet. */
  listening = false;
  /** A serial port, whose read gives no bytes when the driver's own timeout has passed. */
  serial = false;
  /** How many of its transfers are blocking a thread. */
  blocking = 0;
  /** The file is known to hold written bytes up to here. */
  #validEnd: number;
  #pointerUsers = 0;
  #savedPointer = 0n;

  constructor(traits: Traits, nature: Nature) {
    this.traits = traits;
    this.nature = nature;
    this.handle = nature.handle;
    this.#validEnd = nature.size;
  }

  /** What goes into the OVERLAPPED. A stream's is ignored, and -1 is the end of a file. */
  offsetFor(write: boolean, position: Offset): Offset {
    return position !== OWN_POSITION ? position : write && this.traits.append ? -1 : 0;
  }

  /** Whether Windows may do the whole transfer within the call that starts it, even if overlapped. */
  startBlocks(write: boolean, position: Offset, size: number): boolean {
    if (this.nature.kind !== "file") return false;
    if (this.nature.transformed) return true;
    if (!write) return false;
    return !this.traits.local || position === OWN_POSITION ||
      Number(position) + size > this.#validEnd;
  }

  /** Turns a step's Win32 error and count into the result that the core takes. */
  resultOf(kind: string, position: Offset, error: number, count: number): number {
    if (kind === "write" && count > 0 && position !== OWN_POSITION) {
      this.#validEnd = Math.max(this.#validEnd, Number(position) + count);
    }
    switch (error) {
      case 0:
        if (count === 0 && kind === "read" && this.serial) return -errnoOf("EAGAIN");
        if (count > 0 || kind !== "read" || this.nature.kind !== "pipe") return count;
        // The peer wrote zero bytes. This is not the end, which a pipe reports as ERROR_BROKEN_PIPE.
        return this.nature.messages ? EMPTY_MESSAGE : -errnoOf("EAGAIN");
      case ERROR.MORE_DATA:
        return count;
      case ERROR.OPERATION_ABORTED:
        // A serial port, for one, can have moved some bytes by then.
        return count > 0 ? count : -error;
      case ERROR.HANDLE_EOF:
      case ERROR.BROKEN_PIPE:
      case ERROR.PIPE_NOT_CONNECTED:
        return kind === "write" ? -error : END_OF_FILE;
      case ERROR.INVALID_FUNCTION:
        return this.nature.kind === "directory" && kind !== "custom" ? -errnoOf("EISDIR") : -error;
      default:
        return -error;
    }
  }

  /**
   * A transfer at an offset moves the file pointer of a handle that is not overlapped, and others may
   * share that pointer. It is noted with 1 before each such transfer, and put back with -1.
   */
  borrowPointer(change: 1 | -1): void {
    if (change > 0 && this.#pointerUsers === 0) this.#savedPointer = filePointerOf(this.handle);
    if ((this.#pointerUsers += change) > 0) return;
    kernel32.SetFilePointerEx(this.handle, this.#savedPointer, null, WIN.FILE_BEGIN);
  }

  /**
   * Takes only the writes that `startBlocks`, such as one that extends the file. Windows does those
   * synchronously even on an overlapped handle, so the completion port would gain nothing.
   */
  transferNow(write: boolean, bytes: Uint8Array, size: number, position: Offset): number {
    const { overlapped, transformed } = this.nature;
    const suits = write && overlapped && !transformed && !this.traits.syncsWrites &&
      this.startBlocks(write, position, size) &&
      position <= this.#validEnd + LARGEST_GAP;
    return suits ? this.#transferHere(write, bytes, size, position) : DECLINED;
  }

  transferSync(transfer: Transfer): number {
    const { kind, size, position } = transfer;
    if (kind === "read" || kind === "write") {
      return this.#transferHere(kind === "write", transfer.bytes(), size, position);
    }
    const flush = this.transferCall(transfer);
    return flush === null ? DECLINED : Math.min(callSync(flush), 0);
  }

  #transferHere(write: boolean, bytes: Uint8Array, size: number, position: Offset): number {
    const { overlapped } = this.nature;
    // A Worker can be terminated, and its heap freed, between starting a transfer and waiting for it.
    if (overlapped ? !runtime.isMainThread() : this.blocking > 0) return DECLINED;
    // A console read that timed out may still be waiting on another thread, and would take the next line.
    if (!write && this.nature.console) return DECLINED;
    const kind = write ? "write" : "read";
    if (!overlapped && position === OWN_POSITION) {
      const count = new Uint32Array(new ArrayBuffer(4));
      const [data, counted] = [addressOf(bytes), addressOf(count)];
      const succeeded = write
        ? kernel32.WriteFile(this.handle, data, size, counted, 0)
        : kernel32.ReadFile(this.handle, data, size, counted, 0);
      const error = succeeded ? 0 : kernel32.GetLastError();
      return isOverload(error) ? DECLINED : this.resultOf(kind, position, error, count[0]);
    }
    if (!overlapped) this.borrowPointer(1);
    const done = completeSync(
      this.offsetFor(write, position),
      (control) => startTransfer(write, this.handle, addressOf(bytes), size, control),
    );
    if (!overlapped) this.borrowPointer(-1);
    if (isOverload(done.error)) return DECLINED;
    return this.resultOf(kind, position, done.error, done.overlapped.count);
  }

  transferByRuntime(): boolean {
    return false;
  }

  /** Only a flush is one blocking call. Windows has none that leaves out the metadata. */
  transferCall({ kind }: Transfer): NativeCall | null {
    const { isFile, writable } = this.traits;
    if (kind === "read" || kind === "write" || !isFile || !writable) return null;
    return boolCall("FlushFileBuffers", this.handle);
  }

  get #hasMetadata(): boolean {
    return this.nature.kind === "file" || this.nature.kind === "directory";
  }

  #load(detailed = false): Routine<FileInformation> {
    const { local, path } = this.traits;
    // A call on a handle that is not overlapped waits for any transfer on it.
    const atHand = local && this.nature.overlapped;
    return FileInformation.of(this.handle, { syscall: "stat", path }, { atHand, detailed });
  }

  *stat(nanoseconds = false): Routine<FileInfo> {
    const { kind, size } = this.nature;
    if (!this.#hasMetadata) {
      const info = fileInfoOf({ size, mode: FILE_TYPE[kind] | 0o666, dev: 0, ino: 0 });
      return nanoseconds ? withNanoseconds(info, () => 0n) : info;
    }
    return (yield* this.#load(true)).toFileInfo(nanoseconds);
  }

  *size(): Routine<number> {
    return this.#hasMetadata ? (yield* this.#load()).size : this.nature.size;
  }

  /** ReFS needs the 128-bit id, which FAT does not have. */
  *identity(): Routine<string | null> {
    if (!this.#hasMetadata) return this.traits.path?.toUpperCase() ?? `handle ${this.handle}`;
    const id = new Uint8Array(FILE_ID_INFO.sizeof);
    const args = [this.handle, WIN.FileIdInfo, id, id.length];
    const found = (yield* call(boolCall("GetFileInformationByHandleEx", ...args))) > 0 &&
      isFileId(id.subarray(FILE_ID_INFO.FileId));
    return found ? id.join() : (yield* this.#load()).identity;
  }

  *setMode(mode: number): Routine<void> {
    const { attributes } = yield* this.#load();
    const wanted = withMode(attributes, mode);
    if (wanted === attributes) return;
    yield* this.#change(attributesCall(this.handle, wanted), "chmod");
  }

  *setTimes(times: Times): Routine<void> {
    const details = { syscall: "utime", path: this.traits.path };
    const ticks = [times.atime, times.mtime].map((time) => fileTimeOf(time, details));
    const fileTimes = ticks.map((time) => new Uint8Array(BigInt64Array.of(time).buffer));
    yield* this.#change(boolCall("SetFileTime", this.handle, 0, ...fileTimes), "utime");
  }

  /** Makes a call on the handle or, if that lacks the right to change attributes, on a second one. */
  *#change(link: Link, syscall: string): Routine<void> {
    const result = this.traits.writable ? yield* call(link) : -ERROR.ACCESS_DENIED;
    if (result !== -ERROR.ACCESS_DENIED) return this.#check(result, syscall);
    const [opened, changed] = yield* chain([
      reopenCall(this.handle, WIN.FILE_WRITE_ATTRIBUTES, WIN.FILE_FLAG_BACKUP_SEMANTICS),
      { ...link, args: [{ link: 0 }, ...link.args.slice(1)] },
      closeCall(0),
    ]);
    this.#check(opened < 0 ? opened : changed, syscall);
  }

  /**
   * It copies nothing. If this file is sparse, it marks the target with `FSCTL_SET_SPARSE`, without which
   * a file on Windows cannot have holes.
   */
  *copyTo(target: Descriptor, offset: number): Routine<number> {
    if (!this.nature.sparse) return offset;
    const args = [(target as WindowsDescriptor).handle, WIN.FSCTL_SET_SPARSE, 0, 0, 0, 0, 0];
    yield* complete(0, (overlapped) => boolCall("DeviceIoControl", ...args, overlapped));
    return offset;
  }

  *truncate(length: Offset): Routine<void> {
    this.#validEnd = Math.min(this.#validEnd, Number(length));
    this.#check(yield* call(resizeCall(this.handle, length)), "truncate");
  }

  /** Unless a file is sparse or compressed, Windows reserves all of its size. */
  *allocate(offset: Offset, length: Offset, keepSize: boolean): Routine<void> {
    const end = BigInt(offset) + BigInt(length);
    if (end > MAX_OFFSET) this.#check(-errnoOf("EFBIG"), "allocate");
    if (keepSize) return yield* reserve(this, end);
    if (end <= (yield* this.size())) return;
    this.#check(yield* call(resizeCall(this.handle, end)), "allocate");
  }

  *deallocate(offset: Offset, length: Offset): Routine<void> {
    const end = Math.min(Number(offset) + Number(length), yield* this.size());
    yield* deallocate(this, Number(offset), end);
  }

  extents(offset: number, size: number): Routine<Extent[] | null> {
    return nextExtents(this.handle, offset, size);
  }

  shutdown(): void {
    const SD_SEND = 1;
    this.#check(winsock.shutdown(this.handle, SD_SEND) && -kernel32.GetLastError(), "closeWrite");
  }

  *tryLock(range: ByteRange, shared: boolean): Routine<boolean> {
    const flags = WIN.LOCKFILE_FAIL_IMMEDIATELY | (shared ? 0 : WIN.LOCKFILE_EXCLUSIVE_LOCK);
    const result = yield* this.#lockCall(range, "LockFileEx", flags, 0);
    if (result === -ERROR.LOCK_VIOLATION) return false;
    this.#check(result, "lock");
    return true;
  }

  /**
   * `LockFileEx` cannot convert a lock. A handle may add a shared lock over its own exclusive one, and
   * the first unlock then removes the exclusive one. An exclusive lock may overlap no other, so for that
   * direction the shared one has to be released first.
   */
  *tryConvert(range: ByteRange, shared: boolean): Routine<boolean> {
    if (shared && !(yield* this.tryLock(range, true))) return false;
    yield* this.unlock(range);
    let converted = shared;
    try {
      return converted ||= yield* this.tryLock(range, false);
    } finally {
      if (!converted) yield* this.#takeBack(range);
    }
  }

  *#takeBack(range: ByteRange): Routine<void> {
    if (yield* recover(this.tryLock(range, true), () => false)) return;
    const reason = "another handle took the range while its shared lock was let go";
    throw new IoError("ENOLCK", { syscall: "lock", path: this.traits.path, reason });
  }

  *unlock(range: ByteRange): Routine<void> {
    this.#check(yield* this.#lockCall(range, "UnlockFileEx", 0), "unlock");
  }

  *#lockCall(range: ByteRange, name: string, ...first: number[]): Routine<number> {
    if (this.nature.kind !== "file") return -ERROR.INVALID_PARAMETER;
    const args = [this.handle, ...first, ...lengthOf(range)];
    return yield* complete(range.offset, (overlapped) => boolCall(name, ...args, overlapped));
  }

  *close(leaveAdopted = false): Routine<void> {
    const { isFile, writable, local, opened, owned, socket } = this.traits;
    if (!owned || (leaveAdopted && !opened)) return;
    if (socket && winsock.closesocket(this.handle) === 0) return;
    // A virus scanner reads a changed file as it is closed, and the last close of a file that has
    // been removed frees its clusters.
    const mayWait = isFile && (writable || !local || this.nature.size > LARGEST_QUICK_CLOSE);
    const close = boolCall("CloseHandle", this.handle);
    this.#check(mayWait ? yield* call(close) : callSync(close), "close");
  }

  #check(result: number, syscall: string): void {
    orThrow(result, syscall, this.traits.path);
  }
}
