/** Making named pipes. An anonymous pipe cannot do overlapped I/O, so `pipe()` is a named one too. */
import { wrongType } from "../../base/arguments.ts";
import { IoError, orThrow, osError } from "../../base/errors.ts";
import { globals } from "../../base/globals.ts";
import { struct } from "../../base/struct.ts";
import type { CustomRequest, Peer } from "../../base/types.ts";
import { authorize, READING_AND_WRITING } from "../../runtime/permissions.ts";
import { callSync } from "../calls/native_call.ts";
import type { Descriptor } from "../descriptor.ts";
import { boolCall } from "./win32_calls.ts";
import type { PipeServer } from "../system.ts";
import { describe } from "./describe_handle.ts";
import type { WindowsDescriptor } from "./descriptor.ts";
import { kernel32, wideString } from "../abi/kernel32.ts";
import { ERROR, SECURITY_ATTRIBUTES, WIN } from "../abi/windows_abi.ts";

const PIPE_PREFIX = "\\\\.\\pipe\\";

const BUFFER_SIZE = 64 * 1024;

const securities = new Map<string, Uint8Array>();

/**
 * The SECURITY_ATTRIBUTES that stand for a mode. The default ones of a named pipe would let everyone read
 * it. At most two security descriptors are ever made, and they are never freed.
 */
function securityFor(permissions: number): Uint8Array {
  // In SDDL: all access for the system (SY), administrators (BA) and the owner (OW). If the mode lets
  // others write, everyone (WD) may read and write.
  const rules = "D:P(A;;GA;;;SY)(A;;GA;;;BA)(A;;GA;;;OW)" +
    (permissions & 0o002 ? "(A;;GRGW;;;WD)" : "");
  if (!securities.has(rules)) {
    const { bytes, view } = struct(SECURITY_ATTRIBUTES.sizeof);
    view.setUint32(SECURITY_ATTRIBUTES.nLength, bytes.length, true);
    const SDDL_REVISION_1 = 1;
    const args = [
      wideString(rules),
      SDDL_REVISION_1,
      bytes.subarray(SECURITY_ATTRIBUTES.lpSecurityDescriptor),
      0,
    ];
    const convert = boolCall("ConvertStringSecurityDescriptorToSecurityDescriptorW", ...args);
    orThrow(callSync({ ...convert, library: "advapi32.dll" }), "listenPipe");
    securities.set(rules, bytes);
  }
  return securities.get(rules)!;
}

/** Gives the server's end, or the negated error. */
function createInstance(
  name: string,
  openMode: number,
  pipeMode: number,
  most: number,
  security: Uint8Array | null = null,
): number {
  const handle = kernel32.CreateNamedPipeW(
    wideString(name),
    openMode | WIN.FILE_FLAG_OVERLAPPED,
    pipeMode | WIN.PIPE_REJECT_REMOTE_CLIENTS,
    most,
    BUFFER_SIZE,
    BUFFER_SIZE,
    0,
    security,
  );
  return handle === -1 ? -kernel32.GetLastError() : handle;
}

export function makeNamedPipe(): { reader: WindowsDescriptor; writer: WindowsDescriptor } {
  const name = `${PIPE_PREFIX}overlapped-io-${globals.crypto().randomUUID()}`;
  // With one instance, the open below fails if anyone else got there first.
  const openMode = WIN.PIPE_ACCESS_INBOUND | WIN.FILE_FLAG_FIRST_PIPE_INSTANCE;
  const reader = orThrow(createInstance(name, openMode, 0, 1), "pipe");
  const access = WIN.FILE_GENERIC_WRITE | WIN.FILE_READ_ATTRIBUTES;
  const flags = WIN.FILE_FLAG_OVERLAPPED;
  const writer = kernel32.CreateFileW(wideString(name), access, 0, 0, WIN.OPEN_EXISTING, flags, 0);
  if (writer === -1) {
    const error = kernel32.GetLastError();
    kernel32.CloseHandle(reader);
    throw osError(-error, "pipe");
  }
  const origin = { how: "opened", owned: true } as const;
  return { reader: describe(BigInt(reader), origin), writer: describe(BigInt(writer), origin) };
}

