// A file system that is slow, moves part of what was asked, or fails.
import { pattern } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { needsFuse, withFuse } from "./mounts.ts";
import { HELPERS } from "./script.ts";

function onFuse(name: string, files: Parameters<typeof withFuse>[1], script: string): void {
  eachBackend(name, (t) => t.run(HELPERS + script, withFuse(t, files)), needsFuse);
}

onFuse(
  "timers keep running while a slow file system opens, stats, reads, writes, syncs and closes",
  { slow: "Bacon" },
  `
  // The file system answers only once this timer has run ten more times.
  const timer = setInterval(() => fs.appendFileSync("store/ticks", "."), 5);
  const file = await io.open("fuse/slow", { read: true, write: true, engine });
  assert.equal((await file.stat()).size, 5);
  assert.equal(await readText(file, 5), "Bacon");
  assert.equal(await file.writeAt(bytes("Foobar"), 0), 6);
  await file.sync();
  await file.close();
  assert.equal(text(await io.readFile("fuse/slow", { engine })), "Foobar");
  clearInterval(timer);
  for (const call of ["open", "stat", "read", "write", "sync", "close"]) {
    assert.ok(fuseLog().includes("slow " + call), call);
  }`,
);

onFuse(
  "the rest of a short read or write follows unseen",
  { short: pattern(100_000), short_out: "", short_log: "" },
  `
  const from = await io.open("fuse/short", { engine });
  const buffer = new Uint8Array(30_000);
  assert.equal(await from.readAt(buffer, 7), 30_000);
  assertBytes(buffer, pattern(30_000, 7));
  assert.equal(fuseLog().length, 30, "reads of 1,001 bytes");
  assert.equal(from.readAtSync(buffer, 80_000), 20_000);
  assertBytes(buffer.subarray(0, 20_000), pattern(20_000, 80_000));
  const parts = [new Uint8Array(1500), engine.allocBuffer(4096), new Uint8Array(3000)];
  assert.deepEqual(await Promise.all([from.readv(parts), from.read(buffer)]), [8596, 30_000]);
  assertBytes(Buffer.concat([...parts, buffer]), pattern(38_596));

  const to = await io.open("fuse/short_out", { write: true, engine });
  assert.deepEqual(await Promise.all([to.writev(parts), to.write(buffer)]), [8596, 30_000]);
  await using queue = new io.Queue({ engine });
  queue.add({ id: 1, op: "write", handle: to, buffer: pattern(5000, 38_596) });
  assert.deepEqual(queue.waitSync(), [{ id: 1, result: 5000 }]);
  assertBytes(fs.readFileSync("store/short_out"), pattern(43_596));

  const log = await io.open("fuse/short_log", { append: true, engine });
  await Promise.all([log.write(pattern(5000)), log.write(pattern(5000, 5000))]);
  assertBytes(fs.readFileSync("store/short_log"), pattern(10_000));`,
);

onFuse(
  "a short read of a direct file in its middle is not taken for its end",
  { short: pattern(10_000) },
  `
  const file = await io.open("fuse/short", { direct: true, engine });
  const buffer = new Uint8Array(12_288);
  assert.equal(await file.readAt(buffer, 0), 10_000);
  assertBytes(buffer.subarray(0, 10_000), pattern(10_000));`,
);

onFuse(
  "an error in the middle of a transfer gives the exact count, and the handle still works",
  { broken: pattern(20_000) },
  `
  const file = await io.open("fuse/broken", { read: true, write: true, engine });
  const read = await rejectsWith(file.readAt(new Uint8Array(10_000), 192), "EIO");
  const write = await rejectsWith(file.writeAt(pattern(10_000, 1), 8000), "EIO");
  assert.deepEqual([read.bytesTransferred, write.bytesTransferred], [8000, 192]);
  const buffer = new Uint8Array(192);
  assert.equal(await file.readAt(buffer, 8000), 192);
  assertBytes(buffer, pattern(192, 1));`,
);

onFuse(
  "an error that the OS reports only once, from sync or close, reaches the caller",
  { unsyncable: "", unclosable: "" },
  `
  const file = await io.open("fuse/unsyncable", { write: true, engine });
  await rejectsWith(file.sync(), "EIO");
  await file.sync();
  const other = await io.open("fuse/unclosable", { write: true, engine });
  await rejectsWith(other.close(), "EDQUOT");
  assert.ok(!descriptorTargets().some((target) => target.endsWith("unclosable")));`,
);

onFuse(
  "a write that the OS cannot give up settles only when it is over, with what it did",
  { gated: "" },
  `
  const file = await io.open("fuse/gated", { write: true, engine });
  const controller = new AbortController();
  const write = file.writeAt(bytes("Foobar"), 0, { signal: controller.signal });
  await until(() => fuseLog().length === 1);
  controller.abort();
  const closed = file.close();
  await assertPending(Promise.race([write, closed]));
  fs.writeFileSync("store/gate", "");
  assert.equal(await write, 6);
  await closed;
  assert.equal(fs.readFileSync("store/gated", "utf8"), "Foobar");`,
);

onFuse(
  "a stalled file system holds up neither pipes nor other files",
  { gated: "Foobar!!" },
  `
  const file = await io.open("fuse/gated", { engine });
  const stalled = file.readAt(new Uint8Array(8), 0);
  await until(() => fuseLog().length === 1);
  const { reader, writer } = io.pipe({ engine });
  await rejectsWith(reader.read(new Uint8Array(1), { timeout: 5 }), "ETIMEDOUT");
  await writer.close();
  await io.writeFile("other", pattern(MiB), { engine, atomic: true });
  assertBytes(await io.readFile("other", { engine }), pattern(MiB));
  await assertPending(stalled);
  fs.writeFileSync("store/gate", "");
  assert.equal(await stalled, 8);`,
);
