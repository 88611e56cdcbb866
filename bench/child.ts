/** Measures one row on this runtime, and reports to the main process in lines of JSON. */
import { writeSync } from "node:fs";
import process from "node:process";
import { probe } from "../mod.ts";
import { refuseSyscalls } from "../tests/support/seccomp.ts";
import { readThrough } from "./data.ts";
import type { ChildMessage, Contender, Job, Measurement, Sample } from "./model.ts";
import { COSTS, RATIOS } from "./rows/all.ts";

/** A built-in under this share of the fastest one's warm-up rate cannot win, noise or not. */
const HOPELESS = 0.5;

function send(message: ChildMessage): void {
  writeSync(1, JSON.stringify(message) + "\n");
}

async function measure({ id, paths, rounds, ms }: Job): Promise<Measurement> {
  const row = [...RATIOS, ...COSTS].find((row) => row.id === id)!;
  if (row.refuse) refuseSyscalls(row.refuse, "EPERM");
  const backend = probe().selected;
  if (row.refuse?.includes("io_uring_setup") && backend === "io_uring") {
    throw new Error("io_uring was selected in spite of the seccomp filter");
  }
  readThrough(paths.data);

  const notes: string[] = [];
  const running = new Map<Contender, Sample[]>(
    (await row.contenders(paths)).map((each) => [each, []]),
  );

  function leaveOut(contender: Contender, reason: string): void {
    running.delete(contender);
    notes.push(`${contender.name}: ${reason}`);
  }

  /** Not every built-in can do every workload, but a failure of the library fails the row. */
  async function attempt(contender: Contender, step: () => Promise<unknown>): Promise<void> {
    try {
      await step();
    } catch (error) {
      if (contender.role === "library" || contender.role === "baseline") throw error;
      leaveOut(contender, `failed: ${(error as Error).message.split("\n")[0]}`);
    }
  }

  const builtinRates = new Map<Contender, number>();
  for (const contender of running.keys()) {
    send({ progress: `warming up ${contender.name}` });
    await attempt(contender, async () => {
      const rate = await contender.warmUp?.(ms);
      if (rate && contender.role === "builtin") builtinRates.set(contender, rate);
    });
  }
  const fastest = Math.max(...builtinRates.values());
  for (const [contender, rate] of builtinRates) {
    if (rate < fastest * HOPELESS) {
      leaveOut(contender, `${(rate / fastest).toFixed(2)}× the fastest built-in in the warm-up`);
    }
  }

  const total = row.singleRound ? 1 : rounds;
  for (let round = 0; round < total; round++) {
    // Rotating the order gives no contender the same place in every round.
    const order = [...running];
    order.push(...order.splice(0, round % order.length));
    for (const [contender, samples] of order) {
      send({ progress: `round ${round + 1}/${total}, ${contender.name}` });
      await attempt(contender, async () => samples.push(await contender.round(ms)));
    }
  }
  return {
    backend,
    notes,
    series: [...running].map(([{ name, role }, samples]) => ({ name, role, samples })),
  };
}

try {
  send({ measurement: await measure(JSON.parse(process.argv[2])) });
} catch (error) {
  console.error(error);
  send({ measurement: { series: [], notes: [], error: String(error).split("\n")[0] } });
}
process.exit(0);