function instancesOf(handle: number): number {
  const count = new Uint32Array(1);
  kernel32.GetNamedPipeHandleStateW(handle, 0, count, 0, 0, 0, 0);
  return count[0];
}

/** Makes an instance for the next client. The `first` fails if the name is served already. */
function listeningInstance(
  path: string,
  messages: boolean,
  permissions: number,
  first: boolean,
): WindowsDescriptor {
  const syscall = first ? "listenPipe" : "accept";
  let result = createInstance(
    path,
    WIN.PIPE_ACCESS_DUPLEX | (first ? WIN.FILE_FLAG_FIRST_PIPE_INSTANCE : 0),
    messages ? WIN.PIPE_TYPE_MESSAGE | WIN.PIPE_READMODE_MESSAGE : 0,
    WIN.PIPE_UNLIMITED_INSTANCES,
    securityFor(permissions),
  );
  // Wine 10 ignores the flag that asks for the first instance.
  if (first && result > 0 && instancesOf(result) > 1) {
    kernel32.CloseHandle(result);
    result = -ERROR.ACCESS_DENIED;
  }
  if (first && (result === -ERROR.ACCESS_DENIED || result === -ERROR.PIPE_BUSY)) {
    const reason = "the name is served already";
    throw new IoError("EADDRINUSE", { syscall, path, errno: -result, reason });
  }
  const handle = BigInt(orThrow(result, syscall, path));
  const descriptor = describe(handle, { how: "opened", owned: true, path });
  descriptor.listening = true;
  return descriptor;
}

/** The custom call that waits for a client. One that came early counts, even if it has left. */
function connect({ native, control }: CustomRequest, path: string): number | "pending" {
  const error = kernel32.ConnectNamedPipe(native, control) ? 0 : kernel32.GetLastError();
  if (error === 0 || error === ERROR.IO_PENDING) return "pending";
  if (error === ERROR.PIPE_CONNECTED || error === ERROR.NO_DATA) return 0;
  throw osError(-error, "accept", path);
}

function pipePath(name: string): string {
  const path = name.replace(/^[\\/]{2}[.?][\\/]pipe[\\/]/i, "");
  // Windows would resolve `..`, and so reach a name other than the one that was checked.
  if (path === "" || /^[\\/]|(?:^|[\\/])\.\.?(?:[\\/]|$)/.test(path)) {
    throw wrongType("name", `a name, or a path that starts with ${PIPE_PREFIX}`, name);
  }
  return PIPE_PREFIX + path;
}

export function servePipe(name: string, messages: boolean, permissions: number): PipeServer {
  const path = pipePath(name);
  authorize({ path, absolute: path }, READING_AND_WRITING);
  // Exactly one instance listens at any time, so no client can reach one that nobody is watching.
  let listening = listeningInstance(path, messages, permissions, true);
  return {
    path,
    get listening() {
      return listening;
    },
    awaitClient: (handle, options) =>
      handle.custom((request) => connect(request, path), new Uint8Array(0), options),
    takeClient() {
      const client = listening;
      listening = listeningInstance(path, messages, permissions, false);
      client.listening = false;
      return client;
    },
  };
}

/** Windows names users by SID, so only the process is told. */
export function peerOf(descriptor: Descriptor): Peer {
  const { handle, nature, traits: { path } } = descriptor as WindowsDescriptor;
  if (nature.kind === "socket") return { pid: null, uid: null, gid: null };
  if (nature.kind !== "pipe") {
    throw new IoError("ENOTSOCK", { syscall: "peer", path, reason: "it is not a named pipe" });
  }
  const { bytes, view } = struct(4);
  orThrow(callSync(boolCall("GetNamedPipeInfo", handle, bytes, 0, 0, 0)), "peer", path);
  const other = view.getUint32(0, true) & WIN.PIPE_SERVER_END ? "Client" : "Server";
  orThrow(callSync(boolCall(`GetNamedPipe${other}ProcessId`, handle, bytes)), "peer", path);
  return { pid: view.getUint32(0, true) || null, uid: null, gid: null };
}
