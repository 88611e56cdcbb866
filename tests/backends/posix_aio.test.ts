// The system's own POSIX AIO, with single answers changed to those that glibc cannot be made to give.
import { assert, assertEquals, assertThrows } from "@std/assert";
import { open, Queue } from "../../mod.ts";
import { AIOCB, type AioLibrary, createPosixAio, loadAio } from "../../src/backends/posix_aio.ts";
import { errnoOf } from "../../src/base/error_codes.ts";
import { C_LIBRARY, os } from "../../src/base/platform.ts";
import { ERRNO_LOCATION } from "../../src/os/abi/libc.ts";
import { bind, viewOf } from "../../src/runtime/ffi.ts";
import type { Wide } from "../../src/runtime/runtime.ts";
import { assertBytes, bytes, pattern, text } from "../support/data.ts";
import { type BackendScratch, eachBackend } from "../support/harness.ts";
import { assertPending, rejectsWith } from "../support/io.ts";
import { linuxOnly } from "../support/platform.ts";
import { engineWith } from "./stand_in.ts";

type Functions = AioLibrary["symbols"];

const onAio = (name: string, body: (t: BackendScratch) => void | Promise<void>) =>
  eachBackend(name, body, { ...linuxOnly, backends: ["posix-aio"] });

let errno: Int32Array | undefined;

function failWith(code: string): number {
  errno ??= new Int32Array(viewOf(Number(bind(C_LIBRARY, ERRNO_LOCATION, [[], "i64"])()), 4));
  errno[0] = errnoOf(code);
  return -1;
}

function changed(changes: (real: Functions) => Partial<Functions>) {
  const { path, symbols } = loadAio();
  // Each function replaces itself at its first call, so they are looked up late.
  const own = changes(symbols);
  const library = { path, symbols: Object.setPrototypeOf(own, symbols) };
  return engineWith("posix-aio", (options) => createPosixAio(options, library));
}

const BOTH = { read: true, write: true };

onAio("EAGAIN waits for room, as under macOS's limit of 16 requests", async ({ create }) => {
  let held = 0, refused = 0, accepted = 0;
  await using engine = changed((real) => ({
    aio_read(block) {
      if (held === 16) return refused++, failWith("EAGAIN");
      return held++, accepted++, real.aio_read(block);
    },
    aio_return: (block) => (held--, real.aio_return(block)),
  }));
  const file = await open(create(pattern(20_000)), { engine });
  const parts = Array.from({ length: 200 }, () => new Uint8Array(100));
  await Promise.all(parts.map((part, index) => file.readAt(part, index * 100)));
  parts.forEach((part, index) => assertBytes(part, pattern(100, index * 100)));
  assert(refused > 0);
  assertEquals([accepted, held], [200, 0]);
});

onAio("EAGAIN with nothing in flight is tried again, until the timeout", async ({ create }) => {
  let refusals = 3;
  await using engine = changed((real) => ({
    aio_read: (block) => refusals-- > 0 ? failWith("EAGAIN") : real.aio_read(block),
  }));
  const handle = await open(create("Bacon"), { engine });
  const buffer = new Uint8Array(5);
  assertEquals(await handle.readAt(buffer, 0), 5);
  refusals = 3;
  await using queue = new Queue({ engine });
  queue.add({ id: 1, op: "read", handle, buffer, offset: 0 });
  assertEquals(queue.waitSync(), [{ id: 1, result: 5 }]);
  refusals = Infinity;
  await rejectsWith(handle.readAt(buffer, 0, { timeout: 30 }), "ETIMEDOUT");
});

onAio("a system without AIO is not usable, and says so", () => {
  assertThrows(() => changed(() => ({ aio_cancel: () => failWith("ENOSYS") })), Error, "needs AIO");
});

for (const code of ["ENOSYS", "ENOTSUP"]) {
  onAio(`a request that is refused with ${code}, early or late, runs elsewhere`, async (t) => {
    let refused = 0;
    const refuse = () => (refused++, failWith(code));
    await using engine = changed(() => ({
      aio_write: refuse,
      aio_fsync: refuse,
      aio_read: () => 0,
      aio_error: () => (refused++, errnoOf(code)),
      aio_return: () => -1,
    }));
    const file = await open(t.create(""), { ...BOTH, engine });
    const buffer = new Uint8Array(6);
    await file.write(bytes("Foobar"));
    await file.sync();
    assertEquals([await file.read(buffer), text(buffer), refused], [6, "Foobar", 3]);
  });
}

