import { errnoOf, isError } from "../../base/error_codes.ts";
import { set64 } from "../../base/struct.ts";
import { DECLINED, OWN_POSITION } from "../../os/descriptor.ts";
import { requireCalls } from "../../os/linux/seccomp.ts";
import { Threads } from "../../os/pool/threads.ts";
import { PackedBatch } from "../../os/calls/packed_batch.ts";
import { ABI, ioPriority } from "../../os/abi/posix_abi.ts";
import type { Backend, BackendOptions, Driver, Report, Request } from "../backend.ts";
import { posixBackend, requireLibc } from "../posix_backend.ts";
import type { PosixWaker } from "../posix_waker.ts";
import { Slab } from "../slab.ts";
import { type Binding, chooseBinding } from "./binding.ts";
import { Ring } from "./ring.ts";
import { IORING, IOSQE, OP, SQE } from "./uring_abi.ts";

/** The kernel copies cached data on the submitting thread, so a larger transfer is sent to its workers. */
const LARGEST_AT_SUBMISSION = 256 * 1024;

/** The `user_data` of an ASYNC_CANCEL entry. Its completion is ignored, as the target gets one of its own. */
const NO_REQUEST = -1;

/**
 * Flags that are cleared in a caller's own entry: they would link it to the library's, or hide its
 * completion.
 */
const FORBIDDEN_FLAGS = IOSQE.IO_DRAIN | IOSQE.IO_LINK | IOSQE.IO_HARDLINK | IOSQE.CQE_SKIP_SUCCESS;

/**
 * For each C function that has an opcode, the members of the entry that its arguments go to. The ring
 * makes these calls until the pool of threads is running, which is faster at them. `close` is left out:
 * the ring answers before it has let go of the file, and running that file could then give ETXTBSY.
 */
const CALLS: Record<string, [opcode: number, ...members: (keyof typeof SQE)[]]> = {
  openat: [OP.OPENAT, "fd", "addr", "rw_flags", "len"],
  openat2: [OP.OPENAT2, "fd", "addr", "off", "len"],
  ftruncate: [OP.FTRUNCATE, "fd", "off"],
  fallocate: [OP.FALLOCATE, "fd", "len", "off", "addr"],
  mkdirat: [OP.MKDIRAT, "fd", "addr", "len"],
  unlinkat: [OP.UNLINKAT, "fd", "addr", "rw_flags"],
  symlinkat: [OP.SYMLINKAT, "addr", "fd", "off"],
  linkat: [OP.LINKAT, "fd", "addr", "len", "off", "rw_flags"],
  renameat: [OP.RENAMEAT, "fd", "addr", "len", "off"],
};

/** Whether another driver should take a request that has failed in this way. */
function needsAnotherDriver({ kind, descriptor }: Request, result: number): boolean {
  // POLL_ADD fails with EINVAL when a terminal's mode changes. epoll does not, so it takes over a failed
  // wait.
  if (kind === "readable" || kind === "writable") return true;
  // A filter on the ring can deny an open by its flags, with EACCES. A thread gets the file's own answer.
  if (kind === "batch" && result === -errnoOf("EACCES")) return true;
  // The kernel gives ECANCELED unasked when it cannot start a worker, and older ones give EAGAIN for ever on
  // a file that is O_NONBLOCK. If the engine did ask to cancel, it does not pass the request on.
  if (result !== -errnoOf("ECANCELED") && result !== -errnoOf("EAGAIN")) return false;
  // A FUSE or network file system can give the same errors after the call has had its effect, so a write or a
  // sync there is not repeated.
  if (kind === "batch") return result === -errnoOf("ECANCELED");
  return kind === "read" || descriptor.traits.local || !descriptor.traits.isFile;
}

class RingDriver implements Driver {
  readonly needsEventLoop = false;
  readonly #ring: Ring;
  readonly #waker: PosixWaker;
  readonly #report: Report;
  readonly #requests = new Slab();
  /** The high half of each slot's `user_data`, so that a late cancellation misses the slot's next use. */
  readonly #generations: number[] = [];
  #generation = 0;
  /** Requests whose cancellation has yet to find room in the ring. */
  readonly #toCancel: Request[] = [];
  /**
   * By slot, the first result of a caller's multishot entry (IORING_CQE_F_MORE). The entry is then
   * cancelled, and this result is reported at its last completion.
   */
  readonly #firstResults = new Map<number, number>();
  /** The arguments of each call in flight, by its slot. The kernel copies them at submission. */
  readonly #arguments: (PackedBatch | null)[] = [];
  readonly #reads: boolean;
  readonly #writes: boolean;
  readonly #cancels: boolean;

