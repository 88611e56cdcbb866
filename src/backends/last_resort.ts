import { callSync, type NativeCall } from "../ffi/native_call.ts";
import { canStartWorker } from "../ffi/offload.ts";
import { countJob } from "../os/posix/estate.ts";
import type { Report, Request } from "./backend.ts";
import { WorkerDriver } from "./workers.ts";

/** Workers, or else this thread while the process is too short of descriptors to start one. */
export class LastResortDriver extends WorkerDriver {
  readonly #report: Report;

  constructor(doorbell: NativeCall, report: Report) {
    super(doorbell, (request, result) => {
      countJob(-1);
      report(request, result);
    });
    this.#report = report;
  }

  override start(request: Request): boolean {
    const { kind } = request;
    if (kind === "custom" || kind === "readable" || kind === "writable") return false;
    if (!canStartWorker()) {
      const call = request.call ?? request.descriptor.transferCall(request)!;
      if (!call.endless) {
        this.#report(request, callSync(call));
        return true;
      }
    }
    countJob(1);
    return super.start(request);
  }
}
