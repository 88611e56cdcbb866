/** POSIX AIO. glibc runs it on threads of its own, and macOS and FreeBSD in the kernel. */
import { errnoOf, isError } from "../base/error_codes.ts";
import { C_LIBRARY, os } from "../base/platform.ts";
import { set64 } from "../base/struct.ts";
import { DECLINED, OWN_POSITION } from "../os/descriptor.ts";
import { countJob } from "../os/linux/resources.ts";
import { Jobs } from "../os/pool/jobs.ts";
import { nativePages, type Pages } from "../os/pages.ts";
import { checked, optionalLibrary } from "../os/abi/libc.ts";
import { bind, dlopen, type Library } from "../runtime/ffi.ts";
import { sleep } from "../runtime/timers.ts";
import type { Backend, BackendOptions, Driver, Report, Request } from "./backend.ts";
import { posixBackend, requireLibc } from "./posix_backend.ts";
import type { PosixWaker } from "./posix_waker.ts";

/** The offsets in each system's `struct aiocb`, and the constants that go with it. */
export const AIOCB = {
  linux: {
    layout: {
      sizeof: 168,
      aio_fildes: 0,
      aio_reqprio: 8,
      aio_buf: 16,
      aio_nbytes: 24,
      aio_offset: 128,
      "aio_sigevent.sigev_notify": 44,
    },
    constants: { SIGEV_NONE: 1, O_SYNC: 0o4010000, O_DSYNC: 0o10000 },
  },
  darwin: {
    layout: {
      sizeof: 80,
      aio_fildes: 0,
      aio_reqprio: 32,
      aio_buf: 16,
      aio_nbytes: 24,
      aio_offset: 8,
      "aio_sigevent.sigev_notify": 40,
    },
    constants: { SIGEV_NONE: 0, O_SYNC: 0x80, O_DSYNC: 0x400000 },
  },
  freebsd: {
    layout: {
      sizeof: 160,
      aio_fildes: 0,
      aio_reqprio: 52,
      aio_buf: 16,
      aio_nbytes: 24,
      aio_offset: 8,
      "aio_sigevent.sigev_notify": 80,
    },
    constants: { SIGEV_NONE: 0, O_SYNC: 0x80, O_DSYNC: 0x1000000 },
  },
} as const;

const SYMBOLS = {
  aio_read: [["i64"], "i32"],
  aio_write: [["i64"], "i32"],
  aio_fsync: [["i32", "i64"], "i32"],
  aio_error: [["i64"], "i32"],
  aio_return: [["i64"], "i32"],
  aio_cancel: [["i32", "i64"], "i32"],
} as const;

/** The functions, and the library that has them. */
export interface AioLibrary {
  path: string;
  symbols: Library<typeof SYMBOLS>;
}

export function loadAio(): AioLibrary {
  try {
    bind(C_LIBRARY, "aio_read", SYMBOLS.aio_read);
    return { path: C_LIBRARY, symbols: dlopen(C_LIBRARY, SYMBOLS) };
  } catch {
    // Before glibc 2.34 they are in librt.
    const library = optionalLibrary("librt.so.1", SYMBOLS);
    if (!library) throw new Error("the C library has no aio_read");
    return library;
  }
}

/** The number of control blocks. */
const CAPACITY = 512;
/** `aio_suspend` watches a fixed list, so it returns this often to take in newer requests. */
const SUSPEND_NANOSECONDS = 2_000_000;
/** macOS refuses a longer list. */
const LONGEST_LIST = 16;

const { layout: BLOCK, constants } = AIOCB[os as keyof typeof AIOCB] ?? AIOCB.linux;
// The control blocks are followed by the list for aio_suspend, and its timeout.
const LIST = CAPACITY * BLOCK.sizeof;
const TIMEOUT = LIST + LONGEST_LIST * 8;

function isGlibc(): boolean {
  try {
    return Boolean(bind(C_LIBRARY, "gnu_get_libc_version", [[], "i64"]));
  } catch {
    return false;
  }
}

/** What the engine is told of a request that was not accepted. */
function outcomeOfRefusal(failure: number): number {
  // An older glibc refuses aio_fsync on a read-only descriptor, and FreeBSD AIO on some file systems.
  const elsewhere = isError(failure, "ENOSYS", "ENOTSUP", "EBADF");
  return elsewhere ? DECLINED : failure;
}

class PosixAioDriver implements Driver {
  readonly needsEventLoop = false;
  readonly #aio: AioLibrary;
  readonly #report: Report;
  readonly #waker: PosixWaker;
  readonly #watcher: Jobs;
  /**
   * glibc never runs the rest of a descriptor's requests if the first is cancelled before a thread
   * has it, so there all are cancelled. musl's `aio_cancel` blocks until the request has ended.
   */
  readonly #cancels = os !== "linux" ? "one" : isGlibc() ? "all" : "none";
  readonly #memory: Pages = nativePages.allocate(TIMEOUT + 16);
  readonly #view = new DataView(this.#memory.bytes.buffer);
  readonly #pending = new Set<Request>();
  /** Those that `aio_cancel` may have ended. Any other ECANCELED is the file system's own error. */
  readonly #cancelled = new Set<Request>();
  readonly #free: number[] = Array.from({ length: CAPACITY }, (_, index) => CAPACITY - 1 - index);
  /** While a thread is in `aio_suspend`: the blocks in its list, and those of them that have finished. */
  #watched: { slots: number[]; finished: number[] } | null = null;

