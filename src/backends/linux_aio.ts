/** The kernel's older asynchronous interface, which is asynchronous only for direct files. */
import { codeOf, errnoOf } from "../base/error_codes.ts";
import { get64, set64 } from "../base/struct.ts";
import { DECLINED, type Descriptor, OWN_POSITION } from "../os/descriptor.ts";
import { Resource, track, trackedPages, untrack } from "../os/linux/resources.ts";
import { requireCalls } from "../os/linux/seccomp.ts";
import { callSync } from "../os/calls/native_call.ts";
import { offload } from "../os/pool/offload.ts";
import type { Pages } from "../os/pages.ts";
import { syscall } from "../os/abi/libc.ts";
import { ioPriority, LINUX, SYS } from "../os/abi/posix_abi.ts";
import { addressOf } from "../runtime/ffi.ts";
import type { Backend, BackendOptions, Driver, Report, Request } from "./backend.ts";
import { posixBackend, requireLibc } from "./posix_backend.ts";
import { Slab } from "./slab.ts";

/** From <linux/aio_abi.h>. Layouts give each member's offset in bytes. */
export const IOCB = {
  sizeof: 64,
  aio_data: 0,
  aio_rw_flags: 12,
  aio_lio_opcode: 16,
  aio_reqprio: 18,
  aio_fildes: 20,
  aio_buf: 24,
  aio_nbytes: 32,
  aio_offset: 40,
  aio_flags: 56,
  aio_resfd: 60,
} as const;
export const IO_EVENT = { sizeof: 32, data: 0, res: 16 } as const;
/** The `IOCB_*` constants. */
export const AIO = {
  CMD_PREAD: 0,
  CMD_PWRITE: 1,
  CMD_FSYNC: 2,
  CMD_FDSYNC: 3,
  FLAG_RESFD: 1,
  FLAG_IOPRIO: 2,
} as const;

/** A context's size counts against fs.aio-max-nr, which the whole machine shares. */
const LARGEST_CONTEXT = 1024;
const BATCH = 64;

// One block of memory holds a batch of control blocks, pointers to them, events and a zero timeout.
const POINTERS = BATCH * IOCB.sizeof;
const EVENTS = POINTERS + BATCH * 8;
const NO_WAIT = EVENTS + BATCH * IO_EVENT.sizeof;

function refusal(call: string, result: number): Error {
  const code = codeOf(-result);
  const remedy = code === "EAGAIN"
    ? "the system's AIO contexts are used up, so raise fs.aio-max-nr"
    : "the kernel and any seccomp profile must allow AIO";
  return new Error(`${call} failed with ${code}: ${remedy}`);
}

/**
 * Checks that no seccomp filter refuses the AIO calls. Each is made with no valid arguments, so if it
 * reaches the kernel it gives EINVAL, or EFAULT for `io_setup`.
 */
function requireAio(): void {
  for (const call of ["io_submit", "io_getevents", "io_setup"] as const) {
    const result = syscall(SYS[call]);
    if (result !== -errnoOf(call === "io_setup" ? "EFAULT" : "EINVAL")) throw refusal(call, result);
  }
}

function setUpContext(size: number): bigint {
  const context = new BigUint64Array(new ArrayBuffer(8));
  const result = syscall(SYS.io_setup, size, addressOf(context));
  if (result < 0) throw refusal("io_setup", result);
  return context[0];
}

/**
 * Whether a transfer that completed with this result must be repeated on a thread. With RWF_NOWAIT, EAGAIN
 * means that it would have blocked, and a stacked file system can give ENOTSUP this late. Linux 5.10 can
 * also give 0 for a direct read that fell back to the page cache.
 */
function needsThread({ kind }: Request, result: number): boolean {
  return (kind === "read" || kind === "write") &&
    (result === 0 || result === -errnoOf("EAGAIN") || result === -errnoOf("ENOTSUP"));
}

class KernelAioDriver implements Driver {
  readonly needsEventLoop = false;
  /** It is made at the first request, since a process that has one takes tens of milliseconds to exit. */
  #context = 0n;
  #tracked = 0;
  readonly #size: number;
  readonly #eventfd: number;
  readonly #report: Report;
  readonly #requests = new Slab();
  readonly #memory: Pages;
  readonly #view: DataView;
  readonly #trial: boolean;
  /** Files for which `io_submit` has refused RWF_NOWAIT with ENOTSUP, as it does on overlayfs. */
  readonly #refused = new WeakSet<Descriptor>();
  #batched = 0;

