// Durable writes, modes and times, streams of a range, and the blocking twins.
import { assert, assertEquals, assertRejects } from "@std/assert";
import { readFileSync, renameSync, statSync } from "node:fs";
import { open, Queue } from "../../mod.ts";
import { assertBytes, bytes, KiB, MiB, pattern, text } from "../support/data.ts";
import { eachBackend, test } from "../support/harness.ts";
import {
  readText,
  rejectsArgument,
  rejectsWith,
  throwsArgument,
  throwsWith,
} from "../support/io.ts";
import { denoOnly, isDeno, isLinux, isWindows, posixOnly } from "../support/platform.ts";
import { hasFfi, needsFfi } from "../support/without_ffi.ts";

const all = async (stream: ReadableStream<Uint8Array<ArrayBuffer>>) =>
  new Uint8Array(await new Response(stream).arrayBuffer());

eachBackend("every kind of write works on a dsync handle, and close waits for it", async (t) => {
  const file = await t.file("", { read: true, write: true, dsync: true });
  if (isLinux && hasFfi) {
    const [, flags] = /flags:\s*(\d+)/.exec(
      readFileSync(`/proc/self/fdinfo/${file.native}`, "utf8"),
    )!;
    assert(parseInt(flags, 8) & 0o10000, "O_DSYNC");
  }
  assertEquals(file.writeSync(bytes("a")), 1);
  await using queue = new Queue();
  queue.add({ id: 7, handle: file, op: "write", buffer: bytes("gh"), offset: 6 });
  assertEquals(queue.waitSync(), [{ id: 7, result: 2 }]);
  const writes = [file.write(bytes("b")), file.write(bytes("c")), file.write(bytes("d"))];
  writes.push(file.writev([bytes("e"), bytes("f")]), file.writeAt(bytes("i"), 8));
  await file.close();
  assertEquals(await Promise.all(writes), [1, 1, 1, 2, 1]);
  assertEquals(text(t.content()), "abcdefghi");
  await rejectsArgument(() => open(t.path(), { dsync: 1 as never }));
});

eachBackend("chmod and utime work through a handle that only reads", async (t) => {
  const file = await t.file("Foobar", { read: true });
  await file.utime(new Date(1_000_000_001_000), 1_500_000_000.25);
  assertEquals((await file.stat()).atime, new Date(1_000_000_001_000));
  assertEquals(Math.round(statSync(t.path()).mtimeMs), 1_500_000_000_250);
  await file.chmod(0o444);
  assertEquals(statSync(t.path()).mode & 0o777, 0o444);
  await file.chmod(0o640);
  assertEquals(statSync(t.path()).mode & 0o777, isWindows ? 0o666 : 0o640);
  await rejectsArgument(() => file.chmod(-1));
  await rejectsArgument(() => file.utime(NaN, 0));
});

eachBackend("utime follows an earlier write, and stat gives its nanoseconds", async (t) => {
  const file = await t.file();
  const time = 1_500_000_000_123_456_700n;
  await Promise.all([file.writeAt(pattern(4 * MiB), 0), file.utime(time, time)]);
  const { mtimeNs, mtime } = await file.stat({ nanoseconds: true });
  assertEquals(mtime, new Date(1_500_000_000_123));
  const unit = hasFfi ? 1n : 1_000_000n;
  assertEquals(mtimeNs! / unit, time / unit);
  assertEquals(file.statSync({ nanoseconds: true }).mtimeNs, mtimeNs);
  assertEquals("mtimeNs" in await file.stat(), false);
});

eachBackend("chmod never changes another file that has taken the name", async (t) => {
  const file = await t.file();
  renameSync(t.path(), t.path("moved"));
  const { mode } = statSync(t.create("another"));
  if (isDeno && !hasFfi) await rejectsWith(file.chmod(0o400), "ENOTSUP");
  else {
    await file.chmod(0o400);
    assertEquals(statSync(t.path("moved")).mode & 0o777, 0o400);
  }
  assertEquals(statSync(t.path()).mode, mode);
}, posixOnly);

