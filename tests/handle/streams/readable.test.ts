import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { appendFileSync, closeSync, openSync, writeSync } from "node:fs";
import { open, PositionHandle } from "../../../mod.ts";
import { assertBytes, bytes, KiB, MiB, pattern, text } from "../../support/data.ts";
import { eachBackend } from "../../support/harness.ts";
import { assertPending, readText, rejectsWith, sleep } from "../../support/io.ts";
import { collectGarbage } from "../../support/memory.ts";
import { mkfifo } from "../../support/os.ts";
import { linuxOnly, posixOnly } from "../../support/platform.ts";
import { needsFfi } from "../../support/without_ffi.ts";

const content = pattern(3 * MiB + 123);

/** Keeps the chunks themselves, so one that the stream reuses shows as wrong bytes. */
async function drain(stream: ReadableStream<Uint8Array>): Promise<Uint8Array> {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  assert(chunks.every((chunk) => chunk.length > 0));
  return Buffer.concat(chunks);
}

eachBackend("a readable gives a file of any size, then closes its handle", async (t) => {
  for (const size of [0, 1, 64 * KiB - 1, 64 * KiB, 64 * KiB + 1, 192 * KiB, content.length]) {
    const file = await t.file(content.subarray(0, size));
    assertStrictEquals(file.readable, file.readable);
    assertBytes(await drain(file.readable), content.subarray(0, size));
    await rejectsWith(file.stat(), "EBADF");
  }
});

eachBackend("a BYOB reader fills only its view, whatever the size", async (t) => {
  const reader = (await t.file(content)).readable.getReader({ mode: "byob" });
  const sizes = [1, 7, 100_000, 4096, 2 * MiB];
  const chunks: Uint8Array[] = [];
  for (;;) {
    const size = sizes[chunks.length % sizes.length];
    const { value, done } = await reader.read(new Uint8Array(size + 6).fill(9).subarray(3, -3));
    if (done) break;
    const whole = new Uint8Array(value.buffer);
    assertEquals([...whole.subarray(0, 3), ...whole.subarray(-3)], [9, 9, 9, 9, 9, 9]);
    chunks.push(value);
  }
  assertBytes(Buffer.concat(chunks), content);
});

eachBackend("BYOB and default readers take turns, with wide elements too", async (t) => {
  const { readable } = await t.file(content);
  const byob = readable.getReader({ mode: "byob" });
  const [first, second] = await Promise.all([
    byob.read(new Uint8Array(3)),
    byob.read(new Uint32Array(2)),
  ]);
  assertBytes(first.value!, content.subarray(0, 3));
  assertBytes(new Uint8Array(second.value!.buffer), content.subarray(3, 11));
  byob.releaseLock();
  assertBytes(await drain(readable), content.subarray(11));
});

eachBackend("a readable starts at the cursor, and moves it only by what it gave", async (t) => {
  const file = await t.file(content);
  await file.read(new Uint8Array(5));
  const reader = file.readable.getReader({ mode: "byob" });
  assertBytes((await reader.read(new Uint8Array(10))).value!, content.subarray(5, 15));
  const next = new Uint8Array(4);
  await file.read(next);
  assertBytes(next, content.subarray(15, 19));
  assertBytes((await reader.read(new Uint8Array(10))).value!, content.subarray(19, 29));
});

eachBackend("a readable comes after the reads that were called before it", async (t) => {
  const file = await t.file(content);
  const headers = Array.from({ length: 50 }, () => new Uint8Array(10 * KiB));
  const reads = Promise.all(headers.map((header) => file.read(header)));
  const rest = await drain(file.readable);
  await reads;
  assertBytes(Buffer.concat([...headers, rest]), content);
});

eachBackend("reading through the stream guards the file from a cursor write", async (t) => {
  const file = await t.file("precious");
  await file.readable.getReader().read();
  await rejectsWith(file.write(bytes("x")), "EINVAL");
  assertEquals(text(t.content()), "precious");
});

eachBackend("a readable reads ahead on a file, but only so far", async (t) => {
  const file = await t.file();
  await file.truncate(256 * MiB);
  const reader = file.readable.getReader();
  const before = t.engine.stats().submitted;
  await sleep(20);
  assertEquals(t.engine.stats().submitted, before, "it read before anyone asked");
  for (let chunk = 0; chunk < 5; chunk++) await reader.read();
  await sleep(100);
  const ahead = t.engine.stats().submitted - before - 5;
  assert(ahead >= 1 && ahead <= 8, `${ahead} reads ahead`);
  await reader.cancel();
  assertEquals(t.engine.stats().inFlight, 0);
  await rejectsWith(file.stat(), "EBADF");
});

