/** Transfers that do not wait, without changing any flag that another holder of the descriptor sees. */
import { errnoOf } from "../../error_codes.ts";
import { addressOf, wide } from "../../ffi/dlopen.ts";
import { checked, libc } from "../../ffi/libc.ts";
import { callSync, cString } from "../../ffi/native_call.ts";
import { os } from "../../ffi/runtime.ts";
import { set64, struct } from "../../struct.ts";
import type { Offset } from "../../types.ts";
import { DECLINED, OWN_POSITION } from "../descriptor.ts";
import { ABI, IOVEC, LINUX, SYS } from "./abi.ts";
import { isReady, openatCall } from "./calls.ts";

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

function nowaitTransfer(
  fd: number,
  write: boolean,
  bytes: Uint8Array,
  size: number,
  position: Offset,
): number {
  set64(iovec.view, IOVEC.iov_base, addressOf(bytes));
  iovec.view.setUint32(IOVEC.iov_len, size, true);
  const number = write ? SYS.pwritev2 : SYS.preadv2;
  return checked(
    libc.vectorSyscall(number, fd, iovec.bytes, 1, wide(position), 0, LINUX.RWF_NOWAIT),
  );
}

/** `EPERM` is what a seccomp filter gives. */
function isRefusal(result: number): boolean {
  return result === -errnoOf("ENOTSUP") || result === -errnoOf("ENOSYS") ||
    result === -errnoOf("EPERM");
}

/** Moves bytes, or gives `DECLINED` or `-EAGAIN` if that would take a wait. */
export interface Immediate {
  transfer(write: boolean, bytes: Uint8Array, size: number, position: Offset): number;
  close(): void;
}

/** For a file. */
export class CachedTransfers implements Immediate {
  readonly #fd: number;
  readonly #writes: boolean;
  #reads: "plain" | "nowait" | "none";

  constructor(fd: number, reads: "plain" | "nowait" | "none", writes: boolean) {
    this.#fd = fd;
    this.#reads = reads;
    this.#writes = writes;
  }

  transfer(write: boolean, bytes: Uint8Array, size: number, position: Offset): number {
    if (write ? !this.#writes : this.#reads === "none") return DECLINED;
    if (!write && this.#reads === "nowait") {
      const result = nowaitTransfer(this.#fd, false, bytes, size, position);
      if (result > 0) return result;
      if (isRefusal(result)) this.#reads = "none";
      if (result < 0) return DECLINED;
      // Linux 5.9 and 5.10 can give 0 before the end, so a plain read confirms it.
    }
    return plainTransfer(this.#fd, write, bytes, size, position);
  }

  close(): void {}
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

/** For a stream. A method that the OS refuses gives way to the next. */
export class StreamTransfers implements Immediate {
  #fd: number;
  #method: StreamMethod;
  #reopened = false;
  readonly #access: number;
  readonly #splitsWrites: boolean;

  /** `splitsWrites` is for byte streams. A write to another device may be a record. */
  constructor(fd: number, method: StreamMethod, access: number, splitsWrites: boolean) {
    this.#fd = fd;
    this.#method = os === "linux" || method === "plain" || method === "socket" ? method : "polled";
    this.#access = access;
    this.#splitsWrites = splitsWrites;
  }

  transfer(write: boolean, bytes: Uint8Array, size: number): number {
    const fd = this.#fd;
    switch (this.#method) {
      case "plain":
        return plainTransfer(fd, write, bytes, size, OWN_POSITION);
      case "socket":
        return checked((write ? libc.send : libc.recv)(fd, bytes, size, ABI.MSG_DONTWAIT));
      case "nowait": {
        const result = nowaitTransfer(fd, write, bytes, size, OWN_POSITION);
        if (!isRefusal(result)) return result;
        this.#method = "reopen";
        return this.transfer(write, bytes, size);
      }
      case "reopen": {
        const flags = this.#access | ABI.O_NONBLOCK | ABI.O_NOCTTY;
        const own = callSync(openatCall(ABI.AT_FDCWD, cString(`/proc/self/fd/${fd}`), flags));
        this.#reopened = own >= 0;
        this.#method = this.#reopened ? "plain" : "polled";
        if (this.#reopened) this.#fd = own;
        return this.transfer(write, bytes, size);
      }
      case "polled":
        if (!isReady(fd, write ? ABI.POLLOUT : ABI.POLLIN)) return DECLINED;
        if (write && this.#splitsWrites) size = Math.min(size, SURE_WRITE);
        return plainTransfer(fd, write, bytes, size, OWN_POSITION);
    }
  }

  close(): void {
    if (this.#reopened) libc.close(this.#fd);
  }
}
