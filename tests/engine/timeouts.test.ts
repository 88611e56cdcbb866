import { assert, assertEquals, assertStrictEquals } from "@std/assert";
import { getEventListeners } from "node:events";
import fs from "node:fs";
import { setImmediate } from "node:timers";
import { type Handle, type IoError, type IoOptions, open, probe } from "../../mod.ts";
import { assertBytes, byteAt, bytes, KiB, MiB, pattern, text } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import {
  assertCode,
  assertPending,
  readText,
  readToEnd,
  rejectsWith,
  sleep,
} from "../support/io.ts";
import { descriptorTargets, mkfifo, threadCount } from "../support/os.ts";
import { scale, scaled } from "../support/parts.ts";
import { isWindows, linuxOnly, overStandIn } from "../support/platform.ts";

function abortAfter(ms: number): AbortSignal {
  const controller = new AbortController();
  setTimeout(() => controller.abort(), ms);
  return controller.signal;
}

const interruptions: [string, string, (ms: number) => IoOptions][] = [
  ["times out", "ETIMEDOUT", (timeout) => ({ timeout })],
  ["is aborted", "ECANCELED", (ms) => ({ signal: abortAfter(ms) })],
];

async function assertWentOut(error: IoError, { reader, writer }: Record<string, Handle>) {
  await writer.close();
  const found = await readToEnd(reader);
  assertBytes(found, pattern(found.length));
  if (isWindows && error.inexact) assert(error.bytesTransferred <= found.length);
  else assertEquals(error.bytesTransferred, found.length);
  assert(isWindows || found.length > 0, "nothing went out");
}

for (const [interrupted, code, after] of interruptions) {
  eachBackend(`a read that ${interrupted} lets go of its buffer and takes no data`, async (t) => {
    const { reader, writer } = t.pipe();
    for (const buffer of [new Uint8Array(6), t.engine.allocBuffer(6)]) {
      const error = await rejectsWith(reader.read(buffer, after(10)), code);
      assertEquals(error.bytesTransferred, 0);
      buffer.set(bytes("refill"));
      await writer.write(bytes("Foobar"));
      await sleep(10);
      assertEquals([await readText(reader), text(buffer)], ["Foobar", "refill"]);
    }
  });

  eachBackend(`a 1 MiB write that ${interrupted} says what went out`, async (t) => {
    const ends = t.pipe();
    await assertWentOut(await rejectsWith(ends.writer.write(pattern(MiB), after(100)), code), ends);
  });

  eachBackend(`a queued read that ${interrupted} spares those around it`, async (t) => {
    const { reader, writer } = t.pipe();
    const first = readText(reader, 3);
    const middle = reader.read(new Uint8Array(3), after(10));
    const last = readText(reader, 3);
    await rejectsWith(middle, code);
    await writer.write(bytes("Foobar"));
    assertEquals([await first, await last], ["Foo", "bar"]);
  });

  eachBackend(`a FIFO open that ${interrupted} leaves nothing behind`, async (t) => {
    const fifo = mkfifo(t.path());
    const attempt = (mode: string) =>
      rejectsWith(open(fifo, { [mode]: true, engine: t.engine, ...after(3) }), code);
    await attempt("write");
    const threads = threadCount();
    for (let round = 0; round < 16; round++) await attempt("write");
    for (let round = 0; round < 16; round++) await attempt("read");
    assert(threadCount() < threads + 8, `${threads} threads became ${threadCount()}`);
    assertEquals(descriptorTargets().includes(fifo), false);
    // An open that was still blocked would count as a reader, and let this one succeed.
    const writer = fs.promises.open(fifo, fs.constants.O_WRONLY | fs.constants.O_NONBLOCK);
    assertEquals(await writer.catch((error) => error.code), "ENXIO");
  }, linuxOnly);
}

eachBackend("timeouts fire in the order of their deadlines, and not early", async (t) => {
  const order: number[] = [];
  const reads = [400, 30].map(async (timeout) => {
    const { reader, writer } = t.pipe();
    const started = performance.now();
    await rejectsWith(reader.read(new Uint8Array(1), { timeout }), "ETIMEDOUT");
    assert(performance.now() - started >= timeout - 2, `${timeout} ms passed too soon`);
    order.push(timeout);
    await writer.close();
  });
  await Promise.all(reads);
  assertEquals(order, [30, 400]);
});

eachBackend("defaultTimeout applies unless the call has its own", async (t) => {
  const { reader, writer } = t.pipe();
  reader.defaultTimeout = 1;
  await rejectsWith(reader.read(new Uint8Array(1)), "ETIMEDOUT");
  await rejectsWith(reader.readv([new Uint8Array(1)], undefined, { priority: 1 }), "ETIMEDOUT");
  for (const timeout of [-1, Infinity, 60_000, 2 ** 31 + 1]) {
    const read = reader.read(new Uint8Array(1), { timeout });
    await assertPending(read);
    await writer.write(bytes("x"));
    assertEquals(await read, 1);
  }
});

eachBackend("timeout 0 on a stream moves what can move now", async (t) => {
  const { reader, writer } = t.pipe();
  const buffer = new Uint8Array(8);
  const now = { timeout: 0 };
  await rejectsWith(reader.read(buffer, now), "ETIMEDOUT");
  assertEquals(await writer.write(bytes("Foobar"), now), 6);
  assertEquals(await reader.read(buffer, now), 6);
  const error = await rejectsWith(writer.write(pattern(MiB), now), "ETIMEDOUT");
  await assertWentOut(error, { reader, writer });
  assertEquals(await reader.read(buffer, now), null);
});

