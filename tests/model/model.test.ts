import fc from "fast-check";
import process from "node:process";
import { Engine, open } from "../../mod.ts";
import { assertBytes, pattern } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { Model } from "./model.ts";
import { Runner, type Step } from "./runner.ts";

const offset = fc.nat(12_000);
const cursor = fc.constantFrom("first", "second");
const awaited = fc.constantFrom(false, false, false, true);
const kind = (weight: number, members: Record<string, fc.Arbitrary<unknown>>) => ({
  weight,
  arbitrary: fc.record({ awaited, ...members }) as fc.Arbitrary<Step>,
});

const step = fc.oneof(
  kind(16, {
    type: fc.constantFrom("read", "write"),
    place: fc.oneof(offset, fc.constant("handle"), cursor),
    length: fc.oneof(fc.nat(40), fc.nat(5000)),
    style: fc.constantFrom("promise", "promise", "vector", "blocking", "queue", "pinned"),
  }),
  kind(2, {
    type: fc.constant("seek"),
    cursor,
    distance: fc.integer({ min: -3000, max: 6000 }),
    whence: fc.constantFrom(0, 1, 2),
    blocking: fc.boolean(),
  }),
  kind(2, { type: fc.constantFrom("truncate", "allocate"), size: offset }),
  kind(1, { type: fc.constantFrom("sync", "datasync"), queued: fc.boolean() }),
  kind(2, { type: fc.constantFrom("stat", "lock", "custom", "cancel") }),
);

const seed = Number(process.env.OVERLAPPED_SEED ?? 1);
const numRuns = Number(process.env.OVERLAPPED_RUNS ?? 40);

for (const options of [{}, { queueDepth: 2, inlineLimit: 0 }]) {
  eachBackend(`random calls match the model, with ${JSON.stringify(options)}`, async (t) => {
    await using engine = new Engine({ backend: t.backend, ...options });
    const steps = fc.array(step, { maxLength: 60, size: "max" });
    const property = fc.asyncProperty(offset, steps, async (size, steps) => {
      const model = new Model(pattern(size));
      await using file = await open(t.create(pattern(size)), { read: true, write: true, engine });
      const runner = new Runner(file, model);
      for (const step of steps) await runner.take(step);
      await runner.settle();
      assertBytes(t.content(), Uint8Array.from(model.content));
    });
    await fc.assert(property, { seed, numRuns });
  }, { limit: 170_000 });
}
