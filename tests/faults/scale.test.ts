// More than the kernel takes at once: operations, bytes, or writers of one position.
import { assertEquals } from "@std/assert";
import { closeSync, openSync } from "node:fs";
import { freemem } from "node:os";
import { Engine, open, Queue } from "../../mod.ts";
import { assertBytes, MiB, pattern, split, text } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { quickOnBun, slow } from "../support/parts.ts";
import { inCi, linuxOnly, onlyIf } from "../support/platform.ts";

/** A hundred times the ring's submission entries, and twelve times its completion entries. */
const MANY = 12_800;

for (const direct of [false, true]) {
  eachBackend(
    `a hundred rings' worth of reads at once all complete (direct: ${direct})`,
    async (t) => {
      await using engine = new Engine({ backend: t.backend, queueDepth: MANY, inlineLimit: 0 });
      const content = pattern(MiB);
      const handle = await open(t.create(content), { direct, engine });
      const size = direct ? handle.alignment : 64;
      const offsetOf = (id: number) => id * size % MiB;
      const buffers = split(new Uint8Array(MANY * size), size);
      const check = () => {
        for (const [id, buffer] of buffers.entries()) {
          assertBytes(buffer, content.subarray(offsetOf(id), offsetOf(id) + size));
          buffer.fill(0);
        }
      };
      const counts = await Promise.all(buffers.map((one, id) => handle.readAt(one, offsetOf(id))));
      assertEquals(new Set(counts), new Set([size]));
      check();

      await using queue = new Queue({ capacity: MANY, engine });
      buffers.forEach((buffer, id) =>
        queue.add({ id, op: "read", handle, buffer, offset: offsetOf(id) })
      );
      const completions = await queue.wait(MANY);
      assertEquals(
        new Set(completions.filter(({ result }) => result === size).map(({ id }) => id)).size,
        MANY,
      );
      check();
    },
    linuxOnly,
  );
}

eachBackend(
  "waits that end at the same moment overflow the ring, and none is lost",
  ({ run }) =>
    run(`
    const { reader, writer } = io.pipe({ engine });
    const handles = Array.from({ length: 3000 }, () => io.Handle.from(reader.native, { owned: false, engine }));
    const cancelled = Promise.all(handles.map((one) => rejectsWith(readText(one), "ECANCELED")));
    await assertPending(cancelled);
    await Promise.all(handles.map((one) => one.cancel()));
    await cancelled;
    const reads = Promise.all(handles.map((one) => readText(one, 1)));
    await assertPending(reads);
    writer.writeSync(bytes("x".repeat(3000)));
    assert.equal((await reads).join(""), "x".repeat(3000));`),
  { ...linuxOnly, ...quickOnBun },
);

eachBackend("one write and one read of more than 2 GiB move all of it", ({ run }) =>
  run(
    `
    const size = 2 ** 31 + 5 * MiB + 3;
    const buffer = engine.allocBuffer(size);
    // Untouched pages cost nothing, so only a mark in each megabyte tells where bytes landed.
    const marks = [size - 16];
    for (let at = 0; at < size - 32; at += MiB - 7) marks.push(at);
    for (const at of marks) buffer.set(pattern(16, at), at);
    const file = await io.open("file", { read: true, write: true, create: true, engine });
    assert.equal(await file.write(buffer), size);
    assert.equal(fs.statSync("file").size, size);
    for (const at of marks) buffer.fill(0, at, at + 16);
    assert.equal(await file.read(buffer), size);
    for (const at of marks) assertBytes(buffer.subarray(at, at + 16), pattern(16, at));
    await file.truncate();`,
    { limit: 120_000 },
  ), {
  limit: 130_000,
  ...slow,
  ...onlyIf(inCi || freemem() > 5 * 2 ** 30, "needs 5 GiB of memory"),
  ...linuxOnly,
});

eachBackend(
  "writes at a descriptor's own position overwrite none of another writer's",
  async (t) => {
    const output = openSync(t.path(), "w");
    await t.start(
      `
    const stdout = io.Handle.stdout();
    let lines = 0;
    for (let round = 0; round < 20; round++) {
      let over = false;
      const write = stdout.write(new Uint8Array(MiB).fill(46)).then(() => over = true);
      for (; !over; await new Promise(setImmediate)) for (let i = 0; i < 20; i++, lines++) fs.writeSync(1, "x");
      await write;
    }
    fs.writeFileSync("count", String(lines));`,
      { stdio: ["pipe", output, "pipe"] },
    ).succeeded().finally(() => closeSync(output));
    assertEquals(t.content().length, 20 * MiB + Number(text(t.content("count"))));
  },
  { ...linuxOnly, backends: ["io_uring"] },
);
