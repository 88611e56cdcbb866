import { errnoOf } from "../../base/error_codes.ts";
import { OWN_POSITION } from "../../os/descriptor.ts";
import type { Job, Jobs } from "../../os/pool/jobs.ts";
import type { WindowsDescriptor } from "../../os/windows/descriptor.ts";
import { kernel32 } from "../../os/abi/kernel32.ts";
import { type Overlapped, OverlappedStore } from "../../os/windows/overlapped.ts";
import { ERROR, WIN } from "../../os/abi/windows_abi.ts";
import type { Driver, Report, Request } from "../backend.ts";
import type { Port } from "./port.ts";

function cancelCallOf(threadId: number): void {
  const thread = kernel32.OpenThread(WIN.THREAD_TERMINATE, 0, threadId);
  if (thread === 0) return;
  kernel32.CancelSynchronousIo(thread);
  kernel32.CloseHandle(thread);
}

/**
 * Transfers on handles that were not opened for overlapped I/O, such as inherited stdio. Each blocks
 * a thread, and is cancelled by interrupting that thread.
 */
export class SynchronousDriver implements Driver {
  readonly needsEventLoop = false;
  readonly #port: Port;
  readonly #pool: Jobs;
  readonly #report: Report;
  readonly #store = new OverlappedStore();
  readonly #free: Overlapped[] = [];
  readonly #jobs = new Map<Request, Job>();
  /** A thread may not have entered its call yet, so it is interrupted until the call has returned. */
  readonly #interrupted = new Set<Job>();

  constructor(port: Port, pool: Jobs, report: Report) {
    this.#port = port;
    this.#pool = pool;
    this.#report = report;
  }

  start(request: Request): boolean {
    const { kind, descriptor } = request;
    if (kind === "read" || kind === "write") this.#transfer(request);
    else if (kind !== "sync" && kind !== "datasync") return false;
    else if (descriptor.transferCall(request) !== null) return false;
    // Flushing a pipe would wait for its reader, and a handle that cannot write has nothing to flush.
    else this.#report(request, descriptor.traits.isFile ? 0 : -ERROR.INVALID_PARAMETER);
    return true;
  }

  #transfer(request: Request): void {
    const { kind, address, size, position } = request;
    const descriptor = request.descriptor as WindowsDescriptor;
    const { isFile } = descriptor.traits;
    const write = kind === "write";
    // Windows runs one call at a time on a synchronous handle, so a write would wait behind a blocked read.
    // That read is interrupted, and is started again after the write.
    if (!isFile && descriptor.blocking > 0) {
      if (!write) return this.#report(request, -errnoOf("EAGAIN"));
      for (const [other, job] of this.#jobs) {
        if (other.descriptor === descriptor) this.#interrupt(job);
      }
    }
    const positioned = position !== OWN_POSITION;
    const block = this.#free.pop() ?? this.#store.make();
    block.prepare(position, 0);
    const done = ([result]: number[]): void => {
      const interrupted = this.#interrupted.delete(job);
      if (interrupted) this.#port.polled--;
      this.#jobs.delete(request);
      this.#free.push(block);
      descriptor.blocking--;
      if (positioned) descriptor.borrowPointer(-1);
      const aborted = result === -ERROR.OPERATION_ABORTED;
      if (aborted && write && job.started) request.inexact = true;
      const outcome = descriptor.resultOf(kind, position, Math.max(-result, 0), block.count);
      // A read that was interrupted with no bytes is reported as EAGAIN. The engine ends it if it had asked
      // to cancel, and otherwise (it made way for a write) starts it again.
      const again = !write && block.count === 0 && aborted && interrupted;
      this.#report(request, again ? -errnoOf("EAGAIN") : outcome);
    };
    const call = block.transferCall(write, descriptor.handle, address, size, positioned);
    const job: Job = { batch: [[{ ...call, endless: !isFile }]], done };
    this.#jobs.set(request, job);
    descriptor.blocking++;
    if (positioned) descriptor.borrowPointer(1);
    this.#pool.run(job);
  }

  cancel(request: Request): void {
    const job = this.#jobs.get(request);
    if (!job) return;
    // Only a file's job is taken back from the queue. A stream's is about to get a thread of its own, and is
    // left to make its one try, since the bytes may be there already.
    if (request.descriptor.traits.isFile && this.#pool.withdraw(job)) {
      job.done([-ERROR.OPERATION_ABORTED]);
    } else this.#interrupt(job);
  }

  /**
   * Has `reap` call `CancelSynchronousIo` until the job ends. That affects only a call that is blocked, so
   * even a timeout of 0 gets the bytes that are there.
   */
  #interrupt(job: Job): void {
    if (this.#interrupted.has(job)) return;
    this.#interrupted.add(job);
    this.#port.polled++;
    // Wake the engine, so that its next sleep is short enough for `reap` to repeat the interruption.
    this.#port.disarm();
  }

  reap(): void {
    for (const job of this.#interrupted) this.#pool.withThreadOf(job, cancelCallOf);
  }

  close(): void {
    this.#store.close();
  }
}
