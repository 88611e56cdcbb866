/** What the back ends of Linux, macOS and FreeBSD have in common. */
import { errnoOf } from "../base/error_codes.ts";
import { arch, os } from "../base/platform.ts";
import { startTracking, trackedPages } from "../os/linux/resources.ts";
import { loadLibc } from "../os/abi/libc.ts";
import { HAS_ABI } from "../os/abi/posix_abi.ts";
import { scratchStat } from "../os/calls/stat.ts";
import { posixSystem } from "../os/posix/system.ts";
import { runtime } from "../runtime/current.ts";
import type { Backend, Driver, Report } from "./backend.ts";
import { PosixWaker } from "./posix_waker.ts";
import { ReadinessDriver } from "./readiness.ts";
import { RuntimePoolDriver } from "./runtime_pool.ts";
import { WorkerDriver } from "./workers.ts";

/** Throws the reason why the C library cannot be used, if there is one. */
export function requireLibc(systems: readonly string[]): void {
  if (!systems.includes(os)) throw new Error(`it runs only on ${systems.join(", ")}`);
  const ffiRefusal = runtime.ffi.refusal();
  if (ffiRefusal !== null) throw new Error(ffiRefusal);
  if (!HAS_ABI) throw new Error(`the C layouts of ${os} on ${arch} are not known`);
  loadLibc();
  if (scratchStat.loadCached(-1) !== -errnoOf("EBADF")) {
    throw new Error("statx is refused: it needs Linux 4.11, and a seccomp profile that allows it");
  }
}

/**
 * Puts a back end together. A request goes first to the driver from `makeDriver`, if there is one, then to
 * epoll or kqueue if it waits for a stream, and else to a thread. With `waitsForStreams` the first driver
 * does those waits itself, so epoll is set up only if it ever declines one.
 */
export function posixBackend(
  report: Report,
  traits: Pick<Backend, "name" | "inline" | "binding"> & { waitsForStreams?: boolean },
  makeDriver?: (waker: PosixWaker) => Driver,
): Backend {
  startTracking();
  const waker = new PosixWaker();
  const readiness = new ReadinessDriver(waker, report);
  try {
    if (!traits.waitsForStreams) readiness.prepare();
    const drivers = [
      ...makeDriver ? [makeDriver(waker)] : [],
      readiness,
      new RuntimePoolDriver(report),
      new WorkerDriver(waker.wakeCall, report),
    ];
    const { name, inline, binding } = traits;
    return {
      name,
      drivers,
      waker,
      system: posixSystem,
      pages: trackedPages,
      hasFfi: true,
      inline,
      binding,
    };
  } catch (error) {
    readiness.close();
    waker.close();
    throw error;
  }
}
