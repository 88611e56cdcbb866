import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { toFileUrl } from "@std/path";
import { readFileSync, truncateSync } from "node:fs";
import { open, readFile, writeFile } from "../../mod.ts";
import { assertBytes, KiB, MiB, pattern, text } from "../support/data.ts";
import { eachBackend, test } from "../support/harness.ts";
import { assertPending, rejectsArgument, rejectsWith } from "../support/io.ts";
import { descriptorTargets, mkfifo } from "../support/os.ts";
import { linuxOnly, posixOnly } from "../support/platform.ts";
import { needsFfi } from "../support/without_ffi.ts";

const content = pattern(17 * MiB + 123);

eachBackend("readFile gives an array of exactly the file, at any size", async (t) => {
  for (const size of [0, 1, 16 * KiB, 64 * KiB + 1, 4 * MiB, content.length]) {
    const data = await readFile(t.create(content.subarray(0, size)), { engine: t.engine });
    assertBytes(data, content.subarray(0, size));
    assertEquals([data.constructor, data.buffer.byteLength], [Uint8Array, size]);
    assertEquals(structuredClone(data, { transfer: [data.buffer as ArrayBuffer] }).length, size);
  }
});

test("readFile takes a URL, and needs no options", async (t) => {
  assertEquals(text(await readFile(toFileUrl(t.create("Bacon", "a b%20é")))), "Bacon");
});

eachBackend("readFile names a missing file and a directory", async ({ path, dir, engine }) => {
  const missing = await rejectsWith(readFile(path("absent"), { engine }), "ENOENT");
  assertStringIncludes(missing.message, path("absent"));
  await rejectsWith(readFile(dir, { engine }), "EISDIR");
});

test("readFile rejects bad arguments", async (t) => {
  const path = t.create("");
  for (const bad of [5, undefined, "a\0b", new URL("data:,")]) {
    await rejectsArgument(() => readFile(bad as never));
  }
  for (const options of [null, "utf8", { timeout: -2 }, { signal: 1 }, { engine: {} }]) {
    await rejectsArgument(() => readFile(path, options as never), JSON.stringify(options));
  }
});

// On Windows, setting such a size would reserve the disk space.
eachBackend("a file too large for an array is refused at once", async (t) => {
  for (const size of [2 ** 32 + 1, 2 ** 40]) {
    truncateSync(t.create(""), size);
    const before = t.engine.stats().submitted;
    const error = await rejectsWith(readFile(t.path(), { engine: t.engine }), "EFBIG");
    assertMatch(error.message, /stream/);
    assert(t.engine.stats().submitted - before < 10, "it began to read");
  }
}, posixOnly);

eachBackend("readFile can be aborted before and after it starts", async (t) => {
  const [path, engine] = [t.create(content), t.engine];
  const controller = new AbortController();
  const options = { engine, signal: controller.signal };
  const running = readFile(path, options);
  controller.abort("enough");
  assertEquals((await rejectsWith(running, "ECANCELED")).cause, "enough");
  assertEquals((await rejectsWith(readFile(path, options), "ECANCELED")).cause, "enough");
  assertEquals((await readFile(path, { engine, timeout: 0 })).length, content.length);
});

eachBackend("readFile reads files whose size says nothing", async ({ engine }) => {
  for (const path of ["/proc/version", "/proc/self/cmdline", "/dev/null"]) {
    assertBytes(await readFile(path, { engine }), readFileSync(path));
  }
}, { ...needsFfi, ...linuxOnly });

eachBackend("readFile and writeFile meet at a FIFO", async ({ path, engine }) => {
  const [fifo, sent] = [mkfifo(path()), content.subarray(0, MiB + 1)];
  const [data] = await Promise.all([readFile(fifo, { engine }), writeFile(fifo, sent, { engine })]);
  assertBytes(data, sent);
}, posixOnly);

eachBackend("readFile of a silent FIFO times out, and leaves it closed", async (t) => {
  const [fifo, engine] = [mkfifo(t.path()), t.engine];
  await rejectsWith(readFile(fifo, { engine, timeout: 20 }), "ETIMEDOUT");
  const peer = await open(fifo, { read: true, write: true, engine });
  await rejectsWith(readFile(fifo, { engine, timeout: 20 }), "ETIMEDOUT");
  await peer.close();
  assertEquals(descriptorTargets().filter((target) => target === fifo), []);
}, { ...needsFfi, ...linuxOnly });

eachBackend("calls that wait for FIFOs do not hold up the others", async (t) => {
  const [fifo, engine] = [mkfifo(t.path("fifo")), t.engine];
  const controller = new AbortController();
  const stuck = Array.from(
    { length: 100 },
    () => rejectsWith(readFile(fifo, { engine, signal: controller.signal }), "ECANCELED"),
  );
  assertEquals(text(await readFile(t.create("Bacon"), { engine })), "Bacon");
  await assertPending(Promise.race(stuck));
  controller.abort();
  await Promise.all(stuck);
}, { ...needsFfi, ...posixOnly });
