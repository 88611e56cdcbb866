/** Unix-domain sockets, which stand in for the named pipes of Windows. */
import { type Target, wrongType } from "../../base/arguments.ts";
import { errnoOf } from "../../base/error_codes.ts";
import { hasCode, IoError, orThrow, osError } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { struct } from "../../base/struct.ts";
import { decodeUtf8, encodeCString, encodeUtf8 } from "../../base/utf8.ts";
import { nodeFs } from "../../runtime/node_fs.ts";
import { type Access, authorize, authorizeSocket } from "../../runtime/permissions.ts";
import { sleepSync } from "../../runtime/timers.ts";
import {
  DECLINED,
  type Descriptor,
  EMPTY_MESSAGE,
  OWN_POSITION,
  type Traits,
} from "../descriptor.ts";
import { callSync, cString } from "../calls/native_call.ts";
import { scratchStat } from "../calls/stat.ts";
import { targetOf } from "../paths.ts";
import { directoryOf } from "../symlinks.ts";
import type { Connector, PipeServer } from "../system.ts";
import { PosixDescriptor } from "./descriptor.ts";
import { fcntl, openatCall, readiness } from "../calls/fd_calls.ts";
import { checked, libc } from "../abi/libc.ts";
import { type Nonblocking, StreamTransfers } from "./nonblocking.ts";
import { ABI, LINUX, SOCKADDR_UNS, SOCKET } from "../abi/posix_abi.ts";

const IS_LINUX = os === "linux";
const { sun_path, sizeof } = SOCKADDR_UNS[IS_LINUX ? "linux" : "bsd"];
const BACKLOG = 4096;
/**
 * `probe` binds its socket to an abstract address with this prefix. A server drops such a client, which
 * has connected only to learn whether the server is alive.
 */
const PROBE_NAME = "\0overlapped-io probe ";
/** How many milliseconds to wait for the lock on a directory. A server holds it for far less. */
const LOCK_PATIENCE = 1000;

function socketOf(type: number): number {
  const fd = checked(libc.socket(SOCKET.AF_UNIX, type | (IS_LINUX ? ABI.O_CLOEXEC : 0), 0));
  if (fd >= 0 && !IS_LINUX) fcntl(fd, ABI.F_SETFD, ABI.FD_CLOEXEC);
  if (fd >= 0) fcntl(fd, ABI.F_SETFL, ABI.O_NONBLOCK);
  return fd;
}

function openParent(absolute: string, bits: number): number {
  return callSync(openatCall(ABI.AT_FDCWD, cString(directoryOf(absolute) || "."), bits));
}

