/**
 * The back end that works everywhere. With FFI it makes blocking calls on the library's pool of threads,
 * and without FFI it uses the runtime's own file API.
 */
import { noteFfiRefusal } from "../base/errors.ts";
import { os } from "../base/platform.ts";
import { heapPages } from "../os/pages.ts";
import { portableSystem } from "../os/portable/system.ts";
import type { Backend, BackendOptions, Waker } from "./backend.ts";
import { requireKernel32, windowsBackend } from "./iocp/windows_backend.ts";
import { posixBackend, requireLibc } from "./posix_backend.ts";
import { RuntimePoolDriver } from "./runtime_pool.ts";

/** Without FFI every result arrives through the event loop, so there is nothing to wait for. */
const NO_WAKER: Waker = { arm() {}, disarm() {}, waitSync() {}, close: () => Promise.resolve() };

export function createThreads({ report }: BackendOptions): Backend {
  try {
    if (os === "windows") requireKernel32();
    else requireLibc(["linux", "darwin", "freebsd"]);
  } catch (error) {
    noteFfiRefusal((error as Error).message);
    return {
      name: "threads",
      drivers: [new RuntimePoolDriver(report)],
      waker: NO_WAKER,
      system: portableSystem,
      pages: heapPages,
      hasFfi: false,
      inline: false,
    };
  }
  if (os === "windows") return windowsBackend("threads", report);
  return posixBackend(report, { name: "threads", inline: false });
}