  constructor(ring: Ring, waker: PosixWaker, report: Report) {
    this.#ring = ring;
    this.#waker = waker;
    this.#report = report;
    this.#reads = ring.supports(OP.READ);
    this.#writes = ring.supports(OP.WRITE);
    this.#cancels = ring.supports(OP.ASYNC_CANCEL);
  }

  start(request: Request): boolean {
    const { kind } = request;
    if (kind === "read" || kind === "write") return this.#startTransfer(request);
    if (kind === "custom") return this.#startCustom(request);
    if (kind === "batch") return this.#startCall(request);
    const polls = kind === "readable" || kind === "writable";
    const opcode = polls ? OP.POLL_ADD : OP.FSYNC;
    if (!this.#ring.supports(opcode) || (polls && !this.#cancels)) return false;
    const at = this.#entry(request, opcode);
    if (at < 0) return true;
    const flags = polls
      ? (kind === "readable" ? ABI.POLLIN : ABI.POLLOUT)
      : kind === "sync"
      ? 0
      : IORING.FSYNC_DATASYNC;
    this.#ring.sqes.setInt32(at + SQE.fd, request.descriptor.traits.native as number, true);
    this.#ring.sqes.setUint32(at + SQE.rw_flags, flags, true);
    return true;
  }

  #startTransfer(request: Request): boolean {
    const { traits } = request.descriptor;
    const read = request.kind === "read";
    // FUSE turns a short asynchronous write into EIO, and loses its count.
    if (read ? !this.#reads : !this.#writes || (traits.isFile && !traits.local)) return false;
    // The ring does not lock a file's own position, so another writer's bytes could be overwritten.
    if (request.position === OWN_POSITION && traits.isFile && (read || !traits.append)) {
      return false;
    }
    const at = this.#entry(request, read ? OP.READ : OP.WRITE);
    if (at < 0) return true;
    const { sqes } = this.#ring;
    // A FUSE file system or a device can block even the kernel's non-blocking first try.
    const mayBlock = !traits.local || (!traits.direct && request.size > LARGEST_AT_SUBMISSION);
    if (mayBlock) sqes.setUint8(at + SQE.flags, IOSQE.ASYNC);
    sqes.setUint16(at + SQE.ioprio, ioPriority(request.priority), true);
    sqes.setInt32(at + SQE.fd, traits.native as number, true);
    set64(sqes, at + SQE.off, request.position);
    set64(sqes, at + SQE.addr, request.address);
    sqes.setUint32(at + SQE.len, request.size, true);
    return true;
  }

  #startCall(request: Request): boolean {
    const batch = request.batch!;
    const { name } = batch[0][0];
    if (batch.length > 1 || batch[0].length > 1 || !Object.hasOwn(CALLS, name)) return false;
    const [opcode, ...members] = CALLS[name];
    if (!this.#ring.supports(opcode) || Threads.ready()) return false;
    const packed = new PackedBatch(batch);
    if (this.#ring.full) this.reap();
    if (this.#ring.full || !packed.packPrivately()) return false;
    const at = this.#entry(request, opcode);
    const { sqes } = this.#ring;
    this.#arguments[request.slot] = packed;
    sqes.setUint8(at + SQE.flags, IOSQE.ASYNC);
    for (const [index, member] of members.entries()) {
      const value = packed.argument(index);
      if (member === "off" || member === "addr") set64(sqes, at + SQE[member], value);
      else sqes.setInt32(at + SQE[member], Number(value), true);
    }
    return true;
  }

  /** The caller fills a copy, so that its code never runs while the ring is half written. */
  #startCustom(request: Request): boolean {
    const control = new Uint8Array(SQE.sizeof);
    if (!request.invoke(control)) this.#report(request, 0);
    else {
      const at = this.#entry(request, control[SQE.opcode]);
      if (at < 0) return true;
      control[SQE.flags] &= ~FORBIDDEN_FLAGS;
      const entry = new Uint8Array(this.#ring.sqes.buffer, at, SQE.sizeof);
      control.set(entry.subarray(SQE.user_data, SQE.user_data + 8), SQE.user_data);
      entry.set(control);
    }
    return true;
  }

  /** Begins the request's entry and gives its offset, or reports that there is no room and gives -1. */
  #entry(request: Request, opcode: number): number {
    const ring = this.#ring;
    if (ring.full) this.reap();
    if (ring.full) {
      this.#report(request, -errnoOf("EAGAIN"));
      return -1;
    }
    const at = ring.next();
    const slot = this.#requests.add(request);
    this.#generations[slot] = this.#generation = (this.#generation + 1) & 0x3fffffff;
    ring.sqes.setUint8(at + SQE.opcode, opcode);
    ring.sqes.setInt32(at + SQE.user_data, slot, true);
    ring.sqes.setInt32(at + SQE.user_data + 4, this.#generation, true);
    return at;
  }

  cancel(request: Request): void {
    if (this.#cancels) this.#toCancel.push(request);
  }

  #queueCancellations(): void {
    const ring = this.#ring;
    while (this.#toCancel.length > 0 && !ring.full) {
      const request = this.#toCancel.pop()!;
      if (!this.#requests.has(request)) continue;
      const at = ring.next();
      ring.sqes.setUint8(at + SQE.opcode, OP.ASYNC_CANCEL);
      ring.sqes.setInt32(at + SQE.addr, request.slot, true);
      ring.sqes.setInt32(at + SQE.addr + 4, this.#generations[request.slot], true);
      ring.sqes.setInt32(at + SQE.user_data, NO_REQUEST, true);
    }
  }

  reap(): void {
    const ring = this.#ring;
    for (;;) {
      if (this.#toCancel.length > 0) this.#queueCancellations();
      const failure = ring.enter();
      const overflowed = ring.drain(this.#onCompletion);
      if (failure < 0) return this.#recover(failure);
      if (!overflowed && ring.unsubmitted === 0 && this.#toCancel.length === 0) return;
    }
  }

  /**
   * Handles a failure of `io_uring_enter`. After a passing one, such as EAGAIN, the engine is woken to try
   * again. After any other, the entries are taken back and passed to the next driver.
   */
  #recover(failure: number): void {
    if (isError(failure, "EAGAIN", "EBUSY", "EINTR", "ENOMEM")) {
      return this.#waker.wake();
    }
    for (const slot of this.#ring.withdraw()) {
      if (slot === NO_REQUEST) continue;
      const request = this.#requests.take(slot);
      this.#arguments[slot] = null;
      this.#report(request, request.kind === "custom" ? failure : DECLINED);
    }
  }

  readonly #onCompletion = (slot: number, result: number, flags: number): void => {
    if (slot === NO_REQUEST) return;
    if (flags & IORING.CQE_F_MORE) {
      if (this.#firstResults.has(slot)) return;
      this.#firstResults.set(slot, result);
      return this.cancel(this.#requests.at(slot));
    }
    if (this.#firstResults.size > 0) {
      result = this.#firstResults.get(slot) ?? result;
      this.#firstResults.delete(slot);
    }
    const request = this.#requests.take(slot);
    const declined = result < 0 && request.kind !== "custom" && needsAnotherDriver(request, result);
    if (request.kind === "batch") {
      [this.#arguments[slot], request.results, result] = [null, [result], 0];
    }
    this.#report(request, declined ? DECLINED : result);
  };

  close(): void {
    this.#ring.close();
  }
}

/** A test passes `standIn` to replace the three io_uring system calls. */
export function createIoUring(options: BackendOptions, standIn?: Binding): Backend {
  requireLibc(["linux"]);
  requireCalls("io_uring_setup", "io_uring_enter", "io_uring_register");
  const { report } = options;
  const binding = standIn ?? chooseBinding(options.binding);
  const traits = {
    name: "io_uring",
    inline: true,
    binding: binding.name,
    waitsForStreams: true,
  } as const;
  return posixBackend(
    report,
    traits,
    (waker) => new RingDriver(new Ring(binding, waker.fd), waker, report),
  );
}
