// Chooses whether calls find the pool of threads running, and sees what leaves this thread.
import type { Engine } from "../../mod.ts";
import { coreOf } from "../../src/engine/engine.ts";
import { Threads } from "../../src/os/pool/threads.ts";
import { sleep } from "./io.ts";
import { filesOn, linuxOnly, onlyIf } from "./platform.ts";

/** Test options for where a cached file is opened and read with no trip. */
export const INLINE = {
  ...onlyIf(!filesOn("overlayfs"), "an overlay's files are opened on a thread"),
  ...linuxOnly,
  backends: ["io_uring" as const, "linux-aio" as const],
};

/** Waits until a thread of the pool is running. It stays for five seconds after its last job. */
export async function warmPool(): Promise<void> {
  while (Threads.get() && !Threads.ready()) await sleep(2);
}

/** Until it is disposed of, calls go the way that they go in the first moments of a program. */
export function coldPool(): Disposable {
  const { ready } = Threads;
  Threads.ready = () => false;
  return { [Symbol.dispose]: () => void (Threads.ready = ready) };
}

/** Gives a list that gets each request that the engine sends off this thread, as "openat write close". */
export function watchTrips(engine: Engine): string[] {
  const trips: string[] = [];
  for (const driver of coreOf(engine).backend.drivers) {
    const start = driver.start.bind(driver);
    driver.start = (request) => {
      const what = request.batch?.flat().map(({ name }) => name).join(" ") ?? request.kind;
      return start(request) && trips.push(what) > 0;
    };
  }
  return trips;
}
