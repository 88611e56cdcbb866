// Whole-file calls on one path take effect in call order, awaited or not.
import { assertEquals } from "@std/assert";
import { toFileUrl } from "@std/path";
import { copyFile, readFile, Sandbox, writeFile } from "../../mod.ts";
import { assertBytes, bytes, MiB, pattern, text } from "../support/data.ts";
import { eachBackend, test } from "../support/harness.ts";
import { assertPending, rejectsWith } from "../support/io.ts";
import { mkfifo } from "../support/os.ts";
import { quickOnBun } from "../support/parts.ts";
import { denoOnly, posixOnly } from "../support/platform.ts";
import { eachWay } from "./ways.ts";

const LARGE = pattern(2 * MiB);

/** Data that gives "first" only after `release`, so its write keeps the path for as long. */
function heldData() {
  const { promise, resolve: release } = Promise.withResolvers<void>();
  async function* chunks() {
    await promise;
    yield bytes("first");
  }
  return { data: chunks(), release };
}

eachWay("the last of several unawaited saves wins", async (calls, t) => {
  for (const [first, last] of [[true, true], [true, false], [false, true], [false, false]]) {
    await Promise.all([
      calls.writeFile("file", LARGE, { atomic: first }),
      calls.writeFile("file", pattern(20, 1), { atomic: last }),
    ]);
    assertBytes(t.content(), pattern(20, 1));
  }
});

test("a call keeps its turn while thousands of other paths come and go", async (t) => {
  const { data, release } = heldData();
  const first = writeFile(t.path(), data);
  await Promise.all(Array.from(
    { length: 5000 },
    (_, index) => rejectsWith(readFile(t.path(`missing${index}`)), "ENOENT"),
  ));
  // The idle paths are dropped when the next new one comes.
  await rejectsWith(readFile(t.path("missing")), "ENOENT");
  const last = writeFile(t.path(), "last");
  await assertPending(last);
  release();
  await Promise.all([first, last]);
  assertEquals(text(t.content()), "last");
}, quickOnBun);

eachWay("unawaited appends keep their order", async (calls, t) => {
  const sizes = Array.from({ length: 40 }, (_, index) => index % 10 === 0 ? 300_000 : index);
  let end = 0;
  await Promise.all(
    sizes.map((size, index) =>
      calls.writeFile("file", pattern(size, (end += size) - size), { append: index > 0 })
    ),
  );
  assertBytes(t.content(), pattern(end));
});

eachWay("a read sees the writes called before it, and none called after", async (calls) => {
  const [, first, , second, , third] = await Promise.all([
    calls.writeFile("file", LARGE, { atomic: true }),
    calls.readFile("file"),
    calls.writeFile("file", "Ba"),
    calls.readFile("file"),
    calls.writeFile("file", "con", { append: true }),
    calls.readFile("file"),
  ]);
  assertBytes(first, LARGE);
  assertEquals([text(second), text(third)], ["Ba", "Bacon"]);
});

eachBackend("a copy takes its turn on both of its paths", async ({ path, content, engine }) => {
  const [a, b, c] = ["a", "b", "c"].map((name) => path(name));
  await Promise.all([
    writeFile(a, LARGE, { atomic: true, engine }),
    copyFile(a, b, { engine }),
    writeFile(a, "later", { engine }),
    copyFile(b, c, { engine }),
    writeFile(b, "last", { engine }),
  ]);
  assertEquals([text(content("a")), text(content("b"))], ["later", "last"]);
  assertBytes(content("c"), LARGE);

  // Each needs the path that the other reads.
  await Promise.all([copyFile(a, b, { engine }), copyFile(b, a, { engine })]);
  assertEquals([text(content("a")), text(content("b"))], ["later", "later"]);
});

eachBackend("the order holds across spellings of a path, and across engines", ({ run }) =>
  run(`
    import { pathToFileURL } from "node:url";
    const large = pattern(2 * MiB), here = process.cwd();
    for (const spelling of ["./a", ".//a", here + "/a", here + "/./a", pathToFileURL("a")]) {
      await Promise.all([io.writeFile("a", large, { atomic: true, engine }), io.writeFile(spelling, "last")]);
      assert.equal(fs.statSync("a").size, 4, String(spelling));
    }`));

eachBackend("the order holds between a Sandbox, its sub and a plain path", async (t) => {
  const { engine } = t;
  await using sandbox = await Sandbox.open(t.dir, { write: true, engine });
  await sandbox.mkdir("inner");
  await using inner = await sandbox.sub("inner", { write: true });
  for (
    const save of [
      () => sandbox.writeFile("./inner//file", "last"),
      () => inner.writeFile("file", "last"),
      () => writeFile(toFileUrl(t.path("inner/file")), "last", { engine }),
    ]
  ) {
    await Promise.all([sandbox.writeFile("inner/file", LARGE, { atomic: true }), save()]);
    assertEquals(t.content("inner/file").length, 4, `${save}`);
  }
});

eachWay(
  "a call that ends while it waits its turn has no effect, and keeps the order",
  async (calls, t) => {
    const { data, release } = heldData();
    const controller = new AbortController();
    const append = (data: string, options = {}) =>
      calls.writeFile("file", data, { append: true, ...options });
    const first = calls.writeFile("file", data);
    const ended = Promise.all([
      rejectsWith(append(" timed out", { timeout: 20 }), "ETIMEDOUT"),
      rejectsWith(append(" aborted", { signal: controller.signal }), "ECANCELED"),
      rejectsWith(calls.readFile("file", { timeout: 20 }), "ETIMEDOUT"),
    ]);
    const last = append(" last");
    controller.abort();
    await Promise.all([ended, assertPending(first)]).then(async () => {
      await assertPending(last);
      await calls.writeFile("other", "another path does not wait");
    }).finally(release);
    await Promise.all([first, last]);
    assertEquals(text(t.content()), "first last");
  },
);

eachBackend("a call that fails does not stop those behind it", async ({ path, engine }) => {
  const [, , found] = await Promise.all([
    rejectsWith(readFile(path(), { engine }), "ENOENT"),
    writeFile(path(), "Bacon", { engine }),
    readFile(path(), { engine }),
  ]);
  assertEquals(text(found), "Bacon");
});

const MEET = `
  const data = pattern(200_000);
  const read = () => io.readFile("fifo", { engine }), write = () => io.writeFile("fifo", data, { engine });
  assertBytes((await Promise.all([read(), write()]))[0], data);
  assertBytes((await Promise.all([write(), read()]))[1], data);
  const [copied] = await Promise.all([read(), io.copyFile("source", "fifo", { engine })]);
  assert.equal(text(copied), "Bacon");`;

eachBackend("a reader and a writer of one FIFO do not wait their turn", (t) => {
  mkfifo(t.path("fifo"));
  t.create("Bacon", "source");
  return t.run(MEET);
}, posixOnly);

test("a reader and a writer of one FIFO do not wait their turn without FFI", (t) => {
  mkfifo(t.path("fifo"));
  t.create("Bacon", "source");
  return t.run(`const engine = undefined; ${MEET}`, {
    denoFlags: ["--allow-read", "--allow-write"],
  });
}, { ...denoOnly, ...posixOnly });
