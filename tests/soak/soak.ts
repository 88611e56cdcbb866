// Runs every workload at once on every back end, and pauses ten times to take the process's measure.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { Engine, probe } from "../../mod.ts";
import { MiB } from "../support/data.ts";
import { sleep } from "../support/io.ts";
import { collectGarbage, collectNow } from "../support/memory.ts";
import { descriptorTargets, threadCount } from "../support/os.ts";
import { isLinux } from "../support/platform.ts";
import { Random } from "../support/random.ts";
import { SOURCE, WORKLOADS } from "./workloads.ts";

const MINUTES = Number(process.argv[2]);
const ROUNDS = 10;
const HANG = 60_000;
/** How far the second half may lie above the first. Pools and the runtime's heap come and go. */
const SLACK = { memory: MINUTES < 5 ? 64 : 32, descriptors: 16, threads: 16 };

const { runtime, backends } = probe();
const engines = backends.filter(({ usable }) => usable).map(({ name }) =>
  new Engine({ backend: name })
);
const dir = mkdtempSync(join(tmpdir(), "overlapped-soak-"));
process.on("exit", () => rmSync(dir, { recursive: true, force: true }));
const source = join(dir, "source");
writeFileSync(source, SOURCE);
const random = new Random(1);
let episodes = 0, checked = 0;

function fail(reason: string): never {
  console.error(`${runtime}: ${reason}`);
  process.exit(1);
}

async function runRound(until: number): Promise<void> {
  const collector = setInterval(collectNow, 500);
  await Promise.all(
    Object.entries(WORKLOADS).map(async ([name, workload]) => {
      while (performance.now() < until) {
        const engine = random.pick(engines);
        const watchdog = setTimeout(() => fail(`${name} hangs on ${engine.backend}`), HANG);
        const count = await workload({ engine, random, source, scratch: join(dir, name) })
          .catch((error) => fail(`${name} failed on ${engine.backend}: ${error.stack}`));
        clearTimeout(watchdog);
        checked += count;
        episodes++;
      }
    }),
  );
  clearInterval(collector);
}

const samples: (typeof SLACK)[] = [];
for (let round = 1; round <= ROUNDS; round++) {
  await runRound(performance.now() + MINUTES * 60_000 / ROUNDS);
  await collectGarbage();
  await sleep(200);
  const memory = Math.round(process.memoryUsage().rss / MiB);
  const [descriptors, threads] = isLinux ? [descriptorTargets().length, threadCount()] : [0, 0];
  samples.push({ memory, descriptors, threads });
  console.log(
    `${runtime} ${round}/${ROUNDS}: ${episodes} episodes, ${
      Math.round(checked / MiB)
    } MiB checked, ` +
      `${memory} MiB resident${isLinux ? `, ${descriptors} descriptors, ${threads} threads` : ""}`,
  );
}

for (const [name, slack] of Object.entries(SLACK)) {
  const values = samples.map((sample) => sample[name as keyof typeof SLACK]);
  const [early, late] = [Math.max(...values.slice(0, 5)), Math.min(...values.slice(-2))];
  if (late > early + slack) fail(`${name} grew from ${early} to ${late}`);
}
await Promise.all(engines.map((engine) => engine.close()));
console.log(`${runtime}: no wrong byte, no hang, and nothing grew`);
