// What other kernels do, imposed on this one.
import { prelude, specifier } from "../support/child.ts";
import { eachBackend } from "../support/harness.ts";
import { linuxOnly } from "../support/platform.ts";
import { compile } from "./compile.ts";
import { needsHeaders } from "./needs.ts";

eachBackend("a pipe times out where the kernel accepts RWF_NOWAIT and ignores it", (t) =>
  t.run(
    `
    const { reader, writer } = io.pipe({ engine });
    await rejectsWith(reader.read(new Uint8Array(1), { timeout: 20 }), "ETIMEDOUT");
    throwsWith(() => reader.readSync(new Uint8Array(1), { timeout: 20 }), "ETIMEDOUT");
    const adopted = io.Handle.from(reader.native, { owned: false, engine });
    await rejectsWith(adopted.read(new Uint8Array(1), { timeout: 20 }), "ETIMEDOUT");
    const full = await rejectsWith(writer.write(pattern(2 * MiB), { timeout: 50 }), "ETIMEDOUT");
    await writer.close();
    assertBytes(await readToEnd(reader), pattern(full.bytesTransferred));`,
    { prefix: [compile(t, "ignore_nowait")] },
  ), needsHeaders("cc", "sys/ptrace.h"));

/** Has the library's memory calls align and round as they do with pages of 64 KiB. */
const LARGE_PAGES = `
  import { libc } from ${specifier("../../src/os/abi/libc.ts")};
  const PAGE = 65536, MAP_FIXED = 0x10;
  const roundUp = (size) => Math.ceil(Number(size) / PAGE) * PAGE;
  // A function is bound at its first call, which would undo the patch.
  libc.mmap(0, 0, 0, 0, -1, 0);
  libc.madvise(0, 0, 0);
  const { mmap, madvise } = libc;
  libc.getpagesize = () => PAGE;
  libc.madvise = (at, size, advice) => Number(at) % PAGE ? -1 : madvise(at, roundUp(size), advice);
  libc.mmap = (at, size, access, flags, fd, offset) => {
    if (fd !== -1) return mmap(at, size, access, flags, fd, offset);
    if (!(flags & MAP_FIXED)) return roundUp(mmap(0, roundUp(size) + PAGE, access, flags, -1, 0));
    return Number(at) % PAGE ? -1 : mmap(at, roundUp(size), access, flags, -1, 0);
  };`;

eachBackend(
  "with pages of 64 KiB, closing an engine in a Worker spares the buffers beside a released one",
  ({ backend, create, run }) => {
    create(LARGE_PAGES, "large_pages.mjs");
    create(
      `import "./large_pages.mjs"; ${prelude(backend)}
      import { parentPort } from "node:worker_threads";
      const buffers = [100, 4 * KiB, 16 * KiB, 32 * KiB].flatMap((size) =>
        Array.from({ length: 33 }, () => engine.allocBuffer(size).fill(7))
      );
      const live = buffers.filter((buffer, index) => index % 2 || void engine.releaseBuffer(buffer));
      await engine.close();
      parentPort.postMessage(live.filter((buffer) => buffer.includes(0)).length);`,
      "worker.mjs",
    );
    return run(`
      import { once } from "node:events";
      import { Worker } from "node:worker_threads";
      const worker = new Worker("./worker.mjs");
      const [damaged] = await once(worker, "message");
      await worker.terminate();
      assert.equal(damaged, 0, damaged + " live buffers were zeroed");`);
  },
  linuxOnly,
);
