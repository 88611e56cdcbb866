// Where a call runs follows from its arguments and from the host, never from the calls before it.
import { assertEquals } from "@std/assert";
import fs from "node:fs";
import process from "node:process";
import { copyFile, readFile } from "../../mod.ts";
import { specifier } from "../support/child.ts";
import { pattern } from "../support/data.ts";
import { eachBackend, test } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { linuxOnly, onlyIf, posixOnly } from "../support/platform.ts";

test("one buffer that is written to 5,000 new files at once is not copied for each", (t) =>
  t.run(`
    const data = pattern(64 * KiB);
    const peak = () => KiB * /VmHWM:\\s+(\\d+)/.exec(fs.readFileSync("/proc/self/status", "utf8"))[1];
    for (let index = 0; index < 20; index++) await io.writeFile("first" + index, data);
    const before = peak();
    await Promise.all(Array.from({ length: 5000 }, (_, index) => io.writeFile("file" + index, data)));
    // The copies would take 312 MiB. The rest of the bound is for the pool's threads.
    assert.ok(peak() - before < 250 * MiB, (peak() - before) / MiB + " MiB");
    for (const index of [0, 2500, 4999]) assertBytes(fs.readFileSync("file" + index), data);`), {
  ...linuxOnly,
  ...quickOnBun,
});

eachBackend(
  "a file that has been read, and has since become a FIFO, meets its writer",
  (t) =>
    t.run(
      `
    import { mkfifo } from ${specifier("./os.ts")};
    const names = Array.from({ length: 32 }, (_, index) => "file" + index);
    for (const name of names) fs.writeFileSync(name, name);
    const readAll = () => Promise.all(names.map((name) => io.readTextFile(name, { engine })));
    for (let round = 0; round < 2; round++) assert.deepEqual(await readAll(), names);
    fs.rmSync("file31");
    mkfifo("file31");
    const [found] = await Promise.all([readAll(), io.writeFile("file31", "Bacon", { engine })]);
    assert.deepEqual(found, names.with(31, "Bacon"));`,
      { limit: 20_000 },
    ),
  posixOnly,
);

eachBackend(
  "a copy of any size into a set-gid directory gets that directory's group",
  async (t) => {
    fs.mkdirSync(t.path("shared"));
    fs.chownSync(t.path("shared"), 0, 4321);
    fs.chmodSync(t.path("shared"), 0o2775);
    for (const size of [100, 100_000]) {
      const copy = t.path(`shared/${size}`);
      await copyFile(t.create(pattern(size)), copy, { engine: t.engine });
      assertEquals(fs.statSync(copy).gid, 4321);
    }
  },
  { ...onlyIf(process.getuid?.() === 0, "only root can choose any group"), ...linuxOnly },
);

eachBackend("each readFile counts once, and close waits for it, on every route", async (t) => {
  const { engine } = t;
  const paths = Array.from({ length: 40 }, (_, index) => t.create(pattern(100), `${index}`));
  const large = t.create(pattern(1_000_000));
  for (const round of [[paths[0]], [large], paths, paths]) {
    const before = engine.stats().completed;
    await Promise.all(round.map((path) => readFile(path, { engine })));
    const completed = before + round.length;
    assertEquals(engine.stats(), { submitted: completed, completed, inFlight: 0 });
  }
  const before = engine.stats().completed;
  const reads = Promise.all([...paths, large].map((path) => readFile(path, { engine })));
  await engine.close();
  assertEquals(engine.stats().completed, before + 41);
  assertEquals((await reads).map(({ length }) => length), [...paths.map(() => 100), 1_000_000]);
});
