/** Files without FFI, through the runtime's own API, which makes its own permission checks. */
import type { OpenFlags, Target } from "../../base/arguments.ts";
import { errnoOf } from "../../base/error_codes.ts";
import { hasCode, IoError, needsFfi } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { errnoIn, fromRuntime, resultOfFailure } from "../../base/runtime_errors.ts";
import { type Times, withNanoseconds } from "../../base/times.ts";
import type { FileInfo, Offset } from "../../base/types.ts";
import { runtime } from "../../runtime/current.ts";
import { fsCall, infoOfStats, nodeFs, timeForUtimes } from "../../runtime/node_fs.ts";
import { mayRead } from "../../runtime/permissions.ts";
import type { RuntimeFile } from "../../runtime/runtime.ts";
import { timers } from "../../runtime/timers.ts";
import type { Wait } from "../../runtime/wait.ts";
import type { Runner } from "../calls/chain.ts";
import {
  DECLINED,
  type Descriptor,
  OWN_POSITION,
  type Traits,
  type Transfer,
} from "../descriptor.ts";
import { ABI } from "../abi/posix_abi.ts";
import { SAFE_ALIGNMENT } from "../calls/stat.ts";
import { drive, either, recover, type Routine, within } from "../calls/routine.ts";
import type { System } from "../system.ts";
import { type Move, writeZeros } from "../zeros.ts";
import { openPortableDirectory, restated } from "./directory.ts";
import { RuntimePaths, runtimeRealPath } from "./paths.ts";

/** An error with no number is the runtime's own, such as a refused permission, and is never hidden. */
function ignoreOsError(error: unknown): null {
  if (errnoIn(error) === 0) throw error;
  return null;
}

function failureOf(transfer: Transfer, error: unknown): number {
  if (errnoIn(error) === 0) transfer.thrown = error;
  // Windows gives ERROR_INVALID_FUNCTION for anything that a file does not support. From a read, it means
  // that the file is a directory.
  const ERROR_INVALID_FUNCTION = 1;
  const result = resultOfFailure(error);
  const isDirectory = os === "windows" && transfer.kind === "read" &&
    result === -ERROR_INVALID_FUNCTION;
  return isDirectory ? -errnoOf("EISDIR") : result;
}

class PortableDescriptor implements Descriptor {
  readonly traits: Traits;
  unread: Uint8Array | null = null;
  readonly #file: RuntimeFile;
  readonly #absolute: string;

  /** With no target it is one of the stdio streams, which stay open. */
  constructor(file: RuntimeFile, target: Target | undefined, flags: Partial<OpenFlags>) {
    const path = target?.path;
    this.#absolute = target?.absolute ?? "";
    const isFile = path !== undefined && file.isSeekable();
    const direct = isFile && flags.direct === true;
    this.#file = file;
    this.traits = {
      native: file.native,
      path,
      readable: flags.read === true,
      writable: flags.write === true,
      append: isFile && flags.append === true,
      isFile,
      seekable: isFile,
      start: isFile ? 0 : OWN_POSITION,
      direct,
      alignment: direct ? SAFE_ALIGNMENT : 1,
      syncsWrites: isFile && flags.dsync === true,
      local: false,
      byReadiness: false,
      cancellable: isFile,
      opened: path !== undefined,
      owned: path !== undefined,
      // The kind of file system is not known without FFI.
      generated: /^\/(?:proc|sys)\//.test(this.#absolute),
    };
  }

  get inspectable(): boolean {
    return !this.traits.opened || mayRead(this.#absolute);
  }

  transferNow(): number {
    return DECLINED;
  }

  transferSync(transfer: Transfer): number {
    const { kind, position } = transfer;
    if (typeof position === "bigint") return -errnoOf("ENOTSUP");
    try {
      if (kind === "read" || kind === "write") {
        return this.#file.transferSync(
          kind === "write",
          transfer.bytes(),
          position < 0 ? null : position,
        );
      }
      this.#file.syncSync(kind === "datasync");
      return 0;
    } catch (error) {
      return failureOf(transfer, error);
    }
  }

