import { assertEquals, assertThrows } from "@std/assert";
import { allocBuffer, releaseBuffer } from "../../mod.ts";
import { BlockAllocator } from "../../src/engine/block_allocator.ts";
import { heapPages } from "../../src/os/pages.ts";
import { assertBytes, bytes, KiB, MiB, text } from "../support/data.ts";
import { eachBackend, test } from "../support/harness.ts";
import { assertPending, throwsArgument, throwsWith } from "../support/io.ts";
import { collectGarbage } from "../support/memory.ts";

const size = 4 * KiB;

function assertSeparate(buffers: Uint8Array[]): void {
  buffers.forEach((buffer, i) => buffer.fill(i + 1));
  buffers.forEach((buffer, i) => assertBytes(buffer, new Uint8Array(buffer.length).fill(i + 1)));
}

const allocMany = () => Array.from({ length: 16 }, () => allocBuffer(size));

test("allocBuffer gives zeroed memory of the size asked, also when it is reused", () => {
  for (const length of [0, 1, size, size + 1, 3 * MiB].flatMap((length) => [length, length])) {
    const buffer = allocBuffer(length);
    assertBytes(buffer, new Uint8Array(length));
    releaseBuffer(buffer.fill(0xff));
  }
});

eachBackend("allocBuffer's memory is page-aligned and not copied", async (t) => {
  const file = await t.file();
  for (const buffer of [allocBuffer(1), allocBuffer(100), t.engine.allocBuffer(size + 1)]) {
    await file.custom((request) => {
      assertEquals(request.address % 4096n, 0n);
      request.buffer[0] = 7;
      assertEquals(buffer[0], 7);
      return 0;
    }, buffer);
  }
});

test("memory that was not released is not reused, even when only a view of it is kept", async () => {
  const view = allocBuffer(size).subarray(10, 20);
  await collectGarbage();
  assertSeparate([view, ...allocMany()]);
});

test("releasing twice never gives the same memory to two callers", () => {
  const buffer = allocBuffer(size);
  releaseBuffer(buffer);
  releaseBuffer(buffer);
  const next = allocBuffer(size);
  releaseBuffer(buffer);
  assertSeparate([next, ...allocMany()]);
});

test("releasing a detached buffer never gives the same memory to two callers", () => {
  const buffer = allocBuffer(size);
  let moved: ArrayBuffer;
  try {
    moved = (buffer.buffer as ArrayBuffer).transfer();
  } catch (error) {
    // A buffer that refuses to be detached is just as safe.
    assertEquals([error instanceof TypeError, buffer.length], [true, size]);
    return;
  }
  releaseBuffer(buffer);
  assertSeparate([new Uint8Array(moved), ...allocMany()]);
});

eachBackend("releasing a buffer in flight is EBUSY", async (t) => {
  const { reader, writer } = t.pipe();
  for (const owner of [t.engine, { allocBuffer, releaseBuffer }]) {
    const buffer = owner.allocBuffer(8);
    const read = reader.read(buffer.subarray(2));
    throwsWith(() => owner.releaseBuffer(buffer), "EBUSY");
    await assertPending(read);
    throwsWith(() => owner.releaseBuffer(buffer), "EBUSY");
    await writer.write(bytes("Foobar"));
    assertEquals([await read, text(buffer)], [6, "\0\0Foobar"]);
    owner.releaseBuffer(buffer);
  }
});

eachBackend("a buffer outlives its engine", async ({ engine }) => {
  const buffer = engine.allocBuffer(size);
  await engine.close();
  await collectGarbage();
  assertSeparate([buffer, ...allocMany()]);
});

test("a bad size or a foreign buffer is refused", () => {
  for (const bad of [-1, 1.5, NaN, Infinity, 2 ** 32, 2 ** 53, "8"]) {
    throwsArgument(() => allocBuffer(bad as number), String(bad));
  }
  assertThrows(() => releaseBuffer(new Uint8Array(size)), TypeError);
});

test("an allocator that is trimmed gives idle memory back, and spares what is in use", () => {
  const discarded: Uint8Array[] = [];
  const blocks = new BlockAllocator({
    ...heapPages,
    discard: ({ bytes }) => discarded.push(bytes.fill(0)),
  });
  const [kept, idle] = [blocks.take(size), blocks.take(size)];
  for (const block of [kept, idle]) block.bytes.fill(1);
  blocks.give(idle);
  blocks.trim();
  blocks.trim();
  assertEquals([discarded.length, idle.zeroed, idle.bytes[0], kept.bytes[0]], [1, true, 0, 1]);
});
