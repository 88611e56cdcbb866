/** Opening by path. Every open is non-blocking, so that no thread is ever left waiting on a FIFO. */
import type { OpenFlags } from "../../arguments.ts";
import { errnoOf } from "../../error_codes.ts";
import { orThrow } from "../../errors.ts";
import { checked, libc } from "../../ffi/libc.ts";
import { callSync, cString, type Runner } from "../../ffi/native_call.ts";
import { os } from "../../ffi/runtime.ts";
import type { Target } from "../../paths.ts";
import { allowedWithoutSymlinks, authorize } from "../../permissions.ts";
import { struct } from "../../struct.ts";
import type { Wait } from "../../wait.ts";
import { DECLINED, OWN_POSITION } from "../descriptor.ts";
import { ABI, LINUX, OPEN_HOW, SYS } from "./abi.ts";
import { isReady, openatCall } from "./calls.ts";
import { describe } from "./describe.ts";
import type { PosixDescriptor } from "./descriptor.ts";
import { storageOfPath } from "./mounts.ts";
import { scratchStat } from "./stat.ts";

export function openBits(flags: OpenFlags): number {
  return (flags.write ? (flags.read ? ABI.O_RDWR : ABI.O_WRONLY) : ABI.O_RDONLY) |
    (flags.append ? ABI.O_APPEND : 0) | (flags.create ? ABI.O_CREAT : 0) |
    (flags.createNew ? ABI.O_EXCL : 0) | (flags.truncate ? ABI.O_TRUNC : 0) |
    (flags.direct ? ABI.O_DIRECT : 0) | ABI.O_NONBLOCK | ABI.O_NOCTTY | ABI.O_CLOEXEC;
}

export const PATH_MAX = 4096;
const encoder = /* @__PURE__ */ new TextEncoder();
const pathBytes = /* @__PURE__ */ new Uint8Array(PATH_MAX);
const how = /* @__PURE__ */ struct(OPEN_HOW.sizeof);

/**
 * Opens on this thread if the kernel has every name cached, which never waits on a local file
 * system. Any failure gives a negative number, and the caller then takes the slow way.
 */
export function openCached(directory: number, path: string, bits: number, resolve: number): number {
  if (os !== "linux" || bits & (ABI.O_CREAT | ABI.O_TRUNC)) return DECLINED;
  const { read, written } = encoder.encodeInto(path, pathBytes);
  if (read < path.length || written === PATH_MAX) return DECLINED;
  pathBytes[written] = 0;
  how.view.setUint32(OPEN_HOW.flags, bits, true);
  how.view.setUint32(OPEN_HOW.resolve, resolve | LINUX.RESOLVE_CACHED, true);
  return checked(
    libc.openat2Syscall(SYS.openat2, directory, pathBytes, how.bytes, OPEN_HOW.sizeof),
  );
}

let fileSizeSignalHandled = false;

/**
 * By default a write past the file size limit kills the process. With a handler that does nothing it
 * fails with EFBIG instead, and unlike SIG_IGN a handler is not passed on to child processes.
 */
export function surviveFileSizeLimit(): void {
  if (fileSizeSignalHandled || os !== "linux") return;
  fileSizeSignalHandled = true;
  const action = new BigUint64Array(32);
  if (libc.sigaction(ABI.SIGXFSZ, null, action) !== 0 || action[0] !== 0n) return;
  libc.signal(ABI.SIGXFSZ, libc.dlsym(0, cString("getpid")));
}

/** Takes over a descriptor that was opened with `openBits`. */
function adoptOpened(fd: number, path: string, flags: OpenFlags): PosixDescriptor {
  orThrow(fd, "open", path);
  try {
    if (flags.write) surviveFileSizeLimit();
    return describe(fd, {
      how: "opened",
      flags: openBits(flags),
      path,
      owned: true,
      direct: flags.direct,
    });
  } catch (error) {
    libc.close(fd);
    throw error;
  }
}

