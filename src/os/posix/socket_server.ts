/** The server of `listenPipe` on a Unix-domain socket: it binds a name, accepts clients and removes the name. */
import { wrongType } from "../../base/arguments.ts";
import { errnoOf } from "../../base/error_codes.ts";
import { IoError, orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { authorizeSocket, READING_AND_WRITING } from "../../runtime/permissions.ts";
import { sleepSync } from "../../runtime/timers.ts";
import { callSync, cString } from "../calls/native_call.ts";
import { scratchStat } from "../calls/stat.ts";
import { targetOf } from "../paths.ts";
import type { PipeServer } from "../system.ts";
import { openatCall } from "../calls/fd_calls.ts";
import { checked, libc } from "../abi/libc.ts";
import { ABI, LINUX, SOCKET } from "../abi/posix_abi.ts";
import {
  acceptClient,
  BACKLOG,
  callWithAddress,
  connected,
  openParent,
  probe,
  socketAt,
  socketDescriptor,
  socketOf,
} from "./unix_socket.ts";

const IS_LINUX = os === "linux";
/** How many milliseconds to wait for the lock on a directory. A server holds it for far less. */
const LOCK_PATIENCE = 1000;

const unlink = (absolute: string): number =>
  callSync({ name: "unlink", args: [cString(absolute)] });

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
    takeClient: () => connected(accepted.shift()!, path, READING_AND_WRITING, messages),
  };
}
