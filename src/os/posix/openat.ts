/** Opening by path. Every open is non-blocking, so that no thread is ever left waiting on a FIFO. */
import type { OpenFlags, Target } from "../../base/arguments.ts";
import { errnoOf } from "../../base/error_codes.ts";
import { IoError, orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { struct } from "../../base/struct.ts";
import { encodeCString } from "../../base/utf8.ts";
import { addressOfFunction } from "../../runtime/ffi.ts";
import { allowedWithoutSymlinks, judge, type Verdict } from "../../runtime/permissions.ts";
import type { Wait } from "../../runtime/wait.ts";
import type { Link } from "../calls/chain.ts";
import { allVolumesLocal } from "../darwin/volumes.ts";
import {
  DECLINED,
  isTransient,
  OWN_POSITION,
  type WholeFile,
  type WholeWrite,
} from "../descriptor.ts";
import { opensAtOnce, type Storage, storageOfPath } from "../linux/mounts.ts";
import { Resource, track, untrack } from "../linux/resources.ts";
import { mayCall } from "../linux/seccomp.ts";
import { Threads } from "../pool/threads.ts";
import { call, chain, immediately, pause, type Routine, within } from "../calls/routine.ts";
import { describe } from "./describe_fd.ts";
import type { PosixDescriptor } from "./descriptor.ts";
import { fcntl, openatCall } from "../calls/fd_calls.ts";
import { WriterWatch } from "./fifo_writer.ts";
import { checked, libc } from "../abi/libc.ts";
import { ABI, LINUX, OPEN_HOW, PATH_MAX, SYS } from "../abi/posix_abi.ts";
import { scratchStat, Stat } from "../calls/stat.ts";
import { isOwnFile, LARGEST_WHOLE, readNow, sequelFor, writeNow } from "./whole_file.ts";

export function openBits(flags: OpenFlags): number {
  return (flags.write ? (flags.read ? ABI.O_RDWR : ABI.O_WRONLY) : ABI.O_RDONLY) |
    (flags.append ? ABI.O_APPEND : 0) | (flags.create ? ABI.O_CREAT : 0) |
    (flags.createNew ? ABI.O_EXCL : 0) | (flags.truncate ? ABI.O_TRUNC : 0) |
    (flags.direct ? ABI.O_DIRECT : 0) | (flags.dsync ? ABI.O_DSYNC : 0) |
    ABI.O_NONBLOCK | ABI.O_NOCTTY | ABI.O_CLOEXEC;
}

export const READING_BITS: number = ABI.O_RDONLY | ABI.O_NONBLOCK | ABI.O_NOCTTY | ABI.O_CLOEXEC;

const pathBytes = /* @__PURE__ */ new Uint8Array(PATH_MAX);
const how = /* @__PURE__ */ struct(OPEN_HOW.sizeof);

/**
 * Opens on this thread, if that cannot wait: the kernel has every name cached, or the file system has no
 * disk. `resolve` must keep the path on `storage`. Unless the result `isFinal`, a trip is still needed.
 */
export function openNow(
  storage: Storage,
  directory: number,
  path: string,
  bits: number,
  mode: number,
  resolve: number,
): number {
  // O_TRUNC may have much to free, and with O_DIRECT an open can create the file and then fail.
  const creates = (bits & ABI.O_CREAT) !== 0;
  if (!opensAtOnce(storage, bits) || bits & ABI.O_TRUNC) return DECLINED;
  if (creates && (storage !== "memory" || bits & ABI.O_DIRECT)) return DECLINED;
  if (storage !== "memory") resolve |= LINUX.RESOLVE_CACHED;
  if (!mayCall(SYS.openat2) || !encodeCString(path, pathBytes)) return DECLINED;
  how.view.setUint32(OPEN_HOW.flags, bits, true);
  how.view.setUint32(OPEN_HOW.mode, creates ? mode : 0, true);
  how.view.setUint32(OPEN_HOW.resolve, resolve, true);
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
  if (fileSizeSignalHandled || os === "freebsd") return;
  fileSizeSignalHandled = true;
  const action = new BigUint64Array(32);
  if (libc.sigaction(ABI.SIGXFSZ, null, action) !== 0 || action[0] !== 0n) return;
  libc.signal(ABI.SIGXFSZ, addressOfFunction("getpid"));
}

/**
 * On macOS, opening /dev/stdin or /dev/fd/N duplicates a descriptor and applies no flag. A link can
 * lead there too, which the missing flags give away.
 */
function isDuplicate(fd: number, path: string): boolean {
  return /^\/dev\/(?:fd\/\d+|std(?:in|out|err))$/.test(path) ||
    (fcntl(fd, ABI.F_GETFL) & ABI.O_NONBLOCK) === 0 ||
    (fcntl(fd, ABI.F_GETFD) & ABI.FD_CLOEXEC) === 0;
}

/** Its status flags and its position are shared with the original. */
function adoptDuplicate(fd: number, path: string, flags: OpenFlags): PosixDescriptor {
  fcntl(fd, ABI.F_SETFD, ABI.FD_CLOEXEC);
  const shared = orThrow(fcntl(fd, ABI.F_GETFL), "open", path);
  if (flags.append && (shared & ABI.O_APPEND) === 0) libc.lseek(fd, 0, ABI.SEEK_END);
  const bits = shared & ~ABI.O_ACCMODE | openBits(flags) & (ABI.O_ACCMODE | ABI.O_APPEND);
  return describe(fd, { how: "duplicated", flags: bits, path, owned: true });
}

/** Takes over a descriptor that was opened with `openBits`. */
export function adoptOpened(
  fd: number,
  path: string,
  flags: OpenFlags,
  moved = false,
): PosixDescriptor {
  orThrow(fd, "open", path);
  try {
    if (os === "darwin" && isDuplicate(fd, path)) return adoptDuplicate(fd, path, flags);
    return describe(fd, {
      how: "opened",
      flags: openBits(flags),
      path,
      owned: true,
      direct: flags.direct,
      moved,
    });
  } catch (error) {
    libc.close(fd);
    throw error;
  }
}

/** A FIFO that was opened only to read must wait for a writer. Only a read can tell if one is there. */
function lacksWriter(descriptor: PosixDescriptor, writers: WriterWatch): boolean {
  if (descriptor.type !== ABI.S_IFIFO || descriptor.traits.writable) return false;
  // A pipe with no name, which macOS opens as /dev/fd/N, can never get another writer.
  if (os === "darwin" && !descriptor.traits.needsSelect) return false;
  if (writers.hasActed()) return false;
  const byte = new Uint8Array(1);
  const result = descriptor.transferNow(false, byte, 1, OWN_POSITION);
  if (result === 1) descriptor.unread = byte;
  return result === 0;
}

/** The ways to open one path, each with the given `O_` flags. */
export interface Route {
  /** For messages. */
  readonly path: string;
  /** It seems to be on a local file system, where an open ends soon. */
  readonly local: boolean;
  /** By `openNow`. */
  now(bits: number): number;
  /** In one trip, as the first link of a chain. It gives the result of each link. */
  trip(bits: number, sequel: Link[]): Routine<number[]>;
  /** Fills `into`, where there is no `O_PATH` to learn the type of a file with. */
  stat?(into: Stat): Routine<number>;
}

/** Whether a result of `openNow` is the one that a trip would give. */
export function isFinal(result: number): boolean {
  return result >= 0 || result === -errnoOf("ENOENT") || result === -errnoOf("ENXIO");
}

/**
 * How many milliseconds an open on a local file system may outlast its timeout. If it ended after the
 * rejection, the process at the other end of a FIFO would see a peer that then closes at once.
 */
const GRACE = 1000;
/** On macOS, of several calls that race to create one name, the losers can get ENOENT. */
const CREATE_TRIES = os === "darwin" ? 8 : 1;
const PATH_ONLY = LINUX.O_PATH | ABI.O_CLOEXEC;

function trip(route: Route, bits: number, sequel: Link[], wait: Wait): Routine<number[]> {
  const discard = ([late]: number[]): Routine<number> | void =>
    late >= 0 ? call({ name: "close", args: [late] }) : undefined;
  return within(wait, route.trip(bits, sequel), discard, route.local ? GRACE : 0);
}

function* isFifo(route: Route, wait: Wait): Routine<boolean> {
  if (os !== "linux") {
    const stat = new Stat();
    return (yield* within(wait, route.stat!(stat), () => {})) === 0 && stat.type === ABI.S_IFIFO;
  }
  let fd = route.now(PATH_ONLY);
  if (!isFinal(fd)) [fd] = yield* trip(route, PATH_ONLY, [], wait);
  if (fd < 0) return false;
  const found = scratchStat.loadCached(fd) === 0 && scratchStat.type === ABI.S_IFIFO;
  libc.close(fd);
  return found;
}

/** Closes the file if `work` has done all of a whole-file call on it, or has thrown. */
function finishedNow(fd: number, work: () => boolean): boolean {
  const tracked = track(Resource.ownDescriptor, fd);
  let finished = true;
  try {
    return finished = work();
  } finally {
    untrack(tracked);
    if (finished) libc.close(fd);
  }
}

/** Waits until a FIFO that was opened only to read has a writer, and empties a file if asked to. */
function* prepare(
  descriptor: PosixDescriptor,
  empty: boolean,
  wait: Wait,
): Routine<PosixDescriptor> {
  const writers = new WriterWatch(descriptor.fd);
  try {
    if (empty && descriptor.type === ABI.S_IFREG) yield* descriptor.truncate(0);
    while (lacksWriter(descriptor, writers)) {
      wait.onStream?.(descriptor.traits.path!);
      yield* pause(wait);
    }
  } catch (error) {
    yield* descriptor.close();
    throw error;
  } finally {
    writers.close();
  }
  return descriptor;
}

/** A small write first opens the file as it is, since O_CREAT and O_TRUNC can wait for the disk. */
function* openToOverwrite(
  route: Route,
  flags: OpenFlags,
  wait: Wait,
  whole: WholeWrite,
): Routine<PosixDescriptor | null> {
  const bits = openBits(flags) & ~ABI.O_TRUNC;
  let fd = route.now(bits);
  const skipsCreate = fd === DECLINED && flags.create && !flags.createNew;
  if (skipsCreate) fd = route.now(bits & ~ABI.O_CREAT);
  if (fd < 0) return yield* openByTrip(route, flags, wait, whole);
  if (skipsCreate && !isOwnFile(fd)) {
    // It stays open meanwhile, or the reader of a FIFO would see an end.
    try {
      return yield* openByTrip(route, flags, wait, whole);
    } finally {
      libc.close(fd);
    }
  }
  if (finishedNow(fd, () => writeNow(fd, whole, flags.append, route.path))) return null;
  return yield* prepare(adoptOpened(fd, route.path, flags), flags.truncate, wait);
}

/** It tries again while a lease is being broken, or a FIFO has no reader. */
function* openByTrip(
  route: Route,
  flags: OpenFlags,
  wait: Wait,
  whole?: WholeFile,
): Routine<PosixDescriptor | null> {
  for (let tries = 1;; tries++) {
    // A chain cannot be stopped half way, so a call with a timeout or a signal makes a trip for each step.
    const sequel = whole && !wait.limited && Threads.ready() ? sequelFor(whole) : null;
    const results = yield* trip(route, openBits(flags), sequel?.links ?? [], wait);
    const [fd] = results;
    if (fd >= 0) {
      if (sequel?.finish(results, route.path)) return null;
      return yield* prepare(adoptOpened(fd, route.path, flags, sequel !== null), false, wait);
    }
    const lostRace = fd === -errnoOf("ENOENT") && flags.create && !flags.createNew;
    if (lostRace && tries < CREATE_TRIES) continue;
    if (fd === -errnoOf("ENXIO") && (yield* isFifo(route, wait))) wait.onStream?.(route.path);
    else if (!isTransient(fd)) orThrow(fd, "open", route.path);
    yield* pause(wait);
  }
}

/** Opens with one try, and then one trip. It gives null if that has also done all of `whole`. */
export function openWith(
  route: Route,
  flags: OpenFlags,
  wait: Wait,
  whole?: WholeFile,
): Routine<PosixDescriptor | null> {
  if (flags.write) surviveFileSizeLimit();
  if (whole?.kind === "write") {
    const { bytes, length, inlineLimit } = whole;
    const small = length > 0 && length === bytes.length &&
      length <= Math.min(inlineLimit, LARGEST_WHOLE);
    if (small) return openToOverwrite(route, flags, wait, whole);
  }
  const fd = whole?.kind === "copy" ? DECLINED : route.now(openBits(flags));
  if (fd < 0 && fd !== -errnoOf("ENOENT")) return openByTrip(route, flags, wait, whole);
  orThrow(fd, "open", route.path);
  if (whole?.kind === "read" && finishedNow(fd, () => readNow(fd, whole))) {
    return immediately(() => null);
  }
  return prepare(adoptOpened(fd, route.path, flags), false, wait);
}

/** Whether an open with `O_NOFOLLOW` met a link. FreeBSD says EMLINK. */
export function isLinkRefusal(result: number): boolean {
  return result === -errnoOf("ELOOP") || result === -errnoOf("EMLINK");
}

/** A path outside any Sandbox. Every way to open it passes the runtime's permission check. */
export class PathRoute implements Route {
  readonly path: string;
  readonly local: boolean;
  readonly #target: Target;
  readonly #flags: OpenFlags;
  /** `other` unless the access is sure to be allowed, which a symlink could otherwise change. */
  readonly #storage: Storage;
  #verdict: Verdict | undefined;

  constructor(target: Target, flags: OpenFlags) {
    const storage = storageOfPath(target.absolute);
    this.path = target.path;
    this.local = os === "darwin" ? allVolumesLocal() : storage !== "other";
    this.#target = target;
    this.#flags = flags;
    this.#storage = allowedWithoutSymlinks(target.absolute, flags) ? storage : "other";
  }

  now(bits: number): number {
    const { absolute } = this.#target;
    return openNow(
      this.#storage,
      ABI.AT_FDCWD,
      absolute,
      bits,
      this.#flags.mode,
      LINUX.RESOLVE_NO_SYMLINKS,
    );
  }

  /** Under a permission list it creates nothing through a link, which could lead anywhere. */
  *trip(bits: number, sequel: Link[]): Routine<number[]> {
    const { path, asked, code } = this.#verdict ??= judge(this.#target, this.#flags);
    if (code === "ELOOP") throw new IoError(code, { syscall: "open", path: this.path });
    const open = (bits: number): Routine<number[]> =>
      chain([openatCall(ABI.AT_FDCWD, path, bits, this.#flags.mode), ...sequel]);
    if (!asked || !(bits & ABI.O_CREAT)) return yield* open(bits);
    const results = yield* open(bits | ABI.O_NOFOLLOW);
    return isLinkRefusal(results[0]) ? yield* open(bits & ~ABI.O_CREAT) : results;
  }

  stat(into: Stat): Routine<number> {
    return call(into.callAt(ABI.AT_FDCWD, this.#verdict!.path, 0));
  }
}