  constructor(aio: AioLibrary, waker: PosixWaker, report: Report) {
    this.#aio = aio;
    this.#report = report;
    this.#watcher = new Jobs(waker.wakeCall);
    this.#waker = waker;
    set64(this.#view, TIMEOUT + 8, SUSPEND_NANOSECONDS);
  }

  start(request: Request): boolean {
    const { kind } = request;
    const moves = kind === "read" || kind === "write";
    // On macOS only F_FULLFSYNC reaches the disk.
    if (!moves && (os === "darwin" || (kind !== "sync" && kind !== "datasync"))) return false;
    // A transfer that waits for a peer could never be cancelled.
    const { isFile, native } = request.descriptor.traits;
    if (!isFile || (moves && request.position === OWN_POSITION)) return false;
    if (this.#free.length === 0) {
      this.#report(request, -errnoOf("EAGAIN"));
      return true;
    }
    const slot = request.slot = this.#free.pop()!;
    const at = slot * BLOCK.sizeof;
    this.#memory.bytes.fill(0, at, at + BLOCK.sizeof);
    this.#view.setInt32(at + BLOCK.aio_fildes, native as number, true);
    this.#view.setInt32(at + BLOCK["aio_sigevent.sigev_notify"], constants.SIGEV_NONE, true);
    if (moves) {
      this.#view.setInt32(at + BLOCK.aio_reqprio, Math.max(request.priority, 0), true);
      set64(this.#view, at + BLOCK.aio_buf, request.address);
      set64(this.#view, at + BLOCK.aio_nbytes, request.size);
      set64(this.#view, at + BLOCK.aio_offset, request.position);
    }
    const { symbols } = this.#aio;
    const block = this.#addressOf(slot);
    countJob(1);
    const result = checked(
      moves
        ? (kind === "read" ? symbols.aio_read(block) : symbols.aio_write(block))
        : symbols.aio_fsync(kind === "sync" ? constants.O_SYNC : constants.O_DSYNC, block),
    );
    if (result === 0) this.#pending.add(request);
    else {
      this.#free.push(slot);
      countJob(-1);
      this.#report(request, outcomeOfRefusal(result));
    }
    return true;
  }

  /** Whatever `aio_cancel` says, `AIO_NOTCANCELED` included, only `aio_error` tells how it ended. */
  cancel(request: Request): void {
    if (this.#cancels === "none" || !this.#pending.has(request)) return;
    for (const other of this.#pending) {
      if (other.descriptor === request.descriptor) this.#cancelled.add(other);
    }
    this.#aio.symbols.aio_cancel(
      request.descriptor.traits.native as number,
      this.#cancels === "all" ? 0 : this.#addressOf(request.slot),
    );
  }

  reap(): void {
    this.#watcher.collect();
    const { symbols } = this.#aio;
    for (const request of this.#pending) {
      const block = this.#addressOf(request.slot);
      const error = Math.abs(checked(symbols.aio_error(block)));
      if (error === errnoOf("EINPROGRESS")) continue;
      const count = symbols.aio_return(block);
      this.#pending.delete(request);
      countJob(-1);
      (this.#watched?.slots.includes(request.slot) ? this.#watched.finished : this.#free).push(
        request.slot,
      );
      // `aio_cancel` may have ended other requests on the descriptor too. All are reported as EAGAIN: the
      // engine ends the one that it asked to cancel, and starts the others again.
      const notRun = this.#cancelled.delete(request) && error === errnoOf("ECANCELED");
      // ENOSYS, ENOTSUP and EBADF can come from `aio_error` too, and the next driver then takes the request.
      // A write to a remote file is not passed on, since it may have had an effect.
      const repeatable = request.kind === "read" || request.descriptor.traits.local;
      const failure = notRun ? -errnoOf("EAGAIN") : repeatable ? outcomeOfRefusal(-error) : -error;
      this.#report(request, error === 0 ? count : failure);
    }
    if (this.#pending.size > 0 && !this.#watched) this.#watch();
  }

  /** Has a thread wait for the oldest requests, and wakes the engine. */
  #watch(): void {
    const watched = this.#watched = { slots: [] as number[], finished: [] as number[] };
    for (const { slot } of this.#pending) {
      set64(this.#view, LIST + watched.slots.length * 8, this.#addressOf(slot));
      if (watched.slots.push(slot) === LONGEST_LIST) break;
    }
    const { address } = this.#memory;
    this.#watcher.run({
      batch: [[{
        library: this.#aio.path,
        name: "aio_suspend",
        args: [address + LIST, watched.slots.length, address + TIMEOUT],
        endless: true,
      }]],
      done: ([result]) => {
        // No thread could run `aio_suspend`, so the engine is woken at once and polls `aio_error` itself.
        if (isError(result, "ENOMEM", "ENOSYS")) this.#waker.wake();
        this.#free.push(...watched.finished);
        this.#watched = null;
      },
    });
  }

  #addressOf(slot: number): number {
    return this.#memory.address + slot * BLOCK.sizeof;
  }

  async close(): Promise<void> {
    for (this.reap(); this.#watched; this.reap()) {
      await sleep(1);
    }
    this.#watcher.close();
    nativePages.free(this.#memory);
  }
}

/** Throws if the system lacks AIO, as a FreeBSD kernel that was built without it does. */
function tryAio({ symbols }: AioLibrary): void {
  if (checked(symbols.aio_cancel(-1, 0)) === -errnoOf("ENOSYS")) {
    throw new Error("aio_cancel failed with ENOSYS: the kernel needs AIO support");
  }
}

/** A test passes `library` to replace the system's own AIO functions. */
export function createPosixAio({ report }: BackendOptions, library?: AioLibrary): Backend {
  requireLibc(["linux", "darwin", "freebsd"]);
  const aio = library ?? loadAio();
  tryAio(aio);
  const traits = { name: "posix-aio", inline: true } as const;
  return posixBackend(report, traits, (waker) => new PosixAioDriver(aio, waker, report));
}