eachBackend("timeout 0 on a regular file waits", async (t) => {
  const file = await t.file("", { read: true, write: true, direct: true });
  const found = new Uint8Array(4 * MiB);
  assertEquals(await file.write(pattern(4 * MiB), { timeout: 0 }), 4 * MiB);
  assertEquals(await file.read(found, { timeout: 0 }), 4 * MiB);
  assertBytes(found, pattern(4 * MiB));
});

eachBackend("an abort carries the signal's reason, and ends all that share it", async (t) => {
  const controller = new AbortController();
  const { signal } = controller;
  const pipes = [t.pipe(), t.pipe(), t.pipe()];
  const errors = Promise.all(
    pipes.map(({ reader }) => rejectsWith(reader.read(new Uint8Array(1), { signal }), "ECANCELED")),
  );
  await assertPending(errors);
  controller.abort(new Error("enough"));
  for (const error of await errors) assertStrictEquals(error.cause, signal.reason);
});

eachBackend("a signal that is already aborted starts nothing", async (t) => {
  const file = await t.file("Bacon");
  const { reader, writer } = t.pipe();
  const aborted = { signal: AbortSignal.abort("why") };
  const buffer = bytes("---");
  await writer.write(bytes("Foobar"));
  const calls = [
    file.write(buffer, aborted),
    file.writeAt(buffer, 0, aborted),
    file.read(buffer, aborted),
    file.readv([buffer], 0, aborted),
    file.lock(aborted),
    file.custom(() => buffer.fill(0).length, buffer, aborted),
    reader.read(buffer, aborted),
    writer.write(buffer, aborted),
  ];
  for (const error of await Promise.all(calls.map((call) => rejectsWith(call, "ECANCELED")))) {
    assertEquals(error.cause, "why");
  }
  assertEquals([text(buffer), await readText(file), await readText(reader)], [
    "---",
    "Bacon",
    "Foobar",
  ]);
});

eachBackend("an abort that races with a file read never skips bytes", async (t) => {
  const file = await t.file(pattern(MiB), { direct: true });
  const buffer = new Uint8Array(16 * KiB);
  for (let at = 0, round = 0; at < MiB; round++) {
    const controller = new AbortController();
    const read = file.read(buffer, { signal: controller.signal });
    if (round % 3 === 1) await Promise.resolve();
    if (round % 3 !== 2) controller.abort();
    const count = await read.catch((error) => assertCode(error, "ECANCELED").bytesTransferred);
    assertBytes(buffer.subarray(0, count!), pattern(count!, at));
    at += count!;
  }
  assertEquals(await file.read(buffer), null);
});

// The full counts run on the back end that users get; the others share the code under test.
const repeats = (backend: string, full: number) =>
  backend === probe().selected && !isWindows && !overStandIn ? scale(5000, full) : 5000;

eachBackend("timeouts and aborts that race with arrival lose no byte", async (t) => {
  const { reader, writer } = t.pipe();
  const buffer = new Uint8Array(2);
  let [sent, received, interrupted] = [0, 0, 0];
  const send = () => writer.writeSync(Uint8Array.of(byteAt(sent++)));

  for (let round = 0, rounds = repeats(t.backend, 100_000); round < rounds; round++) {
    const choice = byteAt(round + MiB);
    const controller = new AbortController();
    const timeout = choice === 0 ? 1 : choice & 1 ? 0 : -1;
    const read = reader.read(buffer, { timeout, signal: controller.signal }).catch((error) => {
      assertCode(error, error.code === "ETIMEDOUT" ? "ETIMEDOUT" : "ECANCELED");
      interrupted++;
      return 0;
    });
    if (choice === 0) await sleep(1);
    if (choice & 2) await Promise.resolve();
    if (choice % 7 === 1) await new Promise((resolve) => setImmediate(resolve));
    if (choice === 0 || (choice & 12) === 4) send();
    if (choice !== 0) controller.abort();
    if ((choice & 12) === 8) send();
    const count = (await read)!;
    assertBytes(buffer.subarray(0, count), pattern(count, received));
    received += count;
  }
  await writer.close();
  assertBytes(await readToEnd(reader), pattern(sent - received, received));
  assert(interrupted > 0 && received > 0, "one side won every race");
}, { limit: 120_000, ...scaled });

eachBackend("one signal passed to very many operations gathers no listeners", async (t) => {
  const file = await t.file("Bacon");
  const { reader, writer } = t.pipe();
  const { signal } = new AbortController();
  const listeners = () => getEventListeners(signal, "abort").length;
  const buffers = Array.from({ length: 100 }, () => new Uint8Array(1));

  const waiting = reader.read(buffers[0], { signal });
  await assertPending(waiting);
  assertEquals(listeners(), 1, "listeners for one pending read");
  await writer.write(bytes("x"));
  await waiting;

  for (let done = 0, all = repeats(t.backend, 1_000_000); done < all; done += buffers.length) {
    await Promise.all(buffers.map((buffer) => file.readAt(buffer, 0, { signal })));
    assert(listeners() <= 1, "listeners pile up");
  }
  for (let round = 0; round < 200; round++) {
    await Promise.all([reader.read(buffers[0], { signal }), writer.write(bytes("x"), { signal })]);
  }
  assert(listeners() <= 1, "listeners pile up");
}, { limit: 120_000, ...scaled });
