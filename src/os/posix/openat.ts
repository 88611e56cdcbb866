/** Opening by path. Every open is non-blocking, so that no thread is ever left waiting on a FIFO. */
import type { OpenFlags } from "../../base/arguments.ts";
import { errnoOf, isError } from "../../base/error_codes.ts";
import { orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { struct } from "../../base/struct.ts";
import { encodeCString } from "../../base/utf8.ts";
import type { Wait } from "../../runtime/wait.ts";
import type { Link } from "../calls/chain.ts";
import {
  DECLINED,
  isTransient,
  OWN_POSITION,
  type WholeFile,
  type WholeWrite,
} from "../descriptor.ts";
import { opensAtOnce, type Storage } from "../linux/mounts.ts";
import { Resource, track, untrack } from "../linux/resources.ts";
import { mayCall } from "../linux/seccomp.ts";
import { Threads } from "../pool/threads.ts";
import { call, immediately, pause, type Routine, within } from "../calls/routine.ts";
import { describe } from "./describe_fd.ts";
import type { PosixDescriptor } from "./descriptor.ts";
import { fcntl } from "../calls/fd_calls.ts";
import { WriterWatch } from "./fifo_writer.ts";
import { checked, libc } from "../abi/libc.ts";
import { ABI, LINUX, OPEN_HOW, PATH_MAX, SYS } from "../abi/posix_abi.ts";
import { scratchStat, Stat } from "../calls/stat.ts";
import { surviveFileSizeLimit } from "./file_size_limit.ts";
import { isOwnFile, LARGEST_WHOLE, readNow, restOfChain, writeNow } from "./whole_file.ts";

function openBits(flags: OpenFlags): number {
  return (flags.write ? (flags.read ? ABI.O_RDWR : ABI.O_WRONLY) : ABI.O_RDONLY) |
    (flags.append ? ABI.O_APPEND : 0) | (flags.create ? ABI.O_CREAT : 0) |
    (flags.createNew ? ABI.O_EXCL : 0) | (flags.truncate ? ABI.O_TRUNC : 0) |
    (flags.direct ? ABI.O_DIRECT : 0) | (flags.dsync ? ABI.O_DSYNC : 0) |
    ABI.O_NONBLOCK | ABI.O_NOCTTY | ABI.O_CLOEXEC;
}

export const READING_BITS: number = ABI.O_RDONLY | ABI.O_NONBLOCK | ABI.O_NOCTTY | ABI.O_CLOEXEC;
export const PATH_ONLY: number = LINUX.O_PATH | ABI.O_CLOEXEC;

const pathBytes = /* @__PURE__ */ new Uint8Array(PATH_MAX);
const how = /* @__PURE__ */ struct(OPEN_HOW.sizeof);

/**
 * Opens on this thread with `openat2`, if that cannot block: the kernel has every name cached, or the
 * file system has no disk. The `RESOLVE_` flags in `resolve` must keep the path on `storage`. Unless the
 * result `isFinal`, the open must be repeated on another thread.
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

/**
 * Whether a FIFO that was opened only to read still has no writer. A non-blocking read gives 0 without
 * one, and `EAGAIN` with one that is silent. A byte that it takes is kept for the next read.
 */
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
  /** Opens on this thread if that cannot block, as `openNow` does. */
  now(bits: number): number;
  /** Opens on another thread, which then runs the calls in `after`. It gives the result of each call. */
  trip(bits: number, after: Link[]): Routine<number[]>;
  /** Fills `into`, where there is no `O_PATH` to learn the type of a file with. */
  stat?(into: Stat): Routine<number>;
}

/** Whether a result of `openNow` stands. After any other, the open is repeated on another thread. */
export function isFinal(result: number): boolean {
  return result >= 0 || isError(result, "ENOENT", "ENXIO");
}

/**
 * How many milliseconds an open on a local file system may outlast its timeout. If it ended after the
 * rejection, the process at the other end of a FIFO would see a peer that then closes at once.
 */
const GRACE = 1000;
/** On macOS, of several calls that race to create one name, the losers can get ENOENT. */
const CREATE_TRIES = os === "darwin" ? 8 : 1;

function trip(route: Route, bits: number, after: Link[], wait: Wait): Routine<number[]> {
  const discard = ([late]: number[]): Routine<number> | void =>
    late >= 0 ? call({ name: "close", args: [late] }) : undefined;
  return within(wait, route.trip(bits, after), discard, route.local ? GRACE : 0);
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

/**
 * Opens for a small `writeFile`. It first tries on this thread without O_TRUNC, and if need be without
 * O_CREAT, because those can wait for the disk. An existing file is then overwritten in place.
 */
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
    // Another user's file is opened again with O_CREAT, so that fs.protected_regular and
    // fs.protected_fifos apply. The first descriptor stays open meanwhile, or the reader of a FIFO would
    // see the end.
    try {
      return yield* openByTrip(route, flags, wait, whole);
    } finally {
      libc.close(fd);
    }
  }
  if (finishedNow(fd, () => writeNow(fd, whole, flags.append, route.path))) return null;
  return yield* prepare(adoptOpened(fd, route.path, flags), flags.truncate, wait);
}

/**
 * Opens on another thread. It tries again on `EAGAIN` (a lease is being broken), and on `ENXIO` from a
 * FIFO that has no reader.
 */
function* openByTrip(
  route: Route,
  flags: OpenFlags,
  wait: Wait,
  whole?: WholeFile,
): Routine<PosixDescriptor | null> {
  for (let tries = 1;; tries++) {
    // A chain of calls cannot be cancelled half way. So with a timeout or a signal, it holds only the
    // open.
    const rest = whole && !wait.limited && Threads.ready() ? restOfChain(whole) : null;
    const results = yield* trip(route, openBits(flags), rest?.links ?? [], wait);
    const [fd] = results;
    if (fd >= 0) {
      if (rest?.finish(results, route.path)) return null;
      return yield* prepare(adoptOpened(fd, route.path, flags, rest !== null), false, wait);
    }
    const lostRace = fd === -errnoOf("ENOENT") && flags.create && !flags.createNew;
    if (lostRace && tries < CREATE_TRIES) continue;
    if (fd === -errnoOf("ENXIO") && (yield* isFifo(route, wait))) wait.onStream?.(route.path);
    else if (!isTransient(fd)) orThrow(fd, "open", route.path);
    yield* pause(wait);
  }
}

/**
 * Opens on this thread if that cannot block, and otherwise on another. It gives null if it has also done
 * all of `whole` and closed the file.
 */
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
  return isError(result, "ELOOP", "EMLINK");
}
