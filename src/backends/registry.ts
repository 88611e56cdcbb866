/** The back ends, and the order in which they are tried. */
import { wrongType } from "../base/arguments.ts";
import { IoError } from "../base/errors.ts";
import { os } from "../base/platform.ts";
import type { BackendName } from "../base/types.ts";
import { BACKEND_VARIABLE, backendInEnvironment } from "../runtime/environment.ts";
import type { Backend, BackendFactory, BackendOptions } from "./backend.ts";
import { createIoUring } from "./io_uring/driver.ts";
import { createIocp } from "./iocp/windows_backend.ts";
import { createLinuxAio } from "./linux_aio.ts";
import { createPosixAio } from "./posix_aio.ts";
import { createThreads } from "./threads.ts";

export const FACTORIES: Record<BackendName, BackendFactory> = {
  "io_uring": createIoUring,
  "linux-aio": createLinuxAio,
  "posix-aio": createPosixAio,
  "iocp": createIocp,
  "threads": createThreads,
};

/** `posix-aio` is chosen only by name: it has been run on glibc alone, where it is slower than these. */
export const PREFERRED: readonly BackendName[] = os === "linux"
  ? ["io_uring", "linux-aio", "threads"]
  : os === "windows"
  ? ["iocp", "threads"]
  : ["threads"];

/** Throws unless `value`, which is the option or the variable `what`, names a back end. */
export function checkBackendName(what: string, value: string): BackendName {
  if (Object.hasOwn(FACTORIES, value)) return value as BackendName;
  throw wrongType(what, `one of ${Object.keys(FACTORIES).join(", ")}`, value);
}

/** The back end that the environment chooses for engines that name none. A bad name throws. */
export function configuredBackend(): BackendName | undefined {
  const name = backendInEnvironment();
  return name === "" ? undefined : checkBackendName(BACKEND_VARIABLE, name);
}

/** Makes the named back end, or else the environment's, or else the first that works. */
export function createBackend(chosen: BackendName | undefined, options: BackendOptions): Backend {
  const name = chosen ?? configuredBackend();
  const origin = name === chosen ? "" : `, which ${BACKEND_VARIABLE} names,`;
  let failure: IoError | undefined;
  for (const candidate of name === undefined ? PREFERRED : [name]) {
    try {
      return FACTORIES[candidate]({ ...options, lazy: name === undefined });
    } catch (cause) {
      const reason = `the ${candidate} back end${origin} is not usable: ${
        (cause as Error).message
      }`;
      failure = new IoError("ENOSYS", { syscall: "Engine", reason, cause });
    }
  }
  throw failure;
}
