// Linux counts I/O for each thread, which tells whether this one did a piece of work. Child scripts import this too.
import { existsSync, readFileSync } from "node:fs";
import { isLinux, onlyIf } from "./platform.ts";

export const needsAccounting = onlyIf(
  isLinux && existsSync("/proc/thread-self/io"),
  "needs Linux's I/O accounting",
);

/** How much a counter grows during `work`, on this thread and in the whole process. */
export async function growthOf(counter: string, work: () => Promise<unknown>) {
  const read = (owner: string) =>
    Number(
      new RegExp(`^${counter}: (\\d+)`, "m").exec(readFileSync(`/proc/${owner}/io`, "utf8"))![1],
    );
  const [here, all] = [read("thread-self"), read("self")];
  await work();
  return { here: read("thread-self") - here, all: read("self") - all };
}