eachBackend("a file that grows while it is streamed leaves no gap", async (t) => {
  const known = 100 * KiB;
  const { readable } = await t.file(content.subarray(0, known));
  const reader = readable.getReader();
  for (let seen = 0; seen < known;) seen += (await reader.read()).value!.length;
  appendFileSync(t.path(), content.subarray(known));
  reader.releaseLock();
  assertBytes(await drain(readable), content.subarray(known));
});

eachBackend("a direct file streams from any position to its ragged end", async (t) => {
  const file = await t.file(content, { direct: true });
  assertBytes(await drain(new PositionHandle(file, 777).readable), content.subarray(777));
  assertBytes(await drain(file.readable), content);
}, linuxOnly);

eachBackend("a read that fails errors the stream and closes the handle", async (t) => {
  const file = await t.file("content", { write: true });
  await rejectsWith(drain(file.readable), "EBADF");
  await rejectsWith(file.stat(), "EBADF");
});

eachBackend("closing the handle errors its readable instead of ending it", async (t) => {
  const file = await t.file(content);
  const reader = file.readable.getReader();
  await reader.read();
  await file.close();
  reader.releaseLock();
  await rejectsWith(drain(file.readable), "EBADF");
});

eachBackend("a stream keeps its handle from being collected", async (t) => {
  const own = (await t.file(content)).readable;
  const positioned = new PositionHandle(await open(t.path(), { engine: t.engine })).readable;
  await collectGarbage();
  assertBytes(await drain(own), content);
  assertBytes(await drain(positioned), content);
});

eachBackend("PositionHandles stream one file at once, and leave it open", async (t) => {
  const file = await t.file(content);
  await Promise.all([0, 1, MiB, content.length, 2 ** 40].map(async (start) => {
    const cursor = new PositionHandle(file, start);
    assertBytes(await drain(cursor.readable), content.subarray(start));
    assertEquals(cursor.position, Math.max(start, content.length));
  }));
  await new PositionHandle(file).readable.cancel();
  assertEquals((await file.stat()).size, content.length);
});

eachBackend("a seek drops what was read ahead, awaited or not", async (t) => {
  const cursor = new PositionHandle(await t.file(content));
  const reader = cursor.readable.getReader({ mode: "byob" });
  for (const position of [0, 2 * MiB, 5, 5, MiB]) {
    const [, { value }] = await Promise.all([
      cursor.seek(position - content.length, 2),
      reader.read(new Uint8Array(100)),
    ]);
    assertBytes(value!, content.subarray(position, position + 100));
  }
});

eachBackend("a readable takes from a pipe only what was asked for", async (t) => {
  const { reader, writer } = t.pipe();
  await writer.write(bytes("Bacon"));
  const byob = reader.readable.getReader({ mode: "byob" });
  await sleep(20);
  assertEquals(await readText(reader, 1), "B");
  assertEquals(text((await byob.read(new Uint8Array(2))).value!), "ac");
  await sleep(20);
  assertEquals(await readText(reader), "on");
  byob.releaseLock();

  await writer.write(bytes("one"));
  assertEquals(text((await reader.readable.getReader().read()).value!), "one");
  await writer.write(bytes("two"));
  await sleep(20);
  assertEquals(await readText(reader), "two");
}, needsFfi);

eachBackend("bytes for a reader that let go reach the next reader", async (t) => {
  const { reader, writer } = t.pipe();
  const first = reader.readable.getReader({ mode: "byob" });
  const abandoned = first.read(new Uint8Array(4));
  await assertPending(abandoned);
  first.releaseLock();
  await assertRejects(() => abandoned);
  await writer.write(bytes("Foobar"));
  await writer.close();
  assertEquals(text(await drain(reader.readable)), "Foobar");
}, needsFfi);

eachBackend("cancelling a readable ends its wait on a pipe, and closes that end", async (t) => {
  const { reader, writer } = t.pipe();
  const stream = reader.readable.getReader();
  const waiting = stream.read();
  await assertPending(waiting);
  await stream.cancel();
  assertEquals((await waiting).done, true);
  await rejectsWith(writer.write(bytes("late")), "EPIPE");
}, needsFfi);

eachBackend("a readable obeys defaultTimeout", async (t) => {
  const { reader, writer } = t.pipe();
  reader.defaultTimeout = 10;
  await rejectsWith(drain(reader.readable), "ETIMEDOUT");
  await rejectsWith(writer.write(bytes("late")), "EPIPE");
}, needsFfi);

eachBackend("a FIFO streams, and can be cancelled while it is silent", async (t) => {
  const peer = openSync(mkfifo(t.path()), "r+");
  try {
    const fifo = await open(t.path(), { engine: t.engine });
    const reader = fifo.readable.getReader();
    writeSync(peer, "hello");
    assertEquals(text((await reader.read()).value!), "hello");
    await assertPending(reader.read());
    await reader.cancel();
    await rejectsWith(fifo.stat(), "EBADF");
  } finally {
    closeSync(peer);
  }
}, posixOnly);
