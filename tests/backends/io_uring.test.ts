import { assertEquals } from "@std/assert";
import { existsSync, realpathSync } from "node:fs";
import { Engine, open, pipe, Queue, readFile } from "../../mod.ts";
import { type Binding, chooseBinding } from "../../src/backends/io_uring/binding.ts";
import { createIoUring } from "../../src/backends/io_uring/driver.ts";
import { IORING, OP, PROBE, PROBE_OP, SQE } from "../../src/backends/io_uring/uring_abi.ts";
import { errnoOf } from "../../src/base/error_codes.ts";
import { arch } from "../../src/base/platform.ts";
import { coreOf } from "../../src/engine/engine.ts";
import { libc } from "../../src/os/abi/libc.ts";
import { ABI } from "../../src/os/abi/posix_abi.ts";
import { viewOf } from "../../src/runtime/ffi.ts";
import { needsNamespaces, PRIVATELY } from "../faults/mounts.ts";
import { assertBytes, bytes, MiB, pattern } from "../support/data.ts";
import { descriptorTargets } from "../support/os.ts";
import { type BackendScratch, eachBackend, test, type TestOptions } from "../support/harness.ts";
import { assertPending, readText, rejectsWith } from "../support/io.ts";
import { inCi, isLinux, onlyIf } from "../support/platform.ts";
import { coldPool } from "../support/pool.ts";
import { engineWith } from "./stand_in.ts";

const onRing = (name: string, body: (t: BackendScratch) => Promise<void>, options?: TestOptions) =>
  eachBackend(name, body, { ...options, backends: ["io_uring"] });

const installed = [`/usr/lib/${arch}-linux-gnu`, "/usr/lib64", "/usr/lib", "/usr/local/lib"]
  .map((folder) => `${folder}/liburing.so.2`).filter((path) => existsSync(path));
const needsLiburing = onlyIf(isLinux && (inCi || installed.length > 0), "needs liburing");

/** Makes each kind of request that the library has an opcode for, but for those of slow files. */
async function exercise({ path }: BackendScratch, engine: Engine): Promise<void> {
  const file = await open(path(), { read: true, write: true, create: true, engine });
  await file.allocate(0, MiB);
  await file.writeAt(pattern(MiB), 0);
  await file.sync();
  await file.truncate(MiB - 1);
  const buffer = new Uint8Array(MiB);
  assertEquals(await file.readAt(buffer, 0), MiB - 1);
  assertBytes(buffer.subarray(0, -1), pattern(MiB - 1));
  await rejectsWith(open(path("no/file"), { write: true, create: true, engine }), "ENOENT");
  const { reader, writer } = pipe({ engine });
  await rejectsWith(reader.read(buffer, { timeout: 50 }), "ETIMEDOUT");
  const read = readText(reader);
  await assertPending(read);
  await writer.write(bytes("Foobar"));
  assertEquals(await read, "Foobar");
}

/** The real ring, with a record of the entries that the kernel took. */
function watchedRing(
  options: { lacking?: number; enter?: (count: number) => number; inlineLimit?: number } = {},
) {
  const real = chooseBinding();
  const taken: { opcode: number; ioprio: number }[] = [];
  let size = 0;
  /** How many entries the ring submitted as it was set up. They are left out of the record. */
  let trials = 0;
  const binding: Binding = {
    name: real.name,
    setup: (entries, params) => real.setup(size = entries, params),
    register(fd, opcode, argument, count) {
      const result = real.register(fd, opcode, argument, count);
      if (opcode === IORING.REGISTER_PROBE && options.lacking !== undefined) {
        (argument as Uint8Array)[
          PROBE.sizeof + options.lacking * PROBE_OP.sizeof + PROBE_OP.flags
        ] = 0;
      }
      return result;
    },
    enter(fd, toSubmit, minComplete, flags) {
      const allowed = toSubmit > 0 && options.enter ? options.enter(toSubmit) : toSubmit;
      const count = allowed < 0 ? allowed : real.enter(fd, allowed, minComplete, flags);
      const length = size * SQE.sizeof;
      const address = Number(
        libc.mmap(0, length, ABI.PROT_READ, ABI.MAP_SHARED, fd, IORING.OFF_SQES),
      );
      const entries = new DataView(viewOf(address, length));
      for (let index = 0; index < count; index++) {
        const at = (trials + taken.length) % size * SQE.sizeof;
        taken.push({
          opcode: entries.getUint8(at),
          ioprio: entries.getUint16(at + SQE.ioprio, true),
        });
      }
      libc.munmap(address, length);
      return count;
    },
  };
  const engine = engineWith("io_uring", (settings) => createIoUring(settings, binding), {
    inlineLimit: options.inlineLimit ?? 0,
  });
  trials = taken.splice(0).length;
  return { taken, engine };
}

