import { hasCode } from "../base/errors.ts";
import { os } from "../base/platform.ts";
import { sleep, sleepSync } from "../runtime/timers.ts";
import { either, type Routine } from "./calls/routine.ts";

/** The pauses double from 1 ms up to this, about two seconds in all. */
const LONGEST_PAUSE = 1024;

/**
 * Windows refuses to rename over a file that another writer or a virus scanner has open for a moment,
 * so there `rename` is tried a few more times. It must fail with an `IoError`.
 */
export function* retryRename(rename: () => Routine<void>): Routine<void> {
  for (let pause = 1;; pause *= 2) {
    try {
      return yield* rename();
    } catch (error) {
      const held = hasCode(error, "EPERM", "EACCES", "EBUSY");
      if (os !== "windows" || !held || pause > LONGEST_PAUSE) throw error;
    }
    // Writers that collided must not all come back at once.
    const delay = pause * (0.5 + Math.random());
    yield* either(() => sleep(delay), () => sleepSync(delay));
  }
}
