// Small files that are written over, or appended to, in one tick.
import { assert, assertEquals } from "@std/assert";
import { spawn } from "node:child_process";
import fs from "node:fs";
import process from "node:process";
import { text as textOf } from "node:stream/consumers";
import { Sandbox, writeFile } from "../../mod.ts";
import { assertBytes, KiB, pattern, text } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { rejectsWith } from "../support/io.ts";
import { descriptorTargets, mkfifo } from "../support/os.ts";
import { denoOnly, filesOn, isLinux, linuxOnly, onlyIf, posixOnly } from "../support/platform.ts";
import { INLINE, watchTrips } from "../support/pool.ts";

const SIZES = [0, 1, 100, 4 * KiB, 4 * KiB + 1, 64 * KiB, 64 * KiB + 1];

/** Files of at most 20 or 40 KiB, as the shell counts. */
const LIMITED = ["sh", "-c", `trap "" XFSZ; ulimit -f 40; exec "$@"`, "sh"];

eachBackend("every size is written over every size at once, and none stays open", async (t) => {
  const files = SIZES.flatMap((old) =>
    SIZES.map((size) => {
      const name = `é${old}-${size}`;
      t.create(new Uint8Array(old).fill(255), name);
      return { name, data: pattern(size, old) };
    })
  );
  await Promise.all(
    files.map(({ name, data }) => writeFile(t.path(name), data, { engine: t.engine })),
  );
  for (const { name, data } of files) assertBytes(t.content(name), data);
  if (isLinux) assertEquals(descriptorTargets().filter((target) => target.startsWith(t.dir)), []);
});

eachBackend("writing over a small cached file makes no trip, in a Sandbox too", async (t) => {
  const { engine } = t;
  await using sandbox = await Sandbox.open(t.dir, { write: true, engine });
  const trips = watchTrips(engine);
  await writeFile(t.create("Bacon"), "Foobar", { engine });
  assertEquals(text(t.content()), "Foobar");
  await sandbox.writeFile("file", "Barfoo");
  assertEquals([text(t.content()), trips], ["Barfoo", []]);
}, INLINE);

eachBackend("nor does appending, beside a rewrite in the same tick", async (t) => {
  const { engine } = t;
  const trips = watchTrips(engine);
  const [log, other] = [t.create("Foo", "log"), t.create("old", "other")];
  await Promise.all([
    writeFile(log, "bar", { engine, append: true }),
    writeFile(other, "new", { engine }),
    writeFile(log, "!", { engine, append: true }),
  ]);
  const found = [text(t.content("log")), text(t.content("other")), trips];
  assertEquals(found, ["Foobar!", "new", []]);
}, INLINE);

eachBackend("nor does writing over a file that is a little longer", async (t) => {
  const trips = watchTrips(t.engine);
  await writeFile(t.create("Foobar"), "Bar", { engine: t.engine });
  assertEquals([text(t.content()), trips], ["Bar", []]);
}, INLINE);

eachBackend("the same bytes, or none, still mark the file as changed", async (t) => {
  for (const content of ["", "same"]) {
    fs.utimesSync(t.create(content), 1, 1);
    await writeFile(t.path(), content, { engine: t.engine });
    assert(fs.statSync(t.path()).mtimeMs > 1000);
  }
});

eachBackend("a failure or an abort spares the rest of its tick, and its own file", async (t) => {
  const { engine } = t;
  const controller = new AbortController();
  const outcomes = Promise.all([
    writeFile(t.create("old", "first"), "new", { engine }),
    rejectsWith(writeFile(t.path("absent/file"), "new", { engine }), "ENOENT"),
    rejectsWith(writeFile(t.dir, "new", { engine }), "EISDIR"),
    rejectsWith(
      writeFile(t.create("old", "aborted"), "new", { engine, signal: controller.signal }),
      "ECANCELED",
    ),
    writeFile(t.create("old", "last"), "new", { engine, timeout: 5000 }),
  ]);
  controller.abort();
  await outcomes;
  const found = ["first", "aborted", "last"].map((name) => text(t.content(name)));
  assertEquals(found, ["new", "old", "new"]);
}, INLINE);

eachBackend("data that is taken away after the call is EFAULT", async (t) => {
  const data = pattern(100);
  const writing = writeFile(t.create(""), data, { engine: t.engine });
  structuredClone(data, { transfer: [data.buffer as ArrayBuffer] });
  await rejectsWith(writing, "EFAULT");
});

eachBackend("a write that is cut short leaves no old bytes behind the new", (t) => {
  t.create(new Uint8Array(48 * KiB).fill(255));
  return t.run(
    `
    const error = await rejectsWith(io.writeFile("file", pattern(64 * KiB), { engine }), "EFBIG");
    assert.ok(error.bytesTransferred > 0);
    assertBytes(fs.readFileSync("file"), pattern(error.bytesTransferred));`,
    { prefix: LIMITED },
  );
}, posixOnly);

eachBackend("an append that is cut short repeats nothing, and says what went out", (t) => {
  t.create(pattern(100));
  return t.run(
    `
    const appending = io.writeFile("file", pattern(64 * KiB, 100), { engine, append: true });
    const { bytesTransferred } = await rejectsWith(appending, "EFBIG");
    assert.ok(bytesTransferred > 0);
    assertBytes(fs.readFileSync("file"), pattern(100 + bytesTransferred));`,
    { prefix: LIMITED },
  );
}, posixOnly);

eachBackend("the reader of a FIFO sees no end before the bytes", async (t) => {
  mkfifo(t.path());
  const reader = spawn("cat", [t.path()], { timeout: 30_000 });
  const found = textOf(reader.stdout);
  // The case to be met is a reader that is there first.
  await new Promise((resolve) => setTimeout(resolve, 200));
  await writeFile(t.path(), "Bacon", { engine: t.engine, timeout: 10_000 });
  assertEquals(await found, "Bacon");
  assertEquals(descriptorTargets().filter((target) => target === t.path()), []);
}, linuxOnly);

eachBackend(
  "another user's file is opened the ordinary way, which the system may guard",
  async (t) => {
    fs.chownSync(t.create("old"), 1234, 4321);
    const trips = watchTrips(t.engine);
    await writeFile(t.path(), "new", { engine: t.engine });
    assertEquals([text(t.content()), trips[0].split(" ")[0]], ["new", "openat"]);
  },
  {
    ...INLINE,
    ...onlyIf(!filesOn("tmpfs"), "on tmpfs the ordinary open needs no trip"),
    ...onlyIf(process.getuid?.() === 0, "only root can give a file away"),
  },
);

eachBackend("leave to read a file is no leave to write over it", (t) => {
  for (const name of ["allowed", "denied"]) t.create("old", name);
  return t.run(
    `
    await io.writeFile("allowed", "new", { engine });
    await assert.rejects(io.writeFile("denied", "new", { engine }), Deno.errors.NotCapable);
    const sandbox = await io.Sandbox.open(".", { write: true, engine });
    await assert.rejects(sandbox.writeFile("denied", "new"), Deno.errors.NotCapable);
    assert.deepEqual(["allowed", "denied"].map((name) => fs.readFileSync(name, "utf8")), ["new", "old"]);`,
    { denoFlags: ["-A", `--deny-write=${t.path("denied")}`] },
  );
}, denoOnly);
