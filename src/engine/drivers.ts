/** Offers each step to the back end's drivers in order, and queues the results that they report. */
import type { Backend, Report, Request } from "../backends/backend.ts";
import { Fifo } from "../base/fifo.ts";
import { invariant } from "../base/invariant.ts";
import type { Operation } from "./operation.ts";

export class Drivers {
  readonly backend: Backend;
  /** Operations whose `result` is in. */
  readonly reported = new Fifo<Operation>();
  /** How many operations will complete through the waker. */
  awaited = 0;
  /** How many of those are a `sync` or a `datasync`. */
  flushing = 0;
  /** How much of the queue depth is in use, and how much of that only the event loop can free. */
  depth = 0;
  depthOnLoop = 0;
  readonly #onLateReport: (others: number) => void;

  /**
   * `onLateReport` is called for a result that arrives through the event loop, and not from `reap`. It
   * is told how many other operations on files will end that way.
   */
  constructor(makeBackend: (report: Report) => Backend, onLateReport: (others: number) => void) {
    this.#onLateReport = onLateReport;
    this.backend = makeBackend(this.#report);
  }

  /** Hands the step to the first driver, from `index` on, that takes it, and says whether one did. */
  offer(operation: Operation, index: number): boolean {
    const { drivers } = this.backend;
    for (; index < drivers.length; index++) {
      // It is counted first, because a driver may report it, or run the caller's code, before it returns.
      operation.driverIndex = index;
      operation.driver = drivers[index];
      this.#count(operation, 1);
      let taken = false;
      try {
        taken = drivers[index].start(operation);
      } finally {
        if (!taken) this.#count(operation, -1);
      }
      if (!taken) continue;
      if (operation.stopped) operation.driver?.cancel(operation);
      return true;
    }
    return false;
  }

  reap(): void {
    if (this.awaited === 0) return;
    for (const driver of this.backend.drivers) driver.reap();
  }

  /** Nothing may be in flight. */
  async close(): Promise<void> {
    const { waker, drivers } = this.backend;
    waker.disarm();
    await Promise.all(drivers.map((driver) => driver.close()));
    await waker.close();
  }

  #count(operation: Operation, change: 1 | -1): void {
    const onLoop = operation.driver!.needsEventLoop;
    if (!onLoop) {
      this.awaited += change;
      if (operation.type === "sync" || operation.type === "datasync") this.flushing += change;
    }
    if (operation.usesDepth) {
      this.depth += change;
      if (onLoop) this.depthOnLoop += change;
    }
    if (change < 0) operation.driver = null;
  }

  readonly #report = (request: Request, result: number): void => {
    const operation = request as Operation;
    invariant(operation.driver !== null, "a driver reported a request that it did not hold");
    const late = operation.driver.needsEventLoop;
    this.#count(operation, -1);
    if (late) this.#onLateReport(this.depthOnLoop);
    operation.result = result;
    this.reported.push(operation);
  };
}
