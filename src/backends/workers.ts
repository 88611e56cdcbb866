import { errnoOf } from "../base/error_codes.ts";
import type { Batch } from "../os/calls/chain.ts";
import { countJob } from "../os/linux/resources.ts";
import type { NativeCall } from "../os/calls/native_call.ts";
import { type Job, Jobs } from "../os/pool/jobs.ts";
import type { Driver, Report, Request } from "./backend.ts";

/** The last driver of every back end that has FFI: it makes blocking C calls on the pool of threads. */
export class WorkerDriver implements Driver {
  readonly needsEventLoop = false;
  /** Other drivers may run jobs on it too. This one collects them all. */
  readonly pool: Jobs;
  readonly #report: Report;

  constructor(wakeCall: NativeCall, report: Report) {
    this.pool = new Jobs(wakeCall);
    this.#report = report;
  }

  start(request: Request): boolean {
    const { kind } = request;
    if (kind === "custom" || kind === "readable" || kind === "writable") return false;
    const call = kind === "batch" ? null : request.descriptor.transferCall(request);
    if (kind !== "batch" && call === null) return false;
    this.#run(request, request.batch ?? [[call!]]);
    return true;
  }

  #run(request: Request, batch: Batch): void {
    const done = (results: number[]): void => {
      countJob(-1);
      request.job = null;
      const fallback = batch[0][0].fallback?.(results[0]);
      if (fallback) return this.#run(request, [[fallback]]);
      request.results = results;
      this.#report(request, request.kind === "batch" ? 0 : results[0]);
    };
    countJob(1);
    this.pool.run(request.job = { batch, done });
  }

  cancel(request: Request): void {
    const job: Job | null = request.job;
    if (job && this.pool.withdraw(job)) job.done([-errnoOf("ECANCELED")]);
  }

  reap(): void {
    this.pool.collect();
  }

  close(): void {
    this.pool.close();
  }
}
