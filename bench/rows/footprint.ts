/** What the library takes from the rest of the program: latency, CPU, threads, start-up time and memory. */
import { execFileSync } from "node:child_process";
import process from "node:process";
import { MIB } from "../data.ts";
import type { Contender, Role, Row } from "../model.ts";
import { collectGarbage, commandFor } from "../runtime.ts";
import { quantile } from "../statistics.ts";
import { timed } from "../timing.ts";
import { PageReads } from "./page_reads.ts";
import { atMost } from "./targets.ts";

function runScript(script: string, ...args: string[]): string {
  return execFileSync(...commandFor(`processes/${script}`, args), {
    encoding: "utf8",
    timeout: 60_000,
  });
}

/** A new process each round, because thread pools do not shrink at once. */
function idleReads(
  role: Role,
  count: number,
  figure: "cpuPercent" | "threads",
  watchMs: number,
): Contender {
  return {
    name: `${count} pending`,
    role,
    round: () =>
      Promise.resolve({
        value: JSON.parse(runScript("idle_reads.ts", `${count}`, `${watchMs}`))[figure],
      }),
  };
}

function launches(name: string, role: Role, script: string, data: string): Contender {
  function launch(): number {
    const start = performance.now();
    runScript(script, data);
    return performance.now() - start;
  }
  return {
    name,
    role,
    warmUp: () => Promise.resolve(void launch()), // Fills the runtime's cache of compiled code.
    round: () => Promise.resolve({ value: quantile([launch(), launch(), launch()], 0.5) }),
  };
}

export const FOOTPRINT: Row[] = [
  {
    id: "timer",
    title: "lateness of a 1 ms timer during a saturating read loop, 99th percentile",
    unit: "ms",
    targets: [atMost(5, "value")],
    async contenders({ data }) {
      const workload = await new PageReads(data, { depth: 64 }).readAt();
      return [
        timed(workload, { minimumMs: 600, value: ({ lateness }) => quantile(lateness, 0.99) }),
      ];
    },
  },
  {
    id: "idle-cpu",
    title: "CPU use with 1,000 idle pipe reads pending",
    unit: "% CPU",
    targets: [atMost(1, "value")],
    linuxOnly: true,
    contenders: () => [idleReads("library", 1000, "cpuPercent", 1000)],
  },
  {
    id: "idle-threads",
    title: "threads with 1,000 idle pipe reads pending",
    unit: "threads",
    targets: [atMost(2, "difference", "baseline")],
    linuxOnly: true,
    contenders:
      () => [idleReads("library", 1000, "threads", 0), idleReads("baseline", 1, "threads", 0)],
  },
  {
    id: "startup",
    title: "import, open and first read",
    unit: "ms",
    targets: [atMost(25, "difference", "baseline")],
    contenders: ({ data }) => [
      launches("first read", "library", "first_read.ts", data),
      launches("an empty script", "baseline", "empty.ts", data),
    ],
  },
  {
    id: "memory",
    title: "resident memory after 10 million cached reads",
    unit: "MiB",
    targets: [atMost(20, "difference", "baseline")],
    singleRound: true,
    async contenders({ data }) {
      const { loop, check } = await new PageReads(data, { depth: 64 }).readAt();
      const after = (name: string, role: Role, moreReads: number): Contender => ({
        name,
        role,
        async round() {
          await loop(moreReads);
          check();
          collectGarbage();
          return { value: process.memoryUsage().rss / MIB };
        },
      });
      return [after("after 1 million", "baseline", 1e6), after("after 10 million", "library", 9e6)];
    },
  },
];