for (const binding of ["liburing", "syscalls"] as const) {
  onRing(`files and pipes work through ${binding}`, async (t) => {
    await using engine = new Engine({ backend: "io_uring", binding, inlineLimit: 0 });
    assertEquals(coreOf(engine).backend.binding, binding);
    await exercise(t, engine);
    const file = await open(t.path(), { direct: true, engine });
    const pages = Array.from({ length: 255 }, () => new Uint8Array(4096));
    await Promise.all(pages.map((page, index) => file.readAt(page, index * 4096)));
    for (const [index, page] of pages.entries()) assertBytes(page, pattern(4096, index * 4096));
  }, binding === "liburing" ? needsLiburing : {});

  test(`a refusal through ${binding} has its own error number`, ({ run }) =>
    run(`
      import { refuseSyscalls } from ${
      JSON.stringify(new URL("../support/seccomp.ts", import.meta.url))
    };
      refuseSyscalls(["io_uring_setup"], "ENOMEM");
      assert.throws(() => new io.Engine({ backend: "io_uring", binding: "${binding}" }), /ENOMEM/);
    `), needsLiburing);
}

const bindingInUse = `io.probe().backends.find(({ name }) => name === "io_uring").binding`;

onRing("liburing is used where it is installed", ({ run }) =>
  run(`
    assert.equal(${bindingInUse}, "liburing");
    assert.match(fs.readFileSync("/proc/self/maps", "utf8"), /liburing/);`), needsLiburing);

onRing("without liburing the system calls are used, unless it was asked for by name", ({ run }) => {
  const hide = installed.map((path) => `mount --bind /dev/null ${realpathSync(path)} && `).join("");
  return run(
    `
    assert.equal(${bindingInUse}, "syscalls");
    await io.writeFile("file", pattern(MiB), { engine });
    assertBytes(await io.readFile("file", { engine }), pattern(MiB));
    const error = throwsWith(() => new io.Engine({ backend: "io_uring", binding: "liburing" }), "ENOSYS");
    assert.match(error.message, /liburing.*not installed/);`,
    { prefix: [...PRIVATELY, "sh", "-c", `${hide}exec "$@"`, "sh"] },
  );
}, needsNamespaces);

const USED = ["READ", "WRITE", "FSYNC", "POLL_ADD", "ASYNC_CANCEL", "FALLOCATE", "OPENAT"] as const;

for (const lacking of USED) {
  onRing(`if the ring lacks ${lacking}, that alone takes another path`, async (t) => {
    // Once the pool of threads is running, it opens and allocates.
    using _ = coldPool();
    const { taken, engine } = watchedRing({ lacking: OP[lacking] });
    await exercise(t, engine).finally(() => engine.close());
    // A wait must be cancellable, and only waits are cancelled here.
    const pair = ["POLL_ADD", "ASYNC_CANCEL"];
    assertEquals(
      USED.filter((name) => !taken.some(({ opcode }) => opcode === OP[name])),
      pair.includes(lacking) ? pair : [lacking],
    );
  });
}

