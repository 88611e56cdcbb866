/** Unix-domain sockets, which stand in for the named pipes of Windows: addresses and connections. */
import type { Target } from "../../base/arguments.ts";
import { errnoOf } from "../../base/error_codes.ts";
import { hasCode, orThrow, osError } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { struct } from "../../base/struct.ts";
import { decodeUtf8, encodeCString, encodeUtf8 } from "../../base/utf8.ts";
import { nodeFs } from "../../runtime/node_fs.ts";
import {
  type Access,
  authorize,
  authorizeSocket,
  READING_AND_WRITING,
} from "../../runtime/permissions.ts";
import {
  DECLINED,
  type Descriptor,
  EMPTY_MESSAGE,
  OWN_POSITION,
  type Traits,
} from "../descriptor.ts";
import { callSync, cString } from "../calls/native_call.ts";
import { directoryOf } from "../symlinks.ts";
import type { Connector } from "../system.ts";
import { PosixDescriptor } from "./descriptor.ts";
import { fcntl, openatCall, readiness } from "../calls/fd_calls.ts";
import { checked, libc } from "../abi/libc.ts";
import { type Nonblocking, StreamTransfers } from "./nonblocking.ts";
import { ABI, LINUX, SOCKADDR_UNS, SOCKET } from "../abi/posix_abi.ts";

const IS_LINUX = os === "linux";
const { sun_path, sizeof } = SOCKADDR_UNS[IS_LINUX ? "linux" : "bsd"];
export const BACKLOG = 4096;
/**
 * `probe` binds its socket to an abstract address with this prefix. A server drops such a client, which
 * has connected only to learn whether the server is alive.
 */
const PROBE_NAME = "\0overlapped-io probe ";

export function socketOf(type: number): number {
  const fd = checked(libc.socket(SOCKET.AF_UNIX, type | (IS_LINUX ? ABI.O_CLOEXEC : 0), 0));
  if (fd >= 0 && !IS_LINUX) fcntl(fd, ABI.F_SETFD, ABI.FD_CLOEXEC);
  if (fd >= 0) fcntl(fd, ABI.F_SETFL, ABI.O_NONBLOCK);
  return fd;
}

export function openParent(absolute: string, bits: number): number {
  return callSync(openatCall(ABI.AT_FDCWD, cString(directoryOf(absolute) || "."), bits));
}

/** Calls `bind` or `connect`. On Linux a path that is too long for an address goes by way of /proc. */
export function callWithAddress(name: "bind" | "connect", fd: number, absolute: string): number {
  const { bytes, view } = struct(sizeof);
  if (IS_LINUX) view.setUint16(0, SOCKET.AF_UNIX, true);
  else bytes.set([sizeof, SOCKET.AF_UNIX]);
  const call = (path: string): number =>
    encodeCString(path, bytes.subarray(sun_path))
      ? checked(libc[name](fd, bytes, sizeof))
      : -errnoOf("ENAMETOOLONG");
  const result = call(absolute);
  if (result !== -errnoOf("ENAMETOOLONG") || !IS_LINUX) return result;
  const parent = openParent(absolute, LINUX.O_PATH);
  if (parent < 0) return parent;
  try {
    return call(`/proc/self/fd/${parent}/${absolute.slice(directoryOf(absolute).length)}`);
  } finally {
    libc.close(parent);
  }
}

/** For a connected socket. It keeps what does not fit of a message, which the kernel would drop. */
export class SocketTransfers implements Nonblocking {
  readonly #fd: number;
  readonly #messages: boolean;
  readonly #bytes: StreamTransfers;
  #rest: Uint8Array | null = null;

  constructor(fd: number, messages: boolean) {
    this.#fd = fd;
    this.#messages = messages;
    this.#bytes = new StreamTransfers(fd, "socket", ABI.O_RDWR, "bytes");
  }

  transfer(write: boolean, bytes: Uint8Array, size: number): number {
    if (write) return this.#bytes.transfer(write, bytes, size);
    // A peer that closes with data unread causes ECONNRESET. Linux gives it once, before what the peer
    // had sent. gVisor gives it after that, for ever, in place of the end.
    for (let tries = 0; tries < 2; tries++) {
      const result = this.#messages
        ? this.#readMessage(bytes, size)
        : this.#bytes.transfer(write, bytes, size);
      if (result !== -errnoOf("ECONNRESET")) return result;
    }
    return 0;
  }

