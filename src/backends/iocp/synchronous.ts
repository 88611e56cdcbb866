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
    // Calls on such a handle take turns, so a read that waits makes way for a write, and starts again.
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
      // The engine tells a cancellation from making way.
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
    // A stream's job is about to get a thread of its own, and the bytes may be there already.
    if (request.descriptor.traits.isFile && this.#pool.withdraw(job)) {
      job.done([-ERROR.OPERATION_ABORTED]);
    } else this.#interrupt(job);
  }

  /** Only a call that is waiting can be interrupted, so even a timeout of 0 gets its one try. */
  #interrupt(job: Job): void {
    if (this.#interrupted.has(job)) return;
    this.#interrupted.add(job);
    this.#port.polled++;
    // The next sleep has to be a short one.
    this.#port.disarm();
  }

  reap(): void {
    for (const job of this.#interrupted) this.#pool.withThreadOf(job, cancelCallOf);
  }

  close(): void {
    this.#store.close();
  }
}
