/** Transfers that do not wait, without changing any flag that another holder of the descriptor sees. */
import { errnoOf, isError } from "../../base/error_codes.ts";
import { os } from "../../base/platform.ts";
import { set64, struct } from "../../base/struct.ts";
import type { Offset } from "../../base/types.ts";
import { addressOf, wide } from "../../runtime/ffi.ts";
import { DECLINED, END_OF_FILE, OWN_POSITION } from "../descriptor.ts";
import { Resource, track, untrack } from "../linux/resources.ts";
import { mayCall } from "../linux/seccomp.ts";
import { callSync, cString } from "../calls/native_call.ts";
import { openatCall, readiness } from "../calls/fd_calls.ts";
import { checked, libc } from "../abi/libc.ts";
import { ABI, DARWIN, IOVEC, LINUX, SYS } from "../abi/posix_abi.ts";

const iovec = /* @__PURE__ */ struct(IOVEC.sizeof);

/** A plain read or write, which waits if the descriptor makes it. */
export function plainTransfer(
  fd: number,
  write: boolean,
  bytes: Uint8Array,
  size: number,
  position: Offset,
): number {
  if (position === OWN_POSITION) {
    return checked(write ? libc.write(fd, bytes, size) : libc.read(fd, bytes, size));
  }
  const offset = wide(position);
  return checked(
    write ? libc.pwrite(fd, bytes, size, offset) : libc.pread(fd, bytes, size, offset),
  );
}

/** Linux's read or write that gives `EAGAIN` instead of waiting. */
export function nowaitTransfer(
  fd: number,
  write: boolean,
  address: number,
  size: number,
  position: Offset,
): number {
  set64(iovec.view, IOVEC.iov_base, address);
  iovec.view.setUint32(IOVEC.iov_len, size, true);
  const number = write ? SYS.pwritev2 : SYS.preadv2;
  return checked(
    libc.vectorSyscall(number, fd, iovec.bytes, 1, wide(position), 0, LINUX.RWF_NOWAIT),
  );
}

/** No system defines this `RWF_` flag. */
const UNKNOWN_FLAG = 0x40000000;
let checksFlags: boolean | undefined;

/**
 * Whether `RWF_NOWAIT` can be trusted. gVisor accepts it and blocks all the same. Unlike Linux, gVisor
 * also accepts flags that do not exist, which is how it is detected here.
 */
export function honoursNowait(): boolean {
  if (!mayCall(SYS.preadv2, SYS.pwritev2)) return false;
  if (checksFlags !== undefined) return checksFlags;
  const ends = new Int32Array(2);
  if (libc.pipe2(ends, ABI.O_NONBLOCK | ABI.O_CLOEXEC) < 0) return false;
  set64(iovec.view, IOVEC.iov_base, addressOf(ends));
  iovec.view.setUint32(IOVEC.iov_len, 1, true);
  const result = checked(
    libc.vectorSyscall(SYS.preadv2, ends[0], iovec.bytes, 1, wide(OWN_POSITION), 0, UNKNOWN_FLAG),
  );
  for (const fd of ends) libc.close(fd);
  return checksFlags = result === -errnoOf("ENOTSUP");
}

/** Whether a result says that the call or its flag is not available. A seccomp filter gives `EPERM`. */
export function isRefusal(result: number): boolean {
  return isError(result, "ENOTSUP", "ENOSYS", "EPERM");
}

/** Moves bytes, or gives `DECLINED` or `-EAGAIN` if that would take a wait. */
export interface Nonblocking {
  transfer(write: boolean, bytes: Uint8Array, size: number, position: Offset): number;
  close(): void;
}

/** What a terminal or a pipe that polls as writable is sure to take. */
const SURE_WRITE = 256;

