import { errnoOf } from "../base/error_codes.ts";
import { countJob } from "../os/linux/resources.ts";
import type { Driver, Report, Request } from "./backend.ts";

/** The `slot` of a transfer that was given up, and that the runtime may still be waiting on. */
const ABANDONED = -1;

/**
 * Runs transfers with the runtime's own asynchronous API, which cannot cancel them. With FFI it takes
 * them only while the library's own pool of threads is not running.
 */
export class RuntimePoolDriver implements Driver {
  readonly needsEventLoop = true;
  readonly #report: Report;

  constructor(report: Report) {
    this.#report = report;
  }

  start(request: Request): boolean {
    const { kind } = request;
    const suits = kind === "read" || kind === "write" || kind === "sync" || kind === "datasync";
    if (!suits || request.bypassesLoop) return false;
    request.slot = 0;
    const started = request.descriptor.transferByRuntime(request, (result) => {
      countJob(-1);
      if (request.slot !== ABANDONED) this.#report(request, result);
    });
    if (started) countJob(1);
    return started;
  }

  /** Only `close` gets here with a stream that cannot be cancelled, and it must not wait for a peer. */
  cancel(request: Request): void {
    if (request.descriptor.traits.cancellable || request.slot === ABANDONED) return;
    request.slot = ABANDONED;
    request.inexact = request.kind === "write";
    this.#report(request, -errnoOf("ECANCELED"));
  }

  reap(): void {}

  close(): void {}
}
