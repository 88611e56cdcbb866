/** Who is at the other end of a Unix-domain socket. */
import { orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { struct } from "../../base/struct.ts";
import type { Peer } from "../../base/types.ts";
import { checked, libc } from "../abi/libc.ts";
import { ABI, BSD_LOCAL, DARWIN, LINUX, SOCKET, UCRED, XUCREDS } from "../abi/posix_abi.ts";
import { callSync } from "../calls/native_call.ts";
import type { Descriptor } from "../descriptor.ts";

/** gVisor answers with the caller's own ids, which would let any client pass for the server's user. */
function answersWithOwnIds(path: string | undefined): boolean {
  const type = SOCKET.SOCK_STREAM | ABI.O_CLOEXEC;
  const unconnected = orThrow(checked(libc.socket(SOCKET.AF_UNIX, type, 0)), "peer", path);
  try {
    return credentialsOf(unconnected, path).pid !== null;
  } finally {
    libc.close(unconnected);
  }
}

export function peerOf({ traits: { native, path } }: Descriptor): Peer {
  const peer = credentialsOf(native as number, path);
  const untrue = os === "linux" && peer.pid === libc.getpid() && answersWithOwnIds(path);
  return untrue ? { pid: null, uid: null, gid: null } : peer;
}

function credentialsOf(native: number, path: string | undefined): Peer {
  const { bytes, view } = struct(XUCREDS.freebsd.sizeof);
  const ask = (level: number, option: number, size: number): number => {
    const args = [native, level, option, bytes, Uint8Array.of(size, 0, 0, 0)];
    return callSync({ name: "getsockopt", args });
  };
  // Linux gives -1 for a socket that is not local, and 0 for a process in another namespace.
  const idAt = (at: number): number | null =>
    view.getInt32(at, true) === -1 ? null : view.getUint32(at, true);
  if (os === "linux") {
    orThrow(ask(LINUX.SOL_SOCKET, LINUX.SO_PEERCRED, UCRED.sizeof), "peer", path);
    return { pid: idAt(UCRED.pid) || null, uid: idAt(UCRED.uid), gid: idAt(UCRED.gid) };
  }
  const layout = XUCREDS[os === "darwin" ? os : "freebsd"];
  orThrow(ask(BSD_LOCAL.SOL_LOCAL, BSD_LOCAL.LOCAL_PEERCRED, layout.sizeof), "peer", path);
  const [uid, gid] = [idAt(layout.cr_uid), idAt(layout.cr_groups)];
  if ("cr_pid" in layout) return { pid: idAt(layout.cr_pid) || null, uid, gid };
  // macOS knows the process only for as long as it is connected.
  const known = ask(BSD_LOCAL.SOL_LOCAL, DARWIN.LOCAL_PEERPID, 4) === 0;
  return { pid: known ? idAt(0) : null, uid, gid };
}
