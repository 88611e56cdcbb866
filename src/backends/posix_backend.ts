/** What the back ends of Linux, macOS and FreeBSD have in common. */
import { errnoOf } from "../error_codes.ts";
import { loadLibc } from "../ffi/libc.ts";
import { arch, os } from "../ffi/runtime.ts";
import { nativePages } from "../os/pages.ts";
import { HAS_ABI } from "../os/posix/abi.ts";
import { Selector } from "../os/posix/selector.ts";
import { scratchStat } from "../os/posix/stat.ts";
import { posixSystem } from "../os/posix/system.ts";
import { ffiAllowed } from "../permissions.ts";
import type { Backend, Driver, Report } from "./backend.ts";
import { PosixBell } from "./posix_bell.ts";
import { ReadinessDriver } from "./readiness.ts";
import { RuntimePoolDriver } from "./runtime_pool.ts";
import { WorkerDriver } from "./workers.ts";

/** Throws the reason why the C library cannot be used, if there is one. */
export function requireLibc(systems: readonly string[]): void {
  if (!systems.includes(os)) throw new Error(`it runs only on ${systems.join(", ")}`);
  if (!ffiAllowed()) throw new Error("FFI is not allowed: run with --allow-ffi");
  if (!HAS_ABI) throw new Error(`the C layouts of ${os} on ${arch} are not known`);
  loadLibc();
  if (scratchStat.loadCached(-1) !== -errnoOf("EBADF")) {
    throw new Error("statx is refused: it needs Linux 4.11, and a seccomp profile that allows it");
  }
}

/**
 * Puts a back end together around its own driver, if it has one. What that declines goes to the
 * runtime's pool or a Worker, and streams go to a selector unless it `waitsForStreams` itself.
 */
export function posixBackend(
  report: Report,
  traits: Pick<Backend, "name" | "inline" | "binding"> & { waitsForStreams?: boolean },
  makeDriver?: (bell: PosixBell) => Driver,
): Backend {
  const selector = traits.waitsForStreams ? null : new Selector();
  let bell: PosixBell | undefined;
  try {
    bell = new PosixBell(selector?.fd);
    const drivers = [
      ...makeDriver ? [makeDriver(bell)] : [],
      ...selector ? [new ReadinessDriver(selector, bell, report)] : [],
      new RuntimePoolDriver(report),
      new WorkerDriver(bell.doorbell, report),
    ];
    const { name, inline, binding } = traits;
    return {
      name,
      drivers,
      bell,
      system: posixSystem,
      pages: nativePages,
      native: true,
      inline,
      binding,
    };
  } catch (error) {
    selector?.close();
    bell?.close();
    throw error;
  }
}