  transferByRuntime(transfer: Transfer, done: (result: number) => void): boolean {
    const { kind, position } = transfer;
    if (typeof position === "bigint") return false;
    const pending = kind === "read" || kind === "write"
      ? this.#file.transfer(kind === "write", transfer.bytes(), position < 0 ? null : position)
      : this.#file.sync(kind === "datasync").then(() => 0);
    pending.then(done, (error) => done(failureOf(transfer, error)));
    return true;
  }

  transferCall(): null {
    return null;
  }

  *stat(nanoseconds = false): Routine<FileInfo> {
    const { native } = this.#file;
    if (nanoseconds && native >= 0) {
      const stats = yield* this.#restated("stat", fsCall("fstat", native, { bigint: true }));
      return infoOfStats(stats, true);
    }
    const info = yield* this.#restated("stat", this.#file.stat());
    // `Deno.FsFile` gives only milliseconds.
    return nanoseconds
      ? withNanoseconds(info, (field) => BigInt(+info[field]!) * 1_000_000n)
      : info;
  }

  size(): Routine<number> {
    return this.#restated("stat", this.#file.size());
  }

  /**
   * An inode number above 2^53 has been rounded, and may equal another file's. The size and the
   * modification time are then added to tell the two apart.
   */
  *identity(): Routine<string | null> {
    const { dev, ino, size, mtime } = yield* this.stat();
    if (!ino) return null;
    return Number.isSafeInteger(ino)
      ? `${dev} ${ino}`
      : `${dev} ${ino} ${size} ${mtime?.getTime()}`;
  }

