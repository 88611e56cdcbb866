// Small files that are read in one tick keep every rule of a single call.
import { assertEquals } from "@std/assert";
import fs from "node:fs";
import { join } from "node:path";
import { Engine, open, readFile } from "../../mod.ts";
import { needsNamespaces, PRIVATELY } from "../faults/mounts.ts";
import { assertBytes, bytes, KiB, pattern, text } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { assertPending, rejectsWith } from "../support/io.ts";
import { descriptorTargets, mkfifo } from "../support/os.ts";
import { isLinux, linuxOnly } from "../support/platform.ts";
import { INLINE, watchTrips } from "../support/pool.ts";

const SIZES = [
  0,
  1,
  63,
  100,
  101,
  ...[4, 16, 240, 256].flatMap((k) => [k * KiB - 1, k * KiB, k * KiB + 1]),
];

async function readsEverySize(dir: string, engine: Engine): Promise<void> {
  const files = Array.from({ length: 200 }, (_, index) => {
    const file = {
      path: join(dir, `é${index}`),
      data: pattern(SIZES[index % SIZES.length], index),
    };
    fs.writeFileSync(file.path, file.data);
    return file;
  });
  const found = await Promise.all(files.map(({ path }) => readFile(path, { engine })));
  files.forEach(({ data }, index) => assertBytes(found[index], data));
  if (isLinux) assertEquals(descriptorTargets().filter((target) => target.startsWith(dir)), []);
}

eachBackend("files of every size are read at once, and none stays open", async (t) => {
  await readsEverySize(t.dir, t.engine);
  await using strict = new Engine({ backend: t.backend, inlineLimit: 100 });
  await readsEverySize(t.dir, strict);
});

eachBackend("the same on tmpfs", async ({ run }) => {
  await run(
    `
    const sizes = ${JSON.stringify(SIZES)};
    for (const size of sizes) fs.writeFileSync("small/" + size, pattern(size, size));
    const found = await Promise.all(sizes.map((size) => io.readFile("small/" + size, { engine })));
    sizes.forEach((size, index) => assertBytes(found[index], pattern(size, size)));`,
    {
      prefix: [
        ...PRIVATELY,
        "sh",
        "-c",
        'mkdir small && mount -t tmpfs none small && exec "$@"',
        "sh",
      ],
    },
  );
}, needsNamespaces);

eachBackend("a failure or an abort spares the rest of its tick", async (t) => {
  const { engine } = t;
  const path = t.create("Bacon");
  const controller = new AbortController();
  const outcomes = Promise.all([
    readFile(path, { engine }).then(text),
    rejectsWith(readFile(t.path("absent"), { engine }), "ENOENT").then(() => "absent"),
    rejectsWith(readFile(t.dir, { engine }), "EISDIR").then(() => "directory"),
    rejectsWith(readFile(path, { engine, signal: controller.signal }), "ECANCELED").then(() =>
      "aborted"
    ),
    readFile(path, { engine, timeout: 5000 }).then(text),
  ]);
  controller.abort();
  assertEquals(await outcomes, ["Bacon", "absent", "directory", "aborted", "Bacon"]);
});

eachBackend("a file that is only partly cached is read whole", async (t) => {
  const data = pattern(48 * KiB);
  const path = t.create("");
  const options = { write: true, engine: t.engine };
  for (const cached of [0, 4 * KiB, 16 * KiB, 44 * KiB]) {
    // A direct write drops the pages that it covers.
    await using direct = await open(path, { ...options, direct: true });
    await using buffered = await open(path, options);
    await direct.writeAt(data, 0);
    await buffered.writeAt(data.subarray(0, cached), 0);
    assertBytes(await readFile(path, { engine: t.engine }), data);
  }
}, linuxOnly);

eachBackend("a FIFO keeps the bytes that wait in it, and its writer", async (t) => {
  mkfifo(t.path());
  const writer = fs.openSync(t.path(), "r+");
  fs.writeSync(writer, bytes("Foo"));
  const read = readFile(t.path(), { engine: t.engine });
  await assertPending(read);
  fs.writeSync(writer, bytes("bar"));
  fs.closeSync(writer);
  assertEquals(text(await read), "Foobar");
}, linuxOnly);

eachBackend("a FIFO that holds more than the first read loses none of it", async (t) => {
  mkfifo(t.path());
  const writer = fs.openSync(t.path(), "r+");
  fs.writeSync(writer, pattern(40 * KiB));
  const read = readFile(t.path(), { engine: t.engine });
  await assertPending(read);
  fs.closeSync(writer);
  assertBytes(await read, pattern(40 * KiB));
}, linuxOnly);

eachBackend("a small cached file is read on this thread", async (t) => {
  const trips = watchTrips(t.engine);
  const path = t.create("Bacon");
  assertEquals(text(await readFile(path, { engine: t.engine })), "Bacon");
  const largest = pattern(240 * KiB);
  assertBytes(await readFile(t.create(largest), { engine: t.engine }), largest);
  assertEquals(trips, []);
}, INLINE);