onRing("a kernel that is short of room, or takes part of a batch, loses nothing", async (t) => {
  let calls = 0;
  const answers = [
    -errnoOf("EAGAIN"),
    1,
    -errnoOf("EBUSY"),
    1,
    -errnoOf("EINTR"),
    -errnoOf("ENOMEM"),
  ];
  const { taken, engine } = watchedRing({ enter: () => answers[calls++ % answers.length] });
  await using _ = engine;
  const file = await open(t.create(pattern(MiB), "many"), { engine });
  const pages = Array.from({ length: 200 }, () => new Uint8Array(100));
  await Promise.all(pages.map((page, index) => file.readAt(page, index * 100)));
  for (const [index, page] of pages.entries()) assertBytes(page, pattern(100, index * 100));
  assertEquals(taken.filter(({ opcode }) => opcode === OP.READ).length, 200);
  await exercise(t, engine);
});

onRing("a request that the kernel cancels unasked goes on", async ({ pipe }) => {
  const { reader, writer } = pipe();
  const read = readText(reader);
  await assertPending(read);
  const CANCEL_ALL = 1, CANCEL_FD = 2;
  const cancelled = await writer.custom(({ control }) => {
    const entry = new DataView(control!.buffer, control!.byteOffset);
    entry.setUint8(SQE.opcode, OP.ASYNC_CANCEL);
    entry.setInt32(SQE.fd, Number(reader.native), true);
    entry.setUint32(SQE.rw_flags, CANCEL_ALL | CANCEL_FD, true);
    return "pending";
  }, new Uint8Array(0));
  assertEquals(cancelled, 1);
  await assertPending(read);
  await writer.write(bytes("Foobar"));
  assertEquals(await read, "Foobar");
});

onRing("priority reaches the kernel, in the best-effort class", async ({ create }) => {
  const { taken, engine } = watchedRing();
  await using _ = engine;
  const handle = await open(create(pattern(4096)), {
    read: true,
    write: true,
    direct: true,
    engine,
  });
  const buffer = new Uint8Array(4096);
  await handle.readAt(buffer, 0, { priority: 0 });
  await handle.writeAt(buffer, 0, { priority: 7 });
  await handle.readAt(buffer, 0);
  await using queue = new Queue({ engine });
  queue.add({ id: 1, op: "read", handle, buffer, offset: 0, priority: 3 });
  assertEquals(await queue.wait(), [{ id: 1, result: 4096 }]);
  const transfers = taken.filter(({ opcode }) => opcode === OP.READ || opcode === OP.WRITE);
  assertEquals(transfers.map(({ ioprio }) => ioprio), [0x4000, 0x4007, 0, 0x4003]);
});

const unwilling: Record<string, (call: number, count: number) => number> = {
  "takes three entries at a time": (_, count) => Math.min(count, 3),
  "refuses every third submission": (call, count) => call % 3 === 2 ? -errnoOf("EAGAIN") : count,
  "refuses every fourth submission": (call, count) => call % 4 === 3 ? -errnoOf("EAGAIN") : count,
};

for (const [name, answer] of Object.entries(unwilling)) {
  onRing(`batches of cached reads and small files survive a kernel that ${name}`, async (t) => {
    let calls = 0;
    const watched = watchedRing({ inlineLimit: MiB, enter: (count) => answer(calls++, count) });
    await using engine = watched.engine;
    const path = t.create(pattern(40_000));
    for (let round = 0; round < 6; round++) {
      await using file = await open(path, { engine });
      const parts = Array.from({ length: 200 }, () => new Uint8Array(200));
      await Promise.all(parts.map((part, index) => file.readAt(part, index * 200)));
      parts.forEach((part, index) => assertBytes(part, pattern(200, index * 200)));
      calls = round; // So that the refusal falls on each stage in turn.
      const copies = await Promise.all(parts.slice(0, 20).map(() => readFile(path, { engine })));
      for (const copy of copies) assertBytes(copy, pattern(40_000));
    }
    assertEquals(descriptorTargets().filter((target) => target === path), []);
  });
}
