/** The back ends of Windows. Both wait on a completion port, so that streams time out and cancel. */
import { arch, os } from "../../base/platform.ts";
import { nativePages } from "../../os/pages.ts";
import { windowsSystem } from "../../os/windows/system.ts";
import { loadKernel32 } from "../../os/windows/win32_calls.ts";
import { runtime } from "../../runtime/current.ts";
import type { Backend, BackendOptions, Report } from "../backend.ts";
import { RuntimePoolDriver } from "../runtime_pool.ts";
import { WorkerDriver } from "../workers.ts";
import { ConsoleDriver } from "./console.ts";
import { OverlappedDriver } from "./driver.ts";
import { Port } from "./port.ts";
import { SynchronousDriver } from "./synchronous.ts";

/** Throws the reason why kernel32 cannot be used, if there is one. */
export function requireKernel32(): void {
  if (os !== "windows") throw new Error("it runs only on windows");
  const ffiRefusal = runtime.ffi.refusal();
  if (ffiRefusal !== null) throw new Error(ffiRefusal);
  if (arch !== "x86_64" && arch !== "aarch64") {
    throw new Error(`the C layouts of ${os} on ${arch} are not known`);
  }
  loadKernel32();
}

export function windowsBackend(name: "iocp" | "threads", report: Report): Backend {
  const port = new Port();
  const workers = new WorkerDriver(port.wakeCall, report);
  return {
    name,
    // The first driver's `reap` empties the port, including the packets by which threads announce their jobs.
    // So `workers` must reap after it, or a job that ends in between would lose its wake-up.
    drivers: [
      new OverlappedDriver(port, workers.pool, report, name === "threads"),
      new ConsoleDriver(port, report),
      new SynchronousDriver(port, workers.pool, report),
      new RuntimePoolDriver(report),
      workers,
    ],
    waker: port,
    system: windowsSystem,
    pages: nativePages,
    hasFfi: true,
    inline: name === "iocp",
  };
}

export function createIocp({ report }: BackendOptions): Backend {
  requireKernel32();
  return windowsBackend("iocp", report);
}
