import { assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { assertSpyCalls, spy } from "@std/testing/mock";
import type { CustomCall } from "../../mod.ts";
import { bytes, text } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { assertPending, readText, rejectsWith } from "../support/io.ts";

eachBackend("a custom call that copies Foobar and returns 6 resolves to 6", async (t) => {
  for (const handle of [await t.file(), t.pipe().reader]) {
    const buffer = bytes("--------");
    const call = spy((request: Parameters<CustomCall>[0]) => {
      request.buffer.set(bytes("Foobar"));
      return 6;
    });
    assertEquals([await handle.custom(call, buffer), text(buffer)], [6, "Foobar--"]);
    assertSpyCalls(call, 1);
  }
});

eachBackend("a custom call is told the back end, the handle and the buffer", async (t) => {
  const file = await t.file();
  const count = await file.custom(({ backend, native, buffer, control, address }) => {
    assertEquals([backend, native, text(buffer)], [t.backend, file.native, "Bacon"]);
    assertEquals([typeof address, address > 0n], ["bigint", true]);
    if (backend === "io_uring") assertEquals(control, new Uint8Array(64));
    else if (backend === "iocp") assertEquals(control!.length >= 32, true);
    else assertStrictEquals(control, null);
    return 0;
  }, bytes("Bacon"));
  assertEquals(count, 0);
});

eachBackend("a custom call that throws rejects with that, and leaks nothing", async (t) => {
  const file = await t.file("Bacon");
  const buffer = t.engine.allocBuffer(8);
  const thrown = new Error("mine");
  const call: CustomCall = ({ control }) => {
    control?.fill(0xff);
    throw thrown;
  };
  for (let round = 0; round < 2000; round++) {
    assertStrictEquals(await assertRejects(() => file.custom(call, buffer)), thrown);
  }
  t.engine.releaseBuffer(buffer);
  assertEquals([t.engine.stats().inFlight, await readText(file)], [0, "Bacon"]);
});

eachBackend("pending is ENOTSUP where there is no control block", async (t) => {
  const file = await t.file("Bacon");
  await rejectsWith(file.custom(() => "pending", new Uint8Array(1)), "ENOTSUP");
  assertEquals(await readText(file), "Bacon");
}, { backends: ["linux-aio", "posix-aio", "threads"] });

const [NOP, READ, WRITE] = [0, 22, 23];

/** Fills in a struct io_uring_sqe. */
function sqe(opcode: number, offset = -1n): CustomCall {
  return ({ control, native, address, buffer }) => {
    const view = new DataView(control!.buffer, control!.byteOffset, control!.length);
    view.setUint8(0, opcode);
    view.setInt32(4, Number(native), true);
    view.setBigInt64(8, offset, true);
    view.setBigUint64(16, address, true);
    view.setUint32(24, buffer.length, true);
    return "pending";
  };
}

const onRing = { backends: ["io_uring" as const] };

eachBackend("a custom SQE runs in the kernel, with its buffer copied in and out", async (t) => {
  const file = await t.file("Ba");
  assertEquals(await file.custom(sqe(WRITE, 2n), bytes("con")), 3);
  assertEquals(text(t.content()), "Bacon");
  for (const buffer of [new Uint8Array(4), t.engine.allocBuffer(4)]) {
    assertEquals([await file.custom(sqe(READ, 1n), buffer), text(buffer)], [4, "acon"]);
  }
  assertEquals(await file.custom(sqe(NOP, 0n), new Uint8Array(0)), 0);
}, onRing);

eachBackend("a custom SQE's error is mapped", async (t) => {
  const file = await t.file("Bacon", { read: true });
  await rejectsWith(file.custom(sqe(WRITE, 0n), bytes("x")), "EBADF");
  await rejectsWith(file.custom(sqe(0xfe), bytes("x")), "EINVAL");
}, onRing);

eachBackend("a custom SQE waits, times out and cancels as a read does", async (t) => {
  const { reader, writer } = t.pipe();
  const buffer = new Uint8Array(6);
  const read = (options = {}) => reader.custom(sqe(READ), buffer, options);
  await rejectsWith(read({ timeout: 10 }), "ETIMEDOUT");

  const controller = new AbortController();
  const { signal } = controller;
  const endings = [() => controller.abort(), () => reader.cancel()];
  for (const end of endings) {
    const ended = rejectsWith(read(signal.aborted ? {} : { signal }), "ECANCELED");
    await assertPending(ended);
    await Promise.all([end(), ended]);
  }

  const waiting = read();
  await assertPending(waiting);
  await writer.write(bytes("Foobar"));
  assertEquals([await waiting, text(buffer)], [6, "Foobar"]);
  await Promise.all([rejectsWith(read(), "ECANCELED"), reader.close()]);
}, onRing);