test("chmod and utime need the permission to write", async (t) => {
  const before = statSync(t.create("Foobar"));
  await t.run(
    `
    const file = await io.open("file");
    await assert.rejects(file.chmod(0o400), { name: "NotCapable" });
    await assert.rejects(file.utime(0, 0), { name: "NotCapable" });`,
    { denoFlags: ["--allow-read", "--allow-ffi", "--allow-env"] },
  );
  const { mode, mtimeMs } = statSync(t.path());
  assertEquals([mode, mtimeMs], [before.mode, before.mtimeMs]);
}, denoOnly);

eachBackend("the reading end of a pipe cannot be changed", async (t) => {
  await rejectsWith(t.pipe().reader.chmod(0o600), "ENOTCAPABLE");
}, needsFfi);

eachBackend("streams of ranges share a handle, and leave it and its cursors alone", async (t) => {
  const data = pattern(MiB + 5);
  const file = await t.file(data);
  const ranges = [[0, 1], [7, 0], [3, 700 * KiB], [MiB, 100], [2 * MiB, 1], [256 * KiB, 256 * KiB]];
  await Promise.all(
    ranges.map(async ([offset, length]) =>
      assertBytes(
        await all(file.stream({ offset, length })),
        data.subarray(offset, offset + length),
      )
    ),
  );
  assertBytes(await all(file.stream()), data);
  assertBytes(await all(file.stream({ offset: 9n })), data.subarray(9));
  const reader = file.stream({ offset: 1, length: 5 }).getReader({ mode: "byob" });
  assertBytes((await reader.read(new Uint8Array(64))).value!, data.subarray(1, 6));
  await reader.cancel();
  await file.write(bytes("Foobar"));
  assertEquals(await readText(file, 6), "Foobar");
  throwsArgument(() => file.stream({ offset: -1 }));
});

eachBackend("a stream of a range of a direct handle may be off every boundary", async (t) => {
  const data = pattern(300 * KiB);
  const file = await t.file(data, { direct: true });
  assertBytes(await all(file.stream({ offset: 99, length: 70_000 })), data.subarray(99, 70_099));
  await assertRejects(() => all(t.pipe().reader.stream()), Error, "no positions");
}, needsFfi);

eachBackend("the blocking twins work, and refuse to wait for a pending write", async (t) => {
  const file = await t.file("Foobar");
  file.truncateSync(3);
  file.syncSync();
  file.datasyncSync();
  assertEquals([file.statSync().size, text(t.content())], [3, "Foo"]);
  const write = file.write(pattern(4 * MiB));
  throwsWith(() => file.syncSync(), "EDEADLK");
  throwsWith(() => file.truncateSync(), "EDEADLK");
  await Promise.all([write, file.sync()]);
  file.truncateSync();
  await Promise.all([file.writeAt(bytes("Bacon"), 0), file.truncate(2), file.sync()]);
  assertEquals(text(t.content()), "Ba");
  await file.close();
  throwsWith(() => file.statSync(), "EBADF");
});

test("without FFI a dsync write ends only with its sync, and fails with it", ({ run }) =>
  run(
    `
    const file = await io.open("file", { write: true, create: true, dsync: true });
    const syncs = [];
    Deno.FsFile.prototype.syncData = () => new Promise((...ends) => syncs.push(ends));
    const nextSync = async () => {
      while (syncs.length === 0) await sleep(1);
      return syncs.shift();
    };
    const write = file.write(bytes("Foobar"));
    const [finish] = await nextSync();
    await assertPending(write);
    finish();
    assert.equal(await write, 6);

    const queue = new io.Queue();
    queue.add({ id: 1, handle: file, op: "write", buffer: bytes("Bacon") });
    const completions = queue.wait();
    const [, fail] = await nextSync();
    assert.equal(queue.status(1), "pending");
    fail(new Error("the disk is gone"));
    const [{ error }] = await completions;
    assert.equal(error.code, "EIO");`,
    { denoFlags: ["--allow-read", "--allow-write"] },
  ), denoOnly);
