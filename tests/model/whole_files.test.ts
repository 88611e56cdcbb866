import { assertEquals } from "@std/assert";
import process from "node:process";
import { Engine } from "../../mod.ts";
import { eachBackend } from "../support/harness.ts";
import { coldPool, warmPool } from "../support/pool.ts";
import { Random } from "../support/random.ts";
import { Folder, type Outcome, randomCall } from "./whole_files.ts";

const first = Number(process.env.OVERLAPPED_SEED ?? 1);
const runs = Number(process.env.OVERLAPPED_RUNS ?? 16);

for (const pool of ["cold", "warm"]) {
  eachBackend(`random whole-file calls match the model, with a ${pool} pool`, async (t) => {
    using _ = pool === "cold" ? coldPool() : void await warmPool();
    await using strict = new Engine({ backend: t.backend, inlineLimit: 0 });
    for (let seed = first; seed < first + runs; seed++) {
      const random = new Random(seed);
      const folder = new Folder(t.dir, seed % 2 ? t.engine : strict);
      const calls: Promise<Outcome>[] = [];
      while (calls.length < 25) {
        const call = randomCall(random);
        if (call.way === "blocking" || random.chance(0.2)) await Promise.all(calls);
        calls.push(folder.call(call));
      }
      const errors = (await Promise.all(calls)).flatMap(({ error }) => error ?? []);
      assertEquals(errors.filter(({ code }) => code !== "ENOENT" && code !== "EEXIST"), []);
      await folder.close();
      folder.verify();
    }
  }, { limit: 170_000 });
}