/**
 * - `plain`: the descriptor is non-blocking, and nobody else has it.
 * - `socket`, `nowait`: a flag of the call itself makes it non-blocking.
 * - `reopen`: the same pipe or terminal is opened again, privately and non-blocking.
 * - `polled`: the last resort. It can block, if another process takes the data after the poll.
 */
export type StreamMethod = "plain" | "socket" | "nowait" | "reopen" | "polled";

/** On macOS a send waits for room in spite of `MSG_DONTWAIT`. */
const SEND_FLAGS = ABI.MSG_DONTWAIT | (os === "darwin" ? DARWIN.MSG_NBIO | DARWIN.MSG_NOSIGNAL : 0);

/** A write to a `device` may be a record, so it is never split. */
export type StreamKind = "bytes" | "terminal" | "device";

/** For a stream. A method that the OS refuses gives way to the next. */
export class StreamTransfers implements Nonblocking {
  #fd: number;
  #method: StreamMethod;
  #reopened = false;
  #tracked = 0;
  /** On macOS `select` tells of the end of a FIFO only until a read has met it. */
  #ended = false;
  readonly #access: number;
  readonly #kind: StreamKind;

  constructor(fd: number, method: StreamMethod, access: number, kind: StreamKind) {
    this.#fd = fd;
    this.#method = os === "linux" || method === "plain" || method === "socket" ? method : "polled";
    this.#access = access;
    this.#kind = kind;
  }

  transfer(write: boolean, bytes: Uint8Array, size: number): number {
    const result = this.#try(write, bytes, size);
    if (result >= 0 || this.#kind !== "terminal") return result;
    // Once the slave of a pseudo-terminal has closed, a read of the master gives EIO, which means the
    // end. A write that does not fit must fail, or POLLHUP would wake it again and again without making
    // room.
    const stuck = write
      ? result === DECLINED || result === -errnoOf("EAGAIN")
      : result === -errnoOf("EIO");
    if (!stuck || (readiness(this.#fd, 0) & ABI.POLLHUP) === 0) return result;
    return write ? -errnoOf("EIO") : END_OF_FILE;
  }

  #try(write: boolean, bytes: Uint8Array, size: number): number {
    const fd = this.#fd;
    switch (this.#method) {
      case "plain":
        return plainTransfer(fd, write, bytes, size, OWN_POSITION);
      case "socket":
        return checked(
          write
            ? libc.send(fd, bytes, size, SEND_FLAGS)
            : libc.recv(fd, bytes, size, ABI.MSG_DONTWAIT),
        );
      case "nowait": {
        const result = nowaitTransfer(fd, write, addressOf(bytes), size, OWN_POSITION);
        if (!isRefusal(result)) return result;
        this.#method = "reopen";
        return this.#try(write, bytes, size);
      }
      case "reopen": {
        const flags = this.#access | ABI.O_NONBLOCK | ABI.O_NOCTTY;
        const own = callSync(openatCall(ABI.AT_FDCWD, cString(`/proc/self/fd/${fd}`), flags));
        this.#reopened = own >= 0;
        this.#method = this.#reopened ? "plain" : "polled";
        if (this.#reopened) this.#tracked = track(Resource.ownDescriptor, this.#fd = own);
        return this.#try(write, bytes, size);
      }
      case "polled": {
        const events = readiness(fd, write ? ABI.POLLOUT : ABI.POLLIN);
        // A write to a master that has hung up and is full would block.
        const usable = write && this.#kind === "terminal" ? events & ~ABI.POLLHUP : events;
        if (usable === 0) return this.#ended && !write ? END_OF_FILE : DECLINED;
        if (write && this.#kind !== "device") size = Math.min(size, SURE_WRITE);
        const result = plainTransfer(fd, write, bytes, size, OWN_POSITION);
        if (os === "darwin" && !write) this.#ended = result === 0 && this.#kind === "bytes";
        return result;
      }
    }
  }

  close(): void {
    untrack(this.#tracked);
    if (this.#reopened) libc.close(this.#fd);
  }
}
