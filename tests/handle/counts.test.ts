import { assert, assertEquals } from "@std/assert";
import { assertBytes, bytes, KiB, MiB, pattern, split, text } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { assertPending, readText, readToEnd, rejectsWith } from "../support/io.ts";
import { isWindows, onlyIf, underWine } from "../support/platform.ts";
import { needsFfi } from "../support/without_ffi.ts";

eachBackend("three-byte reads of Bacon at 0, 3 and 5 give Bac, on and null", async (t) => {
  const file = await t.file("Bacon");
  const at = (offset: number | bigint) => readText({ read: (to) => file.readAt(to, offset) }, 3);
  assertEquals(await Promise.all([0, 3, 5, 6].map(at)), ["Bac", "on", null, null]);
  assertEquals(await Promise.all([0n, 3n, 5n].map(at)), ["Bac", "on", null]);
});

eachBackend("a short read leaves the rest of the buffer alone", async (t) => {
  const buffer = bytes("--------");
  assertEquals(await (await t.file("Bacon")).read(buffer), 5);
  assertEquals(text(buffer), "Bacon---");
});

eachBackend("an empty buffer gives 0, at the end of a file and on an idle stream", async (t) => {
  const file = await t.file();
  const { reader, writer } = t.pipe();
  const empty = new Uint8Array(0);
  const counts = await Promise.all([
    ...[file, reader].flatMap((from) => [from.read(empty), from.readv([]), from.readv([empty])]),
    ...[file, writer].flatMap((to) => [to.write(empty), to.writev([]), to.writev([empty])]),
    file.readAt(empty, 9),
    file.writeAt(empty, 9),
  ]);
  counts.push(file.readSync(empty), file.writeSync(empty), reader.readSync(empty));
  assertEquals<unknown[]>(counts, counts.map(() => 0));
  assertEquals(t.content().length, 0);
}, needsFfi);

eachBackend("a large file moves in one write and one read", async (t) => {
  const file = await t.file();
  const data = pattern(9 * MiB + 1);
  const found = new Uint8Array(data.length + 100);
  assertEquals([await file.write(data), await file.read(found)], [data.length, data.length]);
  assertBytes(t.content(), data);
  assertBytes(found.subarray(0, data.length), data);
});

eachBackend("offsets past 4 GiB are not cut to 32 bits", async (t) => {
  const file = await t.file("Bacon");
  const far = 2 ** 32 + 1;
  await file.writeAt(bytes("Foo"), far);
  await file.writeAt(bytes("bar"), BigInt(far + 3));
  const found = new Uint8Array(6);
  for (const offset of [far, BigInt(far)]) {
    assertEquals([await file.readAt(found.fill(0), offset), text(found)], [6, "Foobar"]);
    assertEquals([file.readAtSync(found.fill(0), offset), text(found)], [6, "Foobar"]);
  }
  assertEquals([(await file.stat()).size, await readText(file, 5)], [far + 6, "Bacon"]);
}, onlyIf(!isWindows || underWine, "NTFS would write 4 GiB of zeros"));

eachBackend("a read at the largest offsets is the end of the file", async (t) => {
  const file = await t.file("Bacon");
  for (const offset of [Number.MAX_SAFE_INTEGER, 2n ** 62n, 2n ** 63n - 1n]) {
    assertEquals(await file.readAt(new Uint8Array(4), offset), null, `offset ${offset}`);
  }
}, needsFfi);

eachBackend(
  "a stream read returns what has arrived, then null after the peer closes",
  async (t) => {
    const { reader, writer } = t.pipe();
    await writer.write(bytes("Foo"));
    assertEquals(await readText(reader), "Foo");
    await writer.write(bytes("bar"));
    await writer.close();
    assertEquals([await readText(reader, 2), await readText(reader)], ["ba", "r"]);
    assertEquals([await readText(reader), await readText(reader)], [null, null]);
  },
  needsFfi,
);

eachBackend("a pending read ends with null when the peer closes", async (t) => {
  const { reader, writer } = t.pipe();
  const read = readText(reader);
  await assertPending(read);
  await writer.close();
  assertEquals(await read, null);
}, needsFfi);

eachBackend("a pipe buffers 32 KiB, and goes one way", async (t) => {
  const { reader, writer } = t.pipe();
  assert(reader.engine === t.engine && writer.engine === t.engine);
  assertEquals(await writer.write(pattern(32 * KiB)), 32 * KiB);
  await rejectsWith(reader.write(bytes("x")), "EBADF");
  await rejectsWith(writer.read(new Uint8Array(1)), "EBADF");
  await writer.close();
  assertBytes(await readToEnd(reader), pattern(32 * KiB));
}, needsFfi);

eachBackend("a stream write resolves only when all of it is written", async (t) => {
  const { reader, writer } = t.pipe();
  const write = writer.write(pattern(2 * MiB)).finally(() => writer.close());
  await assertPending(write);
  assertBytes(await readToEnd(reader), pattern(2 * MiB));
  assertEquals(await write, 2 * MiB);
}, needsFfi);

eachBackend("vectors without an offset use the cursors", async (t) => {
  const file = await t.file();
  await file.write(bytes("F"));
  assertEquals(await file.writev([bytes("oo"), bytes(""), bytes("ba")]), 4);
  await file.write(bytes("r"));
  assertEquals(await readText(file, 1), "F");
  const parts = [bytes("--"), bytes(""), bytes("----"), bytes("-")];
  assertEquals(await file.readv(parts), 5);
  assertEquals(parts.map(text), ["oo", "", "bar-", "-"]);
  assertEquals([await file.readv(parts), await file.readv(parts, 6)], [null, null]);
});

eachBackend("a vector of 5,000 buffers needs no splitting", async (t) => {
  const file = await t.file();
  const data = pattern(5000 * 7);
  const separate = (whole: Uint8Array) => split(whole, 3, 11).map((part) => part.slice());
  const found = separate(new Uint8Array(data.length));
  assertEquals(await file.writev(separate(data), 10), data.length);
  assertBytes(t.content().subarray(10), data);
  assertEquals(await file.readv(found, 10n), data.length);
  assertEquals(found, separate(data));
});

eachBackend("vectors work on a stream, also when it takes them in parts", async (t) => {
  const { reader, writer } = t.pipe();
  const data = pattern(MiB);
  const write = writer.writev(split(data, 3, 0, 50_001, 1)).finally(() => writer.close());
  assertBytes(await readToEnd({ read: (to) => reader.readv(split(to, 5, 0, 9001)) }), data);
  assertEquals(await write, MiB);
}, needsFfi);
