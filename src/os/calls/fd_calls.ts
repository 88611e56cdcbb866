/** Small POSIX calls that several modules make. */
import { orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { struct } from "../../base/struct.ts";
import { decodeUtf8 } from "../../base/utf8.ts";
import { addressOf } from "../../runtime/ffi.ts";
import { callSync, type CallWithData, cString, type NativeCall } from "./native_call.ts";
import { checked, libc } from "../abi/libc.ts";
import { ABI, OPEN_HOW, POLLFD, SYS } from "../abi/posix_abi.ts";

export function fcntlCall(
  fd: number,
  command: number,
  argument: number | Uint8Array = 0,
): CallWithData {
  return { name: "fcntl", fixed: 2, args: [fd, command, argument] };
}

export function fcntl(fd: number, command: number, argument = 0): number {
  return os === "darwin"
    ? callSync(fcntlCall(fd, command, argument))
    : checked(libc.fcntl(fd, command, argument));
}

export function openatCall<Path extends string | Uint8Array>(
  directory: number,
  path: Path,
  flags: number,
  mode = 0,
): NativeCall<Path | number> {
  return { name: "openat", fixed: 3, args: [directory, path, flags | ABI.O_CLOEXEC, mode] };
}

/** Linux's `openat2`, whose `resolve` flags limit where the path may lead. */
export function openat2Call(
  directory: number,
  path: string,
  flags: number,
  mode: number,
  resolve: number,
): NativeCall<string | number | Uint8Array> {
  // A DataView would make V8 move this small array out of its heap, which takes longer than the call.
  const how = new Uint8Array(OPEN_HOW.sizeof);
  const values = [
    [OPEN_HOW.flags, flags],
    [OPEN_HOW.mode, flags & ABI.O_CREAT ? mode : 0],
    [OPEN_HOW.resolve, resolve],
  ];
  for (const [at, value] of values) for (let i = 0; i < 4; i++) how[at + i] = value >>> 8 * i;
  return { name: "openat2", number: SYS.openat2, args: [directory, path, how, how.length] };
}

const TIMEVAL_SIZE = 16;

/** One call of macOS's `select`: its timeout in milliseconds, and descriptors with their events. */
export class FdSets {
  /** The `struct timeval`, then the set to read and the set to write. */
  readonly bytes: Uint8Array;
  readonly #setSize: number;
  readonly #count: number;

  constructor(interest: [fd: number, events: number][], timeout: number) {
    this.#count = interest.reduce((count, [fd]) => Math.max(count, fd + 1), 0);
    this.#setSize = Math.ceil(this.#count / 32) * 4;
    const { bytes, view } = struct(TIMEVAL_SIZE + 2 * this.#setSize);
    view.setInt32(0, Math.floor(timeout / 1000), true);
    view.setInt32(8, timeout % 1000 * 1000, true);
    for (const [fd, events] of interest) {
      const at = TIMEVAL_SIZE + (fd >> 3);
      if (events & ABI.POLLIN) bytes[at] |= 1 << (fd & 7);
      if (events & ABI.POLLOUT) bytes[at + this.#setSize] |= 1 << (fd & 7);
    }
    this.bytes = bytes;
  }

  /** Makes the call on this thread, and says whether any descriptor is ready. */
  select(): boolean {
    const call = this.callAt(addressOf(this.bytes));
    // `select` gets only addresses. Passing the array as a spare argument keeps it from being collected.
    return callSync({ ...call, args: [...call.args, this.bytes] }) > 0;
  }

  /**
   * The call, for `bytes` or a copy of them at `address`. Plain `select` refuses descriptors from 1024
   * up.
   */
  callAt(address: number): NativeCall {
    const reads = address + TIMEVAL_SIZE;
    const args = [this.#count, reads, reads + this.#setSize, 0, address];
    return { name: "select$DARWIN_EXTSN", args, endless: true };
  }

  /** What the call has found. */
  eventsOf(fd: number): number {
    const has = (set: number): number => this.bytes[TIMEVAL_SIZE + set + (fd >> 3)] >> (fd & 7) & 1;
    return has(0) * ABI.POLLIN | has(this.#setSize) * ABI.POLLOUT;
  }
}

const pollfd = /* @__PURE__ */ struct(POLLFD.sizeof);

/** Which of these events a descriptor has right now, with any error or hang-up. */
export function readiness(fd: number, events: number): number {
  if (os === "darwin") {
    // On macOS, `poll` is built on kqueue, which misses the end of a FIFO and refuses /dev/tty.
    const sets = new FdSets([[fd, events]], 0);
    return sets.select() ? sets.eventsOf(fd) : 0;
  }
  pollfd.view.setInt32(POLLFD.fd, fd, true);
  pollfd.view.setInt16(POLLFD.events, events, true);
  return libc.poll(pollfd.bytes, 1, 0) > 0 ? pollfd.view.getUint16(POLLFD.revents, true) : 0;
}

/** The text of a file under Linux's /proc or /sys, or none if it cannot be read. */
export function readProcFile(path: string): string {
  const fd = os === "linux" ? callSync(openatCall(ABI.AT_FDCWD, cString(path), ABI.O_RDONLY)) : -1;
  if (fd < 0) return "";
  let bytes = new Uint8Array(16384);
  let size = 0;
  for (let count; (count = libc.read(fd, bytes.subarray(size), bytes.length - size)) > 0;) {
    if ((size += count) === bytes.length) bytes = new Uint8Array(bytes.buffer.transfer(size * 2));
  }
  libc.close(fd);
  return decodeUtf8(bytes.subarray(0, size));
}

/** The read and write ends of a new pipe, which child processes do not inherit. */
export function makePipe(nonblocking: boolean): [number, number] {
  const ends = new Int32Array(2);
  const flags = nonblocking ? ABI.O_NONBLOCK : 0;
  if (os !== "darwin") orThrow(checked(libc.pipe2(ends, flags | ABI.O_CLOEXEC)), "pipe");
  else {
    orThrow(checked(libc.pipe(ends)), "pipe");
    for (const fd of ends) {
      fcntl(fd, ABI.F_SETFD, ABI.FD_CLOEXEC);
      fcntl(fd, ABI.F_SETFL, flags);
    }
  }
  return [ends[0], ends[1]];
}