  #readMessage(bytes: Uint8Array, size: number): number {
    if (this.#rest === null) {
      const peek = ABI.MSG_DONTWAIT | LINUX.MSG_PEEK | LINUX.MSG_TRUNC;
      const length = checked(libc.recv(this.#fd, null, 0, peek));
      if (length < 0) return length;
      const message = length <= size ? bytes : new Uint8Array(length);
      const count = this.#bytes.transfer(false, message, Math.max(length, 1));
      if (count === 0) return this.#isAtEnd() ? 0 : EMPTY_MESSAGE;
      if (count < 0 || message === bytes) return count;
      this.#rest = message.subarray(0, count);
    }
    const count = Math.min(size, this.#rest.length);
    bytes.set(this.#rest.subarray(0, count));
    this.#rest = count < this.#rest.length ? this.#rest.subarray(count) : null;
    return count;
  }

  /**
   * `recv` gives 0 for an empty message too. It is the end only if the peer has shut down and no bytes
   * remain.
   */
  #isAtEnd(): boolean {
    if ((readiness(this.#fd, LINUX.POLLRDHUP) & LINUX.POLLRDHUP) === 0) return false;
    const queued = struct(4);
    callSync({ name: "ioctl", args: [this.#fd, LINUX.FIONREAD, queued.bytes] });
    return queued.view.getInt32(0, true) === 0;
  }

  close(): void {}
}

/** Whether a socket is one of Linux's that carry messages over a connection. */
export function carriesMessages(fd: number): boolean {
  const type = struct(4);
  const args = [fd, LINUX.SOL_SOCKET, LINUX.SO_TYPE, type.bytes, Uint8Array.of(4, 0, 0, 0)];
  return IS_LINUX && callSync({ name: "getsockopt", args }) === 0 &&
    type.view.getInt32(0, true) === SOCKET.SOCK_SEQPACKET;
}

export function socketDescriptor(
  fd: number,
  path: string,
  access: Access,
  how: Nonblocking,
): Descriptor {
  const traits: Traits = {
    native: fd,
    path,
    readable: access.read,
    writable: access.write,
    append: false,
    isFile: false,
    seekable: false,
    start: OWN_POSITION,
    direct: false,
    alignment: 1,
    local: false,
    socket: true,
    owned: true,
    opened: true,
    byReadiness: true,
    cancellable: true,
  };
  return new PosixDescriptor(traits, ABI.S_IFSOCK, how);
}

export function connected(fd: number, path: string, access: Access, messages: boolean): Descriptor {
  // Transfers do not need the flag, and a child process that is given the socket expects none.
  fcntl(fd, ABI.F_SETFL, 0);
  return socketDescriptor(fd, path, access, new SocketTransfers(fd, messages));
}

/** The device and inode of the socket at a path, or null if there is none. */
export function socketAt(
  absolute: string,
  look: "lstatSync" | "statSync" = "lstatSync",
): string | null {
  try {
    const stats = nodeFs()[look](absolute);
    return (stats.mode & ABI.S_IFMT) === ABI.S_IFSOCK ? `${stats.dev} ${stats.ino}` : null;
  } catch {
    return null;
  }
}

/** Connects a new socket of this type, closes it, and gives the result. */
export function probe(absolute: string, type: number): number {
  const fd = socketOf(type);
  if (fd < 0) return fd;
  if (type !== SOCKET.SOCK_DGRAM) {
    const { bytes, view } = struct(sizeof);
    view.setUint16(0, SOCKET.AF_UNIX, true);
    bytes.set(encodeUtf8(`${PROBE_NAME}${libc.getpid()} ${fd}`), sun_path);
    libc.bind(fd, bytes, sizeof);
  }
  const result = callWithAddress("connect", fd, absolute);
  libc.close(fd);
  return result;
}

/** Gives the next client that is no probe, or the negated error number, or `DECLINED`. */
export function acceptClient(fd: number): number {
  for (let tries = 0; tries < BACKLOG; tries++) {
    const [peer, size] = [new Uint8Array(sizeof), Uint32Array.of(sizeof)];
    const client = checked(
      IS_LINUX ? libc.accept4(fd, peer, size, ABI.O_CLOEXEC) : libc.accept(fd, null, null),
    );
    if (client === -errnoOf("ECONNABORTED")) continue;
    if (client < 0) return client;
    if (!IS_LINUX) fcntl(client, ABI.F_SETFD, ABI.FD_CLOEXEC);
    const name = peer.subarray(sun_path, sun_path + PROBE_NAME.length);
    if (size[0] <= sun_path || decodeUtf8(name) !== PROBE_NAME) return client;
    libc.close(client);
  }
  return DECLINED;
}

/** Whether a live stream socket has this name. It then refuses a datagram socket for its type. */
function isBound(absolute: string): boolean {
  return probe(absolute, SOCKET.SOCK_DGRAM) === -errnoOf("EPROTOTYPE");
}

/** Gives null unless `failure` is what opening a socket as a file gives, and the path names one. */
export function socketConnector(
  failure: unknown,
  target: Target,
  access: Access,
): Connector | null {
  if (!hasCode(failure, IS_LINUX ? "ENXIO" : "ENOTSUP")) return null;
  const absolute = authorize(target, READING_AND_WRITING);
  if (socketAt(absolute, "statSync") === null) return null;
  authorizeSocket(target);
  const connect = (messages: boolean): Descriptor | null => {
    const type = messages ? SOCKET.SOCK_SEQPACKET : SOCKET.SOCK_STREAM;
    const fd = orThrow(socketOf(type), "open", target.path);
    const result = callWithAddress("connect", fd, absolute);
    if (result === 0) return connected(fd, target.path, access, messages);
    libc.close(fd);
    if (result === -errnoOf("EPROTOTYPE") && !messages && IS_LINUX) return connect(true);
    if (result === -errnoOf("EAGAIN")) return null;
    // The BSDs refuse a client when the backlog is full, just as when the server has gone.
    if (result === -errnoOf("ECONNREFUSED") && !IS_LINUX && isBound(absolute)) return null;
    throw osError(result, "open", target.path);
  };
  return () => connect(false);
}