/** A FIFO that was opened only to read must wait for a writer. Only a read can tell if one is there. */
function lacksWriter(descriptor: PosixDescriptor): boolean {
  if (descriptor.type !== ABI.S_IFIFO || descriptor.traits.writable) return false;
  if (isReady(descriptor.fd, ABI.POLLIN)) return false;
  const byte = new Uint8Array(1);
  const result = descriptor.transferNow(false, byte, 1, OWN_POSITION);
  if (result === 1) descriptor.unread = byte;
  return result === 0;
}

/** Opens with the given `O_` flags, and gives a descriptor or the negated error number. */
export type Opener<Result> = (bits: number) => Result;

/** Whether a failure means "not yet": a lease is being broken, or a FIFO has no reader. */
function isNotYet(result: number, isFifo: () => boolean): boolean {
  return result === -errnoOf("EAGAIN") || result === -errnoOf("EINTR") ||
    (result === -errnoOf("ENXIO") && isFifo());
}

/** Takes the descriptor of an `O_PATH` open. Without that flag, a writer's ENXIO is taken for a FIFO. */
function wasFifo(fd: number): boolean {
  if (fd < 0) return false;
  const isFifo = scratchStat.loadCached(fd) === 0 && scratchStat.type === ABI.S_IFIFO;
  libc.close(fd);
  return isFifo;
}

const PATH_ONLY = LINUX.O_PATH | ABI.O_CLOEXEC;

/** Opens by any means, waiting for the peer of a FIFO. `first` is the result of a try already made. */
export async function openWith(
  opener: Opener<Promise<number>>,
  first: number,
  path: string,
  flags: OpenFlags,
  wait: Wait,
): Promise<PosixDescriptor> {
  let fd = first;
  while (fd < 0) {
    fd = await wait.race(opener(openBits(flags)), (late) => late >= 0 && libc.close(late));
    const isFifo = fd === -errnoOf("ENXIO") &&
      (os === "linux" ? wasFifo(await opener(PATH_ONLY)) : flags.write);
    if (!isNotYet(fd, () => isFifo)) break;
    await wait.pause();
  }
  const descriptor = adoptOpened(fd, path, flags);
  try {
    while (lacksWriter(descriptor)) await wait.pause();
  } catch (error) {
    libc.close(fd);
    throw error;
  }
  return descriptor;
}

export function openPath(
  target: Target,
  flags: OpenFlags,
  run: Runner,
  wait: Wait,
): Promise<PosixDescriptor> {
  const { absolute, path } = target;
  const quick = !flags.create && !flags.truncate && storageOfPath(absolute) !== "other" &&
    allowedWithoutSymlinks(absolute, flags);
  const fd = quick
    ? openCached(ABI.AT_FDCWD, absolute, openBits(flags), LINUX.RESOLVE_NO_SYMLINKS)
    : DECLINED;
  const judged = fd < 0 ? cString(authorize(target, flags)) : pathBytes;
  return openWith(
    (bits) => run(openatCall(ABI.AT_FDCWD, judged, bits, flags.mode)),
    fd,
    path,
    flags,
    wait,
  );
}

export function openPathSync(target: Target, flags: OpenFlags, wait: Wait): PosixDescriptor {
  const judged = cString(authorize(target, flags));
  const opener: Opener<number> = (bits) =>
    callSync(openatCall(ABI.AT_FDCWD, judged, bits, flags.mode));
  const isFifo = (): boolean => os === "linux" ? wasFifo(opener(PATH_ONLY)) : flags.write;
  let fd: number;
  while (isNotYet(fd = opener(openBits(flags)), isFifo)) wait.pauseSync();
  const descriptor = adoptOpened(fd, target.path, flags);
  try {
    while (lacksWriter(descriptor)) wait.pauseSync();
  } catch (error) {
    libc.close(fd);
    throw error;
  }
  return descriptor;
}
