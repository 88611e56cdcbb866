// Positional calls of one tick go to the OS together, and keep every rule of a single call.
import { assertEquals } from "@std/assert";
import { type Handle, open, Queue } from "../../mod.ts";
import { assertBytes, KiB, pattern } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { rejectsWith, throwsWith } from "../support/io.ts";
import { linuxOnly } from "../support/platform.ts";

const PAGE = 4 * KiB;
const content = pattern(300 * PAGE + 100);
const pages = (count: number) => Array.from({ length: count }, () => new Uint8Array(PAGE));
const pageAt = (index: number) => content.subarray(index * PAGE, (index + 1) * PAGE);

/** Makes many calls in one tick, so that the next reuse their operations. */
async function keepBusy(file: Handle) {
  await Promise.all(pages(200).map((page) => file.readAt(page, 0)));
  return file;
}

eachBackend("a batch gives full, short and empty reads each their own result", async (t) => {
  const file = await keepBusy(await t.file(content));
  const buffers = pages(302).reverse();
  const counts = await Promise.all(buffers.map((page, i) => file.readAt(page, (301 - i) * PAGE)));
  assertEquals(counts, [null, 100, ...Array(300).fill(PAGE)]);
  buffers.forEach((page, i) => assertBytes(page.subarray(0, counts[i] ?? 0), pageAt(301 - i)));
});

eachBackend("a read that is only partly cached is not short", async (t) => {
  const file = await t.file(content);
  await using direct = await open(t.path(), { write: true, direct: true, engine: t.engine });
  // A direct write drops the pages that it covers, and a buffered one brings back every other.
  await direct.writeAt(content.subarray(0, 300 * PAGE), 0);
  for (let index = 0; index < 300; index += 2) file.writeAtSync(pageAt(index), index * PAGE);
  await keepBusy(file);
  const buffers = Array.from({ length: 150 }, () => new Uint8Array(2 * PAGE));
  await Promise.all(buffers.map((pair, index) => file.readAt(pair, index * 2 * PAGE)));
  buffers.forEach((pair, index) => assertBytes(pair, pattern(2 * PAGE, index * 2 * PAGE)));
}, linuxOnly);

eachBackend("close lets the reads of its tick finish", async (t) => {
  const file = await keepBusy(await t.file(content));
  const buffers = pages(8);
  const reads = buffers.map((page, index) => file.readAt(page, index * PAGE));
  await Promise.all([file.close(), ...reads]);
  buffers.forEach((page, index) => assertBytes(page, pageAt(index)));
});

eachBackend("a read that is called after a truncate sees it, in the same tick", async (t) => {
  const file = await keepBusy(await t.file(content));
  const [, , after] = await Promise.all([
    file.readAt(new Uint8Array(PAGE), 0),
    file.truncate(10),
    file.readAt(new Uint8Array(PAGE), 0),
  ]);
  assertEquals(after, 10);
});

eachBackend("a buffer that is transferred in the same tick is left alone", async (t) => {
  const file = await keepBusy(await t.file(content));
  const [first, lost, last] = pages(3);
  const reads = [first, lost, last].map((page, index) => file.readAt(page, index * PAGE));
  const moved = new Uint8Array(structuredClone(lost.buffer, { transfer: [lost.buffer] }));
  const outcome = await reads[1].catch((error) => error.code);
  // A back end that reads at the call has finished before the transfer.
  assertBytes(moved, outcome === "EFAULT" ? new Uint8Array(PAGE) : pageAt(1));
  assertEquals([await reads[0], await reads[2]], [PAGE, PAGE]);
  assertBytes(last, pageAt(2));
});

eachBackend("a read of a batch holds its buffer, and obeys an abort", async (t) => {
  const file = await keepBusy(await t.file(content));
  const buffer = t.engine.allocBuffer(PAGE);
  const controller = new AbortController();
  const read = file.readAt(buffer, 0, { signal: controller.signal });
  throwsWith(() => t.engine.releaseBuffer(buffer), "EBUSY");
  controller.abort();
  await rejectsWith(read, "ECANCELED");
  assertBytes(buffer, new Uint8Array(PAGE));
  t.engine.releaseBuffer(buffer);
}, { backends: ["io_uring", "threads"] });

eachBackend("an operation that is reused keeps nothing of its last call", async (t) => {
  const file = await keepBusy(await t.file(content));
  const controller = new AbortController();
  const options = { signal: controller.signal, timeout: 30_000, priority: 0 };
  await Promise.all(pages(300).map((page) => file.writeAt(page, 0, options)));
  controller.abort();
  await using other = await open(t.create(content, "other"), { engine: t.engine });
  const buffers = pages(300);
  await Promise.all(buffers.map((page, index) => other.readAt(page, index * PAGE)));
  buffers.forEach((page, index) => assertBytes(page, pageAt(index)));
});

eachBackend("a queue tells apart ids that differ only in their high bits", async (t) => {
  const handle = await t.file(content);
  await using queue = new Queue({ capacity: 8 });
  const ids = [1, 1 + 2 ** 12, 1 + 2 ** 32, 1 - 2 ** 40, -1];
  for (let round = 0; round < 2; round++) {
    ids.forEach((id, i) =>
      queue.add({ id, handle, op: "read", buffer: new Uint8Array(i + 1), offset: 0 })
    );
    for (const id of ids) throwsWith(() => queue.add({ id, handle, op: "sync" }), "EINVAL");
    assertEquals(queue.status(1 + 2 ** 33), "unknown");
    const results = new Map((await queue.wait(ids.length)).map(({ id, result }) => [id, result]));
    assertEquals(ids.map((id) => results.get(id)), [1, 2, 3, 4, 5]);
    assertEquals(ids.map((id) => queue.status(id)), ids.map(() => "unknown"));
  }
});
