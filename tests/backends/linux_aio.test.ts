import { assertEquals } from "@std/assert";
import { Engine, open, Queue } from "../../mod.ts";
import { AIO, IOCB } from "../../src/backends/linux_aio.ts";
import { libc } from "../../src/os/abi/libc.ts";
import { SYS } from "../../src/os/abi/posix_abi.ts";
import { viewOf } from "../../src/runtime/ffi.ts";
import { assertBytes, MiB, pattern } from "../support/data.ts";
import { type BackendScratch, eachBackend } from "../support/harness.ts";

interface Submitted {
  opcode: number;
  /** Null if the kernel was not told to look at it. */
  priority: number | null;
}

/** Gives the test a record of the control blocks that `io_submit` took. */
function onAio(name: string, body: (t: BackendScratch, taken: Submitted[]) => Promise<void>): void {
  eachBackend(name, async (t) => {
    const taken: Submitted[] = [];
    const real = libc.syscall;
    const replace = (syscall: typeof real) => Object.assign(libc, { syscall });
    replace((...args) => {
      const result = real(...args);
      for (let index = 0; args[0] === SYS.io_submit && index < result; index++) {
        const [address] = new BigUint64Array(viewOf(Number(args[3]) + index * 8, 8));
        const block = new DataView(viewOf(Number(address), IOCB.sizeof));
        const flagged = block.getUint32(IOCB.aio_flags, true) & AIO.FLAG_IOPRIO;
        taken.push({
          opcode: block.getUint16(IOCB.aio_lio_opcode, true),
          priority: flagged ? block.getInt16(IOCB.aio_reqprio, true) : null,
        });
      }
      return result;
    });
    await body(t, taken).finally(() => replace(real));
  }, { backends: ["linux-aio"] });
}

const DIRECT = { read: true, write: true, direct: true };

onAio("priority reaches the kernel, in the best-effort class", async ({ file, engine }, taken) => {
  const handle = await file(pattern(4096), DIRECT);
  const buffer = new Uint8Array(4096);
  await handle.sync();
  await handle.readAt(buffer, 0, { priority: 0 });
  await handle.readAt(buffer, 0);
  await using queue = new Queue({ engine });
  queue.add({ id: 1, op: "read", handle, buffer, offset: 0, priority: 7 });
  assertEquals(await queue.wait(), [{ id: 1, result: 4096 }]);
  assertEquals(taken, [
    { opcode: AIO.CMD_FSYNC, priority: null },
    ...[0x4000, null, 0x4007].map((priority) => ({ opcode: AIO.CMD_PREAD, priority })),
  ]);
});

onAio("buffered transfers stay out of io_submit, which would block", async ({ file }, taken) => {
  const handle = await file();
  await handle.write(pattern(MiB));
  assertEquals(await handle.read(new Uint8Array(MiB)), MiB);
  assertEquals(taken, []);
});

onAio("a direct write that the kernel cannot start at once goes to a thread", async (t) => {
  const handle = await t.file("", DIRECT);
  // It has to extend the file.
  assertEquals(await handle.writeAt(pattern(MiB), 0), MiB);
  assertBytes(t.content(), pattern(MiB));
});

onAio("more requests than the context holds wait for room", async ({ create }, taken) => {
  await using engine = new Engine({ backend: "linux-aio", queueDepth: 4096 });
  const handle = await open(create(pattern(MiB)), { ...DIRECT, engine });
  await handle.sync();
  const pages = Array.from({ length: 4096 }, () => new Uint8Array(4096));
  await using queue = new Queue({ engine, capacity: pages.length });
  const offsetOf = (id: number) => id * 4096 % MiB;
  pages.forEach((buffer, id) =>
    queue.add({ id, op: "read", handle, buffer, offset: offsetOf(id) })
  );
  assertEquals(queue.waitSync(pages.length).filter(({ result }) => result !== 4096), []);
  const content = pattern(MiB);
  pages.forEach((page, id) =>
    assertBytes(page, content.subarray(offsetOf(id), offsetOf(id) + 4096))
  );
  assertEquals(taken.length, 1 + pages.length);
});