  setMode(mode: number): Routine<void> {
    const onDescriptor = fsCall("fchmod", this.#file.native, mode);
    const onPath = fsCall("chmod", this.#absolute, mode);
    return this.#restated("chmod", this.#change("chmod", onPath, onDescriptor));
  }

  setTimes({ atime, mtime }: Times): Routine<void> {
    const times = [timeForUtimes(atime), timeForUtimes(mtime)] as const;
    const onDescriptor = fsCall("futimes", this.#file.native, ...times);
    const onPath = fsCall("utimes", this.#absolute, ...times);
    return this.#restated("utime", this.#change("utimes", onPath, onDescriptor));
  }

  /**
   * Deno hides the descriptor, Node's permission model refuses the calls that take one, and on Windows
   * they need a writable one. The path has to do then, provided that it still names the file.
   */
  *#change(name: string, onPath: Routine<void>, onDescriptor: Routine<void>): Routine<void> {
    const { native, opened, writable, path } = this.traits;
    const byPath = opened &&
      (native === -1 || runtime.permissions !== null || (os === "windows" && !writable));
    if (byPath && this.inspectable) {
      const { dev, ino } = yield* this.#file.stat();
      const named = yield* recover(fsCall("stat", this.#absolute), ignoreOsError);
      if (!named || (os !== "windows" && (named.dev !== dev || named.ino !== ino))) {
        throw needsFfi(name, "changing a file that has been renamed or removed", path);
      }
    }
    yield* byPath ? onPath : onDescriptor;
  }

  *setOwner(uid: number, gid: number): Routine<void> {
    if (os === "windows") return;
    // A process that may not give the file away may still be able to set its group.
    for (const owner of [uid, -1]) {
      try {
        return yield* fsCall("chown", this.#absolute, owner, gid);
      } catch (error) {
        ignoreOsError(error);
      }
    }
  }

  *truncate(length: Offset): Routine<void> {
    if (typeof length === "bigint") {
      throw needsFfi("truncate", "a size above 2^53 - 1", this.traits.path);
    }
    yield* this.#restated("truncate", this.#file.truncate(length));
  }

  /** The runtimes cannot reserve space, so the file only grows. */
  *allocate(offset: Offset, length: Offset, keepSize: boolean): Routine<void> {
    const end = BigInt(offset) + BigInt(length);
    if (!keepSize && end > (yield* this.size())) {
      yield* this.truncate(end > Number.MAX_SAFE_INTEGER ? end : Number(end));
    }
  }

  *deallocate(offset: Offset, length: Offset): Routine<void> {
    const end = Math.min(Number(offset) + Number(length), yield* this.size());
    const move: Move = (...args) =>
      either(() => this.#file.transfer(...args), () => this.#file.transferSync(...args));
    yield* this.#restated("deallocate", writeZeros(this.traits, move, Number(offset), end));
  }

  tryLock(): never {
    throw needsFfi("lock", "a lock", this.traits.path);
  }

  unlock(): never {
    throw needsFfi("unlock", "a lock", this.traits.path);
  }

  *close(): Routine<void> {
    if (this.traits.opened) yield* this.#restated("close", this.#file.close());
  }

  #restated<Value>(syscall: string, routine: Routine<Value>): Routine<Value> {
    return restated({ syscall, path: this.traits.path }, routine);
  }
}

function directFlag({ path }: Target, flags: OpenFlags): number {
  if (!flags.direct) return 0;
  if (os !== "linux" && os !== "freebsd") throw needsFfi("open", "direct I/O on this system", path);
  return ABI.O_DIRECT;
}

/**
 * Throws if the path is a FIFO whose open may wait for a peer. The runtime would wait on one of its own
 * threads, where neither a timeout nor a signal can cancel the open.
 */
function* refuseFifo(target: Target, flags: OpenFlags, run: Runner): Routine<void> {
  if (os === "windows") return;
  const refusal = needsFfi("open", "a timeout or a signal on a FIFO", target.path);
  if (flags.read) {
    const stats = yield* recover(fsCall("stat", target.absolute), ignoreOsError);
    if (stats?.isFIFO()) throw refusal;
    return;
  }
  // The runtime refuses `stat` to a program that may only write. An open with O_NONBLOCK tells instead:
  // it succeeds on a FIFO that has a reader, and gives ENXIO on one that has none.
  const plain = { ...flags, create: false, createNew: false, truncate: false };
  try {
    const probe = yield* runtime.files.open(target.absolute, plain, ABI.O_NONBLOCK);
    // If this is a FIFO, closing it before the real open would make its reader see the end of the stream.
    timers.after(probe.isSeekable() ? 0 : 100, () => drive(probe.close(), run).catch(() => {}));
  } catch (error) {
    if (hasCode(fromRuntime(error, "open"), "ENXIO")) throw refusal;
    ignoreOsError(error);
  }
}

/** Milliseconds after which an open that has not ended may be waiting for the peer of a FIFO. */
const SLOW_OPEN = 20;

/** Tells `wait` if the path is a FIFO. */
function reportFifo({ path, absolute }: Target, wait: Wait): void {
  if (!mayRead(absolute)) return;
  nodeFs().stat(
    absolute,
    { bigint: false },
    (error, stats) => !error && stats.isFIFO() && wait.onStream?.(path),
  );
}

export const portableSystem: System = {
  *open(target, flags, wait): Routine<Descriptor> {
    if (target.absolute === "") throw new IoError("ENOENT", { syscall: "open", path: "" });
    const extra = directFlag(target, flags);
    const stopTimer = wait.onStream && timers.after(SLOW_OPEN, () => reportFifo(target, wait));
    try {
      // A blocking open leaves no thread behind, so it may wait for the peer.
      if (wait.limited) {
        yield* either(
          (run) => wait.race(drive(refuseFifo(target, flags, run), run), () => {}),
          () => {},
        );
      }
      const opening = runtime.files.open(target.absolute, flags, extra);
      return new PortableDescriptor(
        yield* within(wait, opening, (late) => late.close()),
        target,
        flags,
      );
    } catch (error) {
      throw fromRuntime(error, "open", target.path);
    } finally {
      stopTimer?.();
    }
  },
  openDirectory: (absolute, context) => openPortableDirectory(absolute, context, portableSystem),
  paths: (follow) => new RuntimePaths(portableSystem, follow),
  realPath: runtimeRealPath,
  serve(name) {
    throw needsFfi("listenPipe", "serving a pipe", name);
  },
  pipe() {
    throw needsFfi("pipe", "making a pipe");
  },
  adopt() {
    throw needsFfi("Handle.from", "adopting a descriptor");
  },
  stdio: (index) =>
    new PortableDescriptor(runtime.files.stdio(index), undefined, {
      read: index === 0,
      write: index > 0,
    }),
};
