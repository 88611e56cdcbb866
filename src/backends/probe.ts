import { arch, os } from "../base/platform.ts";
import type { BackendName } from "../base/types.ts";
import { runtime } from "../runtime/current.ts";
import { BACKEND_VARIABLE } from "../runtime/environment.ts";
import { configuredBackend, FACTORIES, PREFERRED } from "./registry.ts";

/** What the probe found of one back end. */
export interface BackendReport {
  /** Which back end. */
  name: BackendName;
  /** Whether an engine can be made on it. */
  usable: boolean;
  /** Why not, and what would fix it. */
  reason?: string;
  /** For io_uring: `"liburing"` or `"syscalls"`. */
  binding?: string;
}

/** What {@linkcode probe} returns. */
export interface ProbeReport {
  /** The JavaScript runtime. */
  runtime: "deno" | "bun" | "node";
  /** `"linux"`, `"windows"`, `"darwin"` and so on. */
  os: string;
  /** `"x86_64"`, `"aarch64"` and so on. */
  arch: string;
  /** The back end of an engine that names none. */
  selected: BackendName;
  /** Every back end, usable or not. */
  backends: BackendReport[];
}

function tryBackend(name: BackendName): BackendReport {
  try {
    const { drivers, waker, binding } = FACTORIES[name]({
      report() {},
      queueDepth: 256,
      trial: true,
    });
    Promise.all(drivers.map((driver) => driver.close())).then(() => waker.close());
    return binding === undefined ? { name, usable: true } : { name, usable: true, binding };
  } catch (error) {
    return { name, usable: false, reason: (error as Error).message };
  }
}

/** Gives the back end that OVERLAPPED_IO_BACKEND names, and the reason if the probe must try no other. */
function readEnvironment(): { configured?: BackendName; untried?: string } {
  try {
    const configured = configuredBackend();
    if (configured !== "threads") return { configured };
    return { configured, untried: `it is not tried while ${BACKEND_VARIABLE} is threads` };
  } catch (error) {
    return { untried: (error as Error).message };
  }
}

/**
 * Sets up each back end for real, and says which work here. It never prompts and never throws.
 * With `OVERLAPPED_IO_BACKEND=threads` in the environment it tries no other.
 *
 * @example
 * ```ts
 * import { probe } from "@overlapped/io";
 *
 * const { selected, backends } = probe();
 * console.log(`using ${selected}`);
 * for (const { name, reason } of backends) if (reason) console.log(`not ${name}: ${reason}`);
 * ```
 */
export function probe(): ProbeReport {
  const { configured, untried } = readEnvironment();
  const backends = (Object.keys(FACTORIES) as BackendName[]).map((name) =>
    untried && name !== configured ? { name, usable: false, reason: untried } : tryBackend(name)
  );
  const usable = (name: BackendName): boolean =>
    backends.some((found) => found.name === name && found.usable);
  return {
    runtime: runtime.name,
    os,
    arch,
    selected: configured ?? PREFERRED.find(usable) ?? "threads",
    backends,
  };
}
