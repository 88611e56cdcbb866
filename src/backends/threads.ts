/** The back end that works everywhere: the runtime's own thread pool. */
import { os } from "../ffi/runtime.ts";
import { heapPages } from "../os/pages.ts";
import { runtimeSystem } from "../os/runtime_system.ts";
import type { Backend, BackendOptions, Bell } from "./backend.ts";
import { requireKernel32, windowsBackend } from "./iocp/backend.ts";
import { posixBackend, requireLibc } from "./posix_backend.ts";
import { RuntimePoolDriver } from "./runtime_pool.ts";

/** Without FFI every result arrives through the event loop, so there is nothing to wait for. */
const NO_BELL: Bell = { listen() {}, rest() {}, waitSync() {}, close: () => Promise.resolve() };

export function createThreads({ report }: BackendOptions): Backend {
  try {
    if (os === "windows") requireKernel32();
    else requireLibc(["linux", "darwin", "freebsd"]);
  } catch {
    return {
      name: "threads",
      drivers: [new RuntimePoolDriver(report)],
      bell: NO_BELL,
      system: runtimeSystem,
      pages: heapPages,
      native: false,
      inline: "never",
    };
  }
  if (os === "windows") return windowsBackend("threads", report);
  return posixBackend(report, { name: "threads", inline: "never" });
}