/** Calls `bind` or `connect`. On Linux a path that is too long for an address goes by way of /proc. */
function callWithAddress(name: "bind" | "connect", fd: number, absolute: string): number {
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

function socketDescriptor(fd: number, path: string, access: Access, how: Nonblocking): Descriptor {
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

function connected(fd: number, path: string, access: Access, messages: boolean): Descriptor {
  // Transfers do not need the flag, and a child process that is given the socket expects none.
  fcntl(fd, ABI.F_SETFL, 0);
  return socketDescriptor(fd, path, access, new SocketTransfers(fd, messages));
}

/** The device and inode of the socket at a path, or null if there is none. */
function socketAt(absolute: string, look: "lstatSync" | "statSync" = "lstatSync"): string | null {
  try {
    const stats = nodeFs()[look](absolute);
    return (stats.mode & ABI.S_IFMT) === ABI.S_IFSOCK ? `${stats.dev} ${stats.ino}` : null;
  } catch {
    return null;
  }
}

const unlink = (absolute: string): number =>
  callSync({ name: "unlink", args: [cString(absolute)] });

/** Connects a new socket of this type, closes it, and gives the result. */
function probe(absolute: string, type: number): number {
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

/**
 * Whether a name is a socket that has no server. Connecting a datagram socket to a live one gives
 * `EPROTOTYPE`, and the server sees no client. A dead one gives `ECONNREFUSED`. gVisor gives that for
 * both, so on Linux a socket of the server's own type has to confirm it.
 */
function isDead(absolute: string): boolean {
  const [refused, otherType] = [-errnoOf("ECONNREFUSED"), -errnoOf("EPROTOTYPE")];
  if (socketAt(absolute) === null || probe(absolute, SOCKET.SOCK_DGRAM) !== refused) return false;
  if (!IS_LINUX) return true;
  const result = probe(absolute, SOCKET.SOCK_STREAM);
  return (result === otherType ? probe(absolute, SOCKET.SOCK_SEQPACKET) : result) === refused;
}

/**
 * Gives a descriptor of a name's directory, which is locked until it is closed. Where that cannot be, or
 * some other program keeps the lock, the caller goes on without.
 */
function lockParent(absolute: string): number {
  const parent = openParent(absolute, ABI.O_DIRECTORY);
  const args = [parent, SOCKET.LOCK_EX | SOCKET.LOCK_NB];
  for (let waited = 0; waited < LOCK_PATIENCE; waited++) {
    if (callSync({ name: "flock", args }) !== -errnoOf("EAGAIN")) break;
    sleepSync(1);
  }
  return parent;
}

/** Gives a socket's name its mode, and follows no link that has taken the name meanwhile. */
function setMode(absolute: string, mode: number): number {
  const chmod = (path: string, flags: number): number =>
    callSync({ name: "fchmodat", args: [ABI.AT_FDCWD, cString(path), mode, flags] });
  if (!IS_LINUX) return chmod(absolute, ABI.AT_SYMLINK_NOFOLLOW);
  const held = callSync(openatCall(ABI.AT_FDCWD, cString(absolute), LINUX.O_PATH | ABI.O_NOFOLLOW));
  if (held < 0) return held;
  let result = scratchStat.loadCached(held);
  // On Linux it has the socket's own mode already, unless the umask has taken bits away.
  if (
    result === 0 && scratchStat.type === ABI.S_IFSOCK &&
    (scratchStat.toFileInfo().mode & 0o7777) !== mode
  ) {
    result = chmod(`/proc/self/fd/${held}`, 0);
  }
  libc.close(held);
  return result;
}

function bindAndListen(fd: number, absolute: string, mode: number): number {
  let result = callWithAddress("bind", fd, absolute);
  if (result < 0) return result;
  // On Linux, `bind` has applied the mode less the umask. No usable umask clears a bit of 0o600, so the
  // default needs no `setMode`, and works without /proc.
  if (!IS_LINUX || mode !== 0o600) result = setMode(absolute, mode);
  if (result === 0) result = checked(libc.listen(fd, BACKLOG));
  if (result < 0) unlink(absolute);
  return result;
}

/** Replaces the socket file of a server that has died. On Windows, a pipe's name goes with its process. */
function listenOverDead(fd: number, absolute: string, mode: number): number {
  // The lock keeps two new servers from removing each other's socket.
  const parent = isDead(absolute) ? lockParent(absolute) : null;
  if (parent !== null && isDead(absolute)) unlink(absolute);
  const result = bindAndListen(fd, absolute, mode);
  if (parent !== null && parent >= 0) libc.close(parent);
  return result;
}

/** Gives a listening socket whose name has this mode. */
function listenAt(absolute: string, messages: boolean, mode: number): number {
  const fd = socketOf(messages ? SOCKET.SOCK_SEQPACKET : SOCKET.SOCK_STREAM);
  if (fd < 0) return fd;
  // Linux takes the mode of the name from the socket. Elsewhere nobody can connect before `listen`.
  let result = IS_LINUX ? callSync({ name: "fchmod", args: [fd, mode] }) : 0;
  if (result === 0) result = bindAndListen(fd, absolute, mode);
  if (result === -errnoOf("EADDRINUSE")) result = listenOverDead(fd, absolute, mode);
  if (result < 0) libc.close(fd);
  return result < 0 ? result : fd;
}

/** Gives the next client that is no probe, or the negated error number, or `DECLINED`. */
function acceptClient(fd: number): number {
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

/** A read of the listening socket accepts a client, so it waits, times out and cancels as any read. */
export function serveSocket(name: string, messages: boolean, mode: number): PipeServer {
  const details = { syscall: "listenPipe", path: name };
  if (name === "") throw wrongType("name", "a path", name);
  if (messages && !IS_LINUX) {
    const reason = "message mode needs Linux or Windows: use byte mode";
    throw new IoError("ENOTSUP", { ...details, reason });
  }
  const path = authorizeSocket(targetOf(name));
  const fd = orThrow(listenAt(path, messages, mode), details.syscall, name);
  const identity = socketAt(path);
  const accepted: number[] = [];
  const listening = socketDescriptor(fd, path, { read: true, write: false }, {
    transfer() {
      const client = acceptClient(fd);
      return client < 0 ? client : accepted.push(client);
    },
    close() {
      for (const client of accepted.splice(0)) libc.close(client);
      if (socketAt(path) === identity) unlink(path);
    },
  });
  return {
    path,
    listening,
    awaitClient: (handle, options) => handle.read(new Uint8Array(1), options),
    takeClient: () => connected(accepted.shift()!, path, { read: true, write: true }, messages),
  };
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
  const absolute = authorize(target, { read: true, write: true });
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
