import { errnoOf } from "../base/error_codes.ts";
import { countJob } from "../os/linux/resources.ts";
import type { Driver, Report, Request } from "./backend.ts";

/** The `slot` of a transfer that was given up, and that the runtime may still be waiting on. */
const ABANDONED = -1;

/**
 * Runs reads, writes and syncs with the runtime's own asynchronous API, which cannot cancel them. Without
 * FFI it is the only driver. With FFI, it is used only on Bun and Node outside Windows, and only until
 * the library's own pool of threads is running.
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

  /**
   * Gives up on a transfer on a stream, which could wait for its peer for ever. Only `close` asks for that:
   * the engine refuses a timeout, a signal and `cancel` on such a stream.
   */
  cancel(request: Request): void {
    if (request.descriptor.traits.cancellable || request.slot === ABANDONED) return;
    request.slot = ABANDONED;
    request.inexact = request.kind === "write";
    this.#report(request, -errnoOf("ECANCELED"));
  }

  reap(): void {}

  close(): void {}
}
