/** How the library scales: with the length of its backlog, and across Workers. */
import { allocBuffer, open } from "../../mod.ts";
import { expectBytes, PAGE, pageOffsets } from "../data.ts";
import type { Contender, Role, Row } from "../model.ts";
import { collectGarbage } from "../runtime.ts";
import { timed } from "../timing.ts";
import { atMost, timesFaster } from "./targets.ts";

/** A million pages would take 4 GiB, so calls share buffers. Each buffer has one offset. */
const BACKLOG_BUFFERS = 1024;

async function backlogs(data: string): Promise<Contender[]> {
  const file = await open(data);
  const offsets = pageOffsets("random");
  const buffers = Array.from({ length: BACKLOG_BUFFERS }, () => allocBuffer(PAGE));
  const backlog = (name: string, role: Role, count: number): Contender =>
    timed({
      name,
      role,
      prepare() {
        for (const buffer of buffers) buffer.fill(0);
        collectGarbage();
      },
      async loop() {
        const calls: Promise<unknown>[] = [];
        for (let i = 0; i < count; i++) {
          calls.push(file.readAt(buffers[i % BACKLOG_BUFFERS], offsets[i % BACKLOG_BUFFERS]));
        }
        for (const call of calls) await call;
      },
      check: () => buffers.forEach((buffer, i) => expectBytes(buffer, data, offsets[i])),
    }, { count, value: ({ elapsedMs }) => elapsedMs });
  return [
    // The shorter backlog warms up the same code.
    { ...backlog("1,000,000 calls", "library", 1e6), warmUp: undefined },
    backlog("100,000 calls", "baseline", 1e5),
  ];
}

function ask(worker: Worker, data: string, count: number): Promise<void> {
  return new Promise((resolve, reject) => {
    worker.onmessage = ({ data: failure }) => failure ? reject(new Error(failure)) : resolve();
    worker.onerror = (event) => reject(new Error(event.message));
    worker.postMessage({ path: data, count });
  });
}

async function readers(name: string, role: Role, size: number, data: string): Promise<Contender> {
  const script = new URL("../processes/read_worker.ts", import.meta.url);
  const workers = Array.from({ length: size }, () => new Worker(script, { type: "module" }));
  async function loop(count: number): Promise<void> {
    await Promise.all(workers.map((worker) => ask(worker, data, Math.ceil(count / size))));
  }
  await loop(size); // Keeps their start-up out of the warm-up's time.
  return timed({ name, role, loop, check() {/* Each Worker checks its own bytes. */} }, {
    unwatched: true,
  });
}

export const SCALING: Row[] = [
  {
    id: "backlog",
    title: "time for 1,000,000 reads queued at once",
    unit: "ms",
    targets: [atMost(15, "ratio", "baseline")],
    contenders: ({ data }) => backlogs(data),
  },
  {
    id: "workers",
    title: "two Workers, each with its own engine, cached reads",
    unit: "ops/s",
    targets: [timesFaster("baseline", 1.6)],
    contenders: async ({ data }) => [
      await readers("two Workers", "library", 2, data),
      await readers("one Worker", "baseline", 1, data),
    ],
  },
];
