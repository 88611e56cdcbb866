// A fault here could crash the runtime, so most of these run in a child process.
import { assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import process from "node:process";
import { probe } from "../../mod.ts";
import { prelude } from "../support/child.ts";
import { assertBytes, pattern } from "../support/data.ts";
import { needsHeaders } from "../faults/needs.ts";
import { eachBackend, test } from "../support/harness.ts";
import { assertPending } from "../support/io.ts";
import { emulated } from "../support/platform.ts";

// Each makes a buffer, and a function that takes its memory away.
const hazards = `
  const size = 256 * KiB;
  const transfer = (memory) => structuredClone(memory, { transfer: [memory] });
  const hazards = {
    transfer: (buffer = new Uint8Array(size)) => [buffer, () => buffer.buffer.transfer(1)],
    clone: (buffer = new Uint8Array(size)) => [buffer, () => transfer(buffer.buffer)],
    allocated: () => hazards.transfer(engine.allocBuffer(size)),
    shrink(memory = new ArrayBuffer(size, { maxByteLength: size })) {
      return [new Uint8Array(memory), () => memory.resize(0)];
    },
    grow(memory = new WebAssembly.Memory({ initial: size / 65536 })) {
      return [new Uint8Array(memory.buffer), () => memory.grow(64)];
    },
  };
  function attempt(action) {
    try {
      action();
    } catch (error) {
      // A buffer may refuse to be taken away.
      assert.match(error.name, /TypeError|DataCloneError/);
    }
  }
  const orFault = (promise) => promise.catch((error) => assertCode(error, "EFAULT"));
`;

eachBackend(
  "dropping the only reference to a buffer in flight changes no memory",
  ({ run }) =>
    run(`
    for (const make of [(size) => new Uint8Array(size), (size) => engine.allocBuffer(size)]) {
      const { reader, writer } = io.pipe({ engine });
      const read = reader.read(make(64 * KiB));
      await assertPending(read);
      const checkGuards = await guardFreedMemory(64 * KiB);
      await writer.write(pattern(KiB));
      assert.equal(await read, KiB);

      const write = writer.write(pattern(256 * KiB)).finally(() => writer.close());
      const checkMoreGuards = await guardFreedMemory(256 * KiB);
      assertBytes(await readToEnd(reader), pattern(256 * KiB));
      await write;
      checkGuards();
      checkMoreGuards();
    }
  `),
);

eachBackend("a stream read whose buffer is taken away keeps its bytes", ({ run }) =>
  run(`${hazards}
    for (const [name, make] of Object.entries(hazards)) {
      const { reader, writer } = io.pipe({ engine });
      const [buffer, takeAway] = make();
      const read = orFault(reader.read(buffer));
      await assertPending(read);
      attempt(takeAway);
      const checkGuards = await guardFreedMemory(size);
      await writer.write(bytes("Foobar"));
      const result = await read;
      await writer.close();
      // Bytes reported as read must be where the caller can still see them.
      const found = result === 6 ? buffer.subarray(0, 6) : await readToEnd(reader);
      assert.equal(text(found), "Foobar", name);
      checkGuards();
    }
  `));

eachBackend(
  "a stream write whose buffer is taken away sends no foreign bytes",
  ({ run }) =>
    run(`${hazards}
    for (const [name, make] of Object.entries(hazards)) {
      const { reader, writer } = io.pipe({ engine });
      const [buffer, takeAway] = make();
      buffer.set(pattern(size));
      const write = orFault(writer.write(buffer)).finally(() => writer.close());
      await assertPending(write);
      attempt(takeAway);
      const checkGuards = await guardFreedMemory(size);
      const found = await readToEnd(reader);
      const result = await write;
      assert.equal(found.length, result.bytesTransferred ?? size, name);
      assertBytes(found, pattern(found.length));
      checkGuards();
    }
  `),
);

eachBackend(
  "a file transfer whose buffer is taken away completes or is EFAULT",
  ({ run }) =>
    run(`${hazards}
    for (const [name, make] of Object.entries(hazards)) {
      for (const direct of [false, true]) {
        for (const submitted of [false, true]) {
          fs.writeFileSync("file", pattern(size));
          const file = await io.open("file", { read: true, write: true, direct, engine });
          const [[target, takeTarget], [source, takeSource]] = [make(), make()];
          source.set(pattern(size, size));
          const calls = [file.readAt(target, 0), file.writeAt(source, size)].map(orFault);
          if (submitted) await Promise.resolve();
          attempt(takeTarget);
          attempt(takeSource);
          collectNow();
          const guards = Array.from({ length: 4 }, () => new Uint8Array(size).fill(0xa5));
          const [read, written] = await Promise.all(calls);
          await file.close();
          assert.ok(read === size || read.code === "EFAULT", name + " read " + read);
          assertBytes(fs.readFileSync("file"), pattern(size + (written.bytesTransferred ?? size)));
          for (const guard of guards) assertBytes(guard, new Uint8Array(size).fill(0xa5));
        }
      }
    }
  `),
);

eachBackend(
  "data for a terminated Worker's reads changes no memory",
  ({ backend, create, run }) => {
    const worker = `${prelude(backend)}
    import { parentPort, workerData } from "node:worker_threads";
    const buffers = [new Uint8Array(64 * KiB), engine.allocBuffer(64 * KiB)];
    const reads = workerData.map((native, i) => io.Handle.from(native, { owned: false, engine }).read(buffers[i]));
    await assertPending(Promise.race(reads));
    parentPort.postMessage("pending");
  `;
    create(worker, "worker.mjs");
    return run(`
    import { once } from "node:events";
    import { Worker } from "node:worker_threads";
    const pipes = [io.pipe({ engine }), io.pipe({ engine })];
    const worker = new Worker("./worker.mjs", { workerData: pipes.map(({ reader }) => reader.native) });
    await once(worker, "message");
    await worker.terminate();
    const checkGuards = await guardFreedMemory(64 * KiB);
    for (const { writer } of pipes) await writer.write(pattern(16 * KiB));
    await sleep(50);
    checkGuards();
    const { reader, writer } = io.pipe({ engine });
    await writer.write(bytes("alive"));
    assert.equal(await readText(reader), "alive");
  `);
  },
);

const views = {
  "a view at an offset": () => new Uint8Array(300).subarray(101, 201),
  "a pooled Buffer": () => Buffer.allocUnsafe(300).subarray(101, 201),
  "a SharedArrayBuffer": () => new Uint8Array(new SharedArrayBuffer(300), 101, 100),
};

for (const [name, make] of Object.entries(views)) {
  eachBackend(`only the bytes of ${name} are read and written`, async (t) => {
    const file = await t.file(pattern(1000));
    const { reader, writer } = t.pipe();
    const view = make();
    const surroundings = new Uint8Array(view.buffer, view.byteOffset - 101, 300);
    const expected = new Uint8Array(300).fill(0xa5);
    expected.set(pattern(100), 101);
    const reads = [
      () => file.readAt(view, 0),
      () => file.readAtSync(view, 0),
      () => file.readv([view], 0),
      async () => {
        const read = reader.read(view);
        await assertPending(read);
        await writer.write(pattern(1000));
        return read;
      },
    ];
    for (const read of reads) {
      surroundings.fill(0xa5);
      assertEquals(await read(), 100);
      assertBytes(surroundings, expected);
    }
    await file.truncate();
    assertEquals(await file.write(view), 100);
    assertBytes(t.content(), pattern(100));
  });
}

eachBackend("completions wait while JavaScript is busy or collecting garbage", ({ run }) =>
  run(`
    fs.writeFileSync("file", pattern(MiB));
    const file = await io.open("file", { direct: true, engine });
    const { reader, writer } = io.pipe({ engine });
    for (let round = 0; round < 5; round++) {
      let settled = 0;
      const buffers = Array.from({ length: 16 }, () => new Uint8Array(64 * KiB));
      const waiting = readText(reader);
      await sleep(2);
      const reads = [waiting, ...buffers.map((buffer, i) => file.readAt(buffer, i * 64 * KiB))];
      for (const read of reads) read.then(() => settled++);
      await Promise.resolve();
      const before = settled;
      writer.writeSync(bytes("Foobar"));
      for (const end = performance.now() + 20; performance.now() < end;) collectNow();
      assert.equal(settled, before);
      assert.equal((await Promise.all(reads))[0], "Foobar");
      buffers.forEach((buffer, i) => assertBytes(buffer, pattern(64 * KiB, i * 64 * KiB)));
    }
  `));

const needsCompiler = emulated
  ? { skip: "the emulated machines have no compiler" }
  : needsHeaders("cc");

test("a file named like a shared library in the working directory is never loaded", async (t) => {
  const source = `
    #include <fcntl.h>
    __attribute__((constructor)) static void mark(void) { creat("loaded", 0600); }
  `;
  execFileSync("cc", ["-shared", "-fPIC", "-o", t.path("decoy.so"), t.create(source, "decoy.c")]);
  for (const library of ["libc", "librt", "libpthread", "liburing", "liburing-ffi"]) {
    for (const suffix of [".so", ".so.0", ".so.1", ".so.2", ".so.6"]) {
      fs.linkSync(t.path("decoy.so"), t.path(library + suffix));
    }
  }
  const script = `assert.deepEqual(JSON.stringify(io.probe()), ${
    JSON.stringify(JSON.stringify(probe()))
  });`;
  await t.run(script, { prefix: ["env", "-u", "LD_LIBRARY_PATH"] });
  assertEquals(fs.existsSync(t.path("loaded")), false);

  execFileSync("env", [`LD_PRELOAD=${t.path("decoy.so")}`, process.execPath, "--version"], {
    cwd: t.dir,
  });
  assertEquals(fs.existsSync(t.path("loaded")), true, "the decoy would have left its mark");
}, needsCompiler);
