import { assert, assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { probe } from "../../mod.ts";
import { specifier } from "../support/child.ts";
import { KiB, pattern } from "../support/data.ts";
import { type Scratch, test } from "../support/harness.ts";
import { sleep } from "../support/io.ts";
import { scale, scaled, slow } from "../support/parts.ts";
import { emulated, underWine } from "../support/platform.ts";

/** There a process takes a second or more to start. */
const isSlow = underWine || emulated;
const KILLS = scale(4, isSlow ? 16 : 200);
const SIZES = [300 * KiB, 500 * KiB + 1];
const versions = SIZES.map((size) => Buffer.from(pattern(size, size)));

/** Kills a process that writes the two versions by turns, and says which one the file holds. */
async function killWriter(t: Scratch, name: string, backend: string, atomic: boolean) {
  const child = t.start(
    `
    import { Engine, writeFile } from ${specifier("../../mod.ts")};
    import { pattern } from ${specifier("./data.ts")};
    const versions = [${SIZES}].map((size) => pattern(size, size));
    const options = { atomic: ${atomic}, engine: new Engine({ backend: "${backend}" }) };
    // It ends by itself if the test is no longer there to kill it.
    for (let turn = 0; performance.now() < 40_000; turn++) {
      await writeFile("${name}", versions[turn % 2], options);
      if (turn === 0) console.log("writing");
    }
  `,
    { bare: true },
  );
  await child.printed("writing");
  await sleep(Math.random() * 20);
  child.process.kill("SIGKILL");
  assertEquals((await child.exited).stderr, "");
  const found = t.content(name);
  return versions.findIndex((version) => version.equals(found));
}

const usableBackends = () =>
  probe().backends.filter(({ usable }) => usable).map(({ name }) => name);

test(`${KILLS} kills of an atomic writeFile each leave the old content or the new`, async (t) => {
  const backends = usableBackends();
  const seen = new Set();
  let kills = 0;
  // Most of the time goes to starting processes, so several files are worked on at once.
  await Promise.all(["a", "b", "c", "d"].map(async (name) => {
    while (kills < KILLS) {
      const backend = backends[kills++ % backends.length];
      const version = await killWriter(t, name, backend, true);
      assert(version >= 0, `a kill on ${backend} left a mixture`);
      seen.add(version);
    }
  }));
  // So few kills can all find one version.
  if (KILLS >= 200) assertEquals(seen.size, 2);
}, { limit: 280_000, ...scaled });

test("the same kills do tear a file that is written in place", async (t) => {
  for (let kills = 1; await killWriter(t, "file", "threads", false) >= 0; kills++) {
    assert(kills < 200);
  }
}, { limit: 280_000, ...slow });