  constructor(eventfd: number, { report, queueDepth, trial = false, lazy }: BackendOptions) {
    this.#size = Math.min(queueDepth, LARGEST_CONTEXT);
    requireAio();
    if (!lazy) this.#setUp();
    this.#trial = trial;
    this.#eventfd = eventfd;
    this.#report = report;
    this.#memory = trackedPages.allocate(NO_WAIT + 16);
    this.#view = new DataView(this.#memory.bytes.buffer);
    for (let index = 0; index < BATCH; index++) {
      set64(this.#view, POINTERS + index * 8, this.#memory.address + index * IOCB.sizeof);
    }
  }

  #setUp(): void {
    this.#context = setUpContext(this.#size);
    this.#tracked = track(Resource.context, Number(this.#context));
  }

  start(request: Request): boolean {
    const { kind } = request;
    const moves = kind === "read" || kind === "write";
    if (!moves && kind !== "sync" && kind !== "datasync") return false;
    const { traits } = request.descriptor;
    if (moves && (!traits.direct || !traits.local || request.position === OWN_POSITION)) {
      return false;
    }
    if (moves && this.#refused.has(request.descriptor)) return false;
    try {
      if (this.#context === 0n) this.#setUp();
    } catch {
      return false; // The system's contexts are used up, so a thread takes it.
    }
    if (this.#batched === BATCH) this.#submit();
    const view = this.#view;
    const at = this.#batched++ * IOCB.sizeof;
    const opcode = moves
      ? (kind === "read" ? AIO.CMD_PREAD : AIO.CMD_PWRITE)
      : (kind === "sync" ? AIO.CMD_FSYNC : AIO.CMD_FDSYNC);
    const prioritised = moves && request.priority >= 0;
    view.setInt32(at + IOCB.aio_data, this.#requests.add(request), true);
    // Without this flag io_submit blocks on a lock, on uncached metadata, or to extend the file.
    view.setInt32(at + IOCB.aio_rw_flags, moves ? LINUX.RWF_NOWAIT : 0, true);
    view.setUint16(at + IOCB.aio_lio_opcode, opcode, true);
    view.setInt16(at + IOCB.aio_reqprio, prioritised ? ioPriority(request.priority) : 0, true);
    view.setInt32(at + IOCB.aio_fildes, traits.native as number, true);
    set64(view, at + IOCB.aio_buf, moves ? request.address : 0);
    set64(view, at + IOCB.aio_nbytes, moves ? request.size : 0);
    set64(view, at + IOCB.aio_offset, moves ? request.position : 0);
    view.setUint32(at + IOCB.aio_flags, AIO.FLAG_RESFD | (prioritised ? AIO.FLAG_IOPRIO : 0), true);
    view.setInt32(at + IOCB.aio_resfd, this.#eventfd, true);
    return true;
  }

  /**
   * `io_submit` stops at the first control block that it refuses. That request is tried again after EAGAIN,
   * and otherwise goes to the next driver.
   */
  #submit(): void {
    for (let next = 0; next < this.#batched;) {
      const pointers = this.#memory.address + POINTERS + next * 8;
      const taken = syscall(SYS.io_submit, this.#context, this.#batched - next, pointers);
      if (taken > 0) next += taken;
      else {
        const request = this.#requests.take(
          this.#view.getInt32(next++ * IOCB.sizeof + IOCB.aio_data, true),
        );
        const moves = request.kind === "read" || request.kind === "write";
        if (moves && taken === -errnoOf("ENOTSUP")) this.#refused.add(request.descriptor);
        this.#report(request, taken === -errnoOf("EAGAIN") ? taken : DECLINED);
      }
    }
    this.#batched = 0;
  }

  /** No file system implements io_cancel, so a transfer that has reached the kernel runs to its end. */
  cancel(): void {}

  reap(): void {
    if (this.#batched > 0) this.#submit();
    const { address } = this.#memory;
    for (let count = BATCH; count === BATCH && this.#requests.size > 0;) {
      count = syscall(
        SYS.io_getevents,
        this.#context,
        0,
        BATCH,
        address + EVENTS,
        address + NO_WAIT,
      );
      for (let index = 0; index < count; index++) {
        const at = EVENTS + index * IO_EVENT.sizeof;
        const result = get64(this.#view, at + IO_EVENT.res) | 0;
        const request = this.#requests.take(this.#view.getInt32(at + IO_EVENT.data, true));
        this.#report(request, needsThread(request, result) ? DECLINED : result);
      }
    }
  }

  /** io_destroy waits some tens of milliseconds for the kernel, so another thread makes it. */
  async close(): Promise<void> {
    trackedPages.free(this.#memory);
    untrack(this.#tracked);
    if (this.#context === 0n) return;
    const destroy = { name: "io_destroy", number: SYS.io_destroy, args: [this.#context] };
    await (this.#trial ? callSync : offload)(destroy);
  }
}

export function createLinuxAio(options: BackendOptions): Backend {
  requireLibc(["linux"]);
  requireCalls("io_setup", "io_submit", "io_getevents", "io_destroy");
  return posixBackend(
    options.report,
    { name: "linux-aio", inline: true },
    (waker) => new KernelAioDriver(waker.fd, options),
  );
}
