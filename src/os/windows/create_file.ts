/** Opening by path. Every handle is opened for overlapped I/O, and none is inherited. */
import type { OpenFlags, Target } from "../../base/arguments.ts";
import { IoError, orThrow } from "../../base/errors.ts";
import { authorize } from "../../runtime/permissions.ts";
import type { Wait } from "../../runtime/wait.ts";
import type { Link } from "../calls/chain.ts";
import { call, chain, pause, type Routine, within } from "../calls/routine.ts";
import { describe } from "./describe_handle.ts";
import type { WindowsDescriptor } from "./descriptor.ts";
import { kernel32, wideString } from "../abi/kernel32.ts";
import { withDevicePrefix } from "./names.ts";
import { boolCall, closeCall, handleCall, reopenCall, SHARE_ALL } from "./win32_calls.ts";
import { ERROR, WIN } from "../abi/windows_abi.ts";

/** From this length on, some calls take a path only in its verbatim form. */
const LONG_PATH = 248;

const PIPE_PATH = /^\\\\[^\\]+\\pipe\\/i;
/** A device has no directories below it, unlike `\\.\C:\file`. */
const DEVICE_PATH = /^\\\\[.?]\\[^\\]+$/;
/** A serial port must be opened with no sharing. */
const SERIAL_PORT = /^\\\\[.?]\\COM\d+$/i;
/** `CON` is the console's input or its screen, which Windows tells by the generic right that is asked for. */
const CONSOLE = /^\\\\[.?]\\CON(IN\$|OUT\$)?$/i;
/** The clock that files are stamped by advances in steps of up to this many units of 100 ns. */
const CLOCK_STEP = 160_000n;

/** An absolute path as `CreateFileW` takes it. A short one is left alone, so that `NUL` is the device. */
export function nativePath(absolute: string): Uint8Array {
  if (absolute.length < LONG_PATH || /^\\\\[.?]\\/.test(absolute)) return wideString(absolute);
  const isShare = absolute.startsWith("\\\\");
  return wideString(isShare ? `\\\\?\\UNC${absolute.slice(1)}` : `\\\\?\\${absolute}`);
}

/**
 * The access rights for an open. Appending is done by writing at offset -1, and not by asking for
 * `FILE_APPEND_DATA` alone, so that such a handle can also truncate and lock.
 */
export function accessFor({ read, write, direct }: OpenFlags): number {
  // Windows refuses an unbuffered open that asks for the right to append.
  const writing = WIN.FILE_GENERIC_WRITE & ~(direct ? WIN.FILE_APPEND_DATA : 0);
  return (read ? WIN.FILE_GENERIC_READ : 0) | (write ? writing : 0) | WIN.FILE_READ_ATTRIBUTES;
}

export function attributesFor({ create, mode }: OpenFlags): number {
  return create && !(mode & 0o200) ? WIN.FILE_ATTRIBUTE_READONLY : WIN.FILE_ATTRIBUTE_NORMAL;
}

/** The calls to try, each if the one before it is denied. */
function openCalls(target: Target, flags: OpenFlags): Link[] {
  const judged = withDevicePrefix(authorize(target, flags));
  const side = CONSOLE.exec(judged);
  if (side) {
    const name = wideString(`CON${side[1] ?? (flags.write ? "OUT$" : "IN$")}`);
    return [handleCall("CreateFileW", name, accessFor(flags), SHARE_ALL, 0, WIN.OPEN_EXISTING)];
  }
  const isPipe = PIPE_PATH.test(judged);
  // CREATE_ALWAYS would refuse a hidden file and reset attributes, so truncating is a step of its own.
  const disposition = !flags.create || isPipe || DEVICE_PATH.test(judged)
    ? WIN.OPEN_EXISTING
    : flags.createNew
    ? WIN.CREATE_NEW
    : WIN.OPEN_ALWAYS;
  // A link can lead any path to a named pipe. With SECURITY_IDENTIFICATION its server may learn who the
  // client is, but cannot impersonate it.
  const options = attributesFor(flags) | WIN.FILE_FLAG_OVERLAPPED | WIN.FILE_FLAG_BACKUP_SEMANTICS |
    WIN.SECURITY_SQOS_PRESENT | WIN.SECURITY_IDENTIFICATION |
    (flags.direct && !isPipe ? WIN.FILE_FLAG_NO_BUFFERING : 0);
  const share = SERIAL_PORT.test(judged) ? 0 : SHARE_ALL;
  const access = accessFor(flags);
  // Switching a pipe to PIPE_READMODE_MESSAGE needs FILE_WRITE_ATTRIBUTES, which a reader would lack.
  const accesses = isPipe && !flags.write ? [access | WIN.FILE_WRITE_ATTRIBUTES, access] : [access];
  const name = nativePath(judged);
  return accesses.map((rights) =>
    handleCall("CreateFileW", name, rights, share, 0, disposition, options)
  );
}

/**
 * Truncates a file, as `O_TRUNC` does. If it is empty already, Windows would not update its write time,
 * so that is set here, unless the file is new. This takes a second handle, because after `SetFileTime`
 * the writes through the same handle no longer update the time.
 */
function* empty(descriptor: WindowsDescriptor, flags: OpenFlags): Routine<void> {
  const { nature, traits, handle } = descriptor;
  if (nature.size > 0 || !traits.local) return yield* descriptor.truncate(0);
  if (flags.createNew || nature.written === undefined) return;
  const now = new BigInt64Array(1);
  kernel32.GetSystemTimeAsFileTime(now);
  const age = now[0] - nature.written;
  if (age >= 0n && age < CLOCK_STEP) return;
  yield* chain([
    reopenCall(handle, WIN.FILE_WRITE_ATTRIBUTES),
    boolCall("SetFileTime", { link: 0 }, 0, 0, new Uint8Array(now.buffer)),
    closeCall(0),
  ]);
}

/** Takes over a handle that was just opened, or throws if `result` is an error. */
export function* finishOpen(
  result: number,
  path: string,
  flags: OpenFlags,
): Routine<WindowsDescriptor> {
  const handle = BigInt(orThrow(result, "open", path));
  try {
    const { append, dsync } = flags;
    const descriptor = describe(handle, { how: "opened", owned: true, path, append, dsync });
    const { kind, messages } = descriptor.nature;
    if (kind === "directory" && flags.write) throw new IoError("EISDIR", { syscall: "open", path });
    if (messages) {
      kernel32.SetNamedPipeHandleState(handle, Uint32Array.of(WIN.PIPE_READMODE_MESSAGE), 0, 0);
    }
    if (kind === "file" && flags.truncate) yield* empty(descriptor, flags);
    return descriptor;
  } catch (error) {
    kernel32.CloseHandle(handle);
    throw error;
  }
}

/** Closes the handle of an open that ended after its caller had given up. */
export function closeLate(result: number): void {
  if (result > 0) kernel32.CloseHandle(result);
}

/** A busy pipe is tried again at intervals, because `WaitNamedPipeW` cannot be cancelled. */
export function* openPath(
  target: Target,
  flags: OpenFlags,
  wait: Wait,
): Routine<WindowsDescriptor> {
  for (const calls = openCalls(target, flags);;) {
    const result = yield* within(wait, call(calls[0]), closeLate);
    if (result === -ERROR.PIPE_BUSY) {
      wait.onStream?.(target.path);
      yield* pause(wait);
    } else if (result === -ERROR.ACCESS_DENIED && calls.length > 1) calls.shift();
    else return yield* finishOpen(result, target.path, flags);
  }
}