onAio("an error has the same form early or late, and frees its control block", async (t) => {
  let when = "";
  let unreturned = 0;
  await using engine = changed((real) => ({
    aio_write: (block) =>
      when === "early" ? failWith("EDQUOT") : (unreturned++, real.aio_write(block)),
    aio_error: (block) => real.aio_error(block) || (when === "late" ? errnoOf("EDQUOT") : 0),
    aio_return: (block) => (unreturned--, real.aio_return(block)),
  }));
  const file = await open(t.create(""), { ...BOTH, engine });
  for (when of ["early", "late"]) {
    // More than there are control blocks.
    const writes = Array.from(
      { length: 600 },
      () => rejectsWith(file.writeAt(bytes("x"), 0), "EDQUOT"),
    );
    for (const { errno, syscall, bytesTransferred } of await Promise.all(writes)) {
      assertEquals([errno, syscall, bytesTransferred], [errnoOf("EDQUOT"), "writeAt", 0]);
    }
  }
  when = "";
  assertEquals([await file.writeAt(bytes("Foobar"), 0), unreturned], [6, 0]);
});

onAio("after AIO_NOTCANCELED the call waits for the request, and keeps its result", async (t) => {
  const AIO_NOTCANCELED = 1;
  let running = true, cancels = 0;
  await using engine = changed((real) => ({
    aio_error: (block) => running ? errnoOf("EINPROGRESS") : real.aio_error(block),
    aio_cancel: (fd, block) => fd < 0 ? real.aio_cancel(fd, block) : (cancels++, AIO_NOTCANCELED),
  }));
  const file = await open(t.create("Bacon"), { engine });
  const buffer = new Uint8Array(5);
  const read = file.readAt(buffer, 0);
  await assertPending(read);
  const cancelled = file.cancel();
  await assertPending(Promise.race([read, cancelled])).finally(() => running = false);
  assertEquals([await read, text(buffer), cancels], [5, "Bacon", 1]);
  await cancelled;
});

onAio("priority reaches the system as aio_reqprio", async ({ create }) => {
  const seen: number[] = [];
  const { layout } = AIOCB[os as keyof typeof AIOCB];
  const note = (block: Wide) => {
    seen.push(new Int32Array(viewOf(Number(block) + layout.aio_reqprio, 4))[0]);
    return block;
  };
  await using engine = changed((real) => ({
    aio_read: (block) => real.aio_read(note(block)),
    aio_write: (block) => real.aio_write(note(block)),
  }));
  const file = await open(create("Bacon"), { ...BOTH, engine });
  assertEquals(await file.readAt(new Uint8Array(5), 0, { priority: 7 }), 5);
  assertEquals(await file.writeAt(bytes("Foobar"), 0, { priority: 3 }), 6);
  assertEquals(await file.readAt(new Uint8Array(5), 0), 5);
  assertEquals(seen, [7, 3, 0]);
});

// glibc forgets the rest of a descriptor's requests if its first is cancelled before a thread has it.
onAio("cancelling the first request on a file does not strand the others", ({ run, create }) => {
  create("Bacon");
  return run(
    `
    await using own = new io.Engine({ backend: "posix-aio", inlineLimit: 0 });
    const handle = await io.open("file", { engine: own });
    const queue = new io.Queue({ engine: own });
    for (let round = 0; round < 500; round++) {
      for (const id of [0, 1, 2]) queue.add({ id, op: "read", handle, buffer: new Uint8Array(5), offset: 0 });
      queue.submit();
      queue.cancel(0);
      const others = queue.waitSync(3, { timeout: 10_000 }).filter(({ id }) => id > 0);
      if (others.length < 2) console.error("stranded in round", round), process.exit(1);
      assert.deepEqual(others.map(({ result }) => result), [5, 5]);
    }`,
  );
});
