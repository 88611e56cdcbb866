// Holes, reserved space and hints.
import { assert, assertEquals } from "@std/assert";
import { statSync } from "node:fs";
import process from "node:process";
import { type Handle, open } from "../../mod.ts";
import { assertBytes, bytes, KiB, MiB, pattern, text } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { rejectsArgument, rejectsWith } from "../support/io.ts";
import { isWindows, onlyIf, underWine } from "../support/platform.ts";
import { hasFfi, needsFfi } from "../support/without_ffi.ts";

const hasHoles = hasFfi && !underWine && process.env.OVERLAPPED_HOST !== "gvisor";
const needsHoles = onlyIf(hasHoles, "needs FFI, and a host that has holes");
const extentsOf = async (file: Handle) =>
  (await Array.fromAsync(file.extents())).map(({ offset, length }) => [offset, length]);
const spaceOf = (path: string) => statSync(path).blocks * 512;

eachBackend("deallocate zeroes exactly its range, and keeps the size", async (t) => {
  const expected = pattern(MiB + 100);
  const file = await t.file(expected);
  const ranges = [[3, 5], [4000, 600 * KiB], [700 * KiB, 0], [MiB - 9, MiB], [2 * MiB, 7]];
  for (const [offset, length] of ranges) {
    await file.deallocate(offset, length);
    assertBytes(t.content(), expected.fill(0, offset, offset + length));
  }
  await file.deallocate(900 * KiB, 2n ** 63n - 1n);
  assertBytes(t.content(), expected.fill(0, 900 * KiB));
});

eachBackend("deallocate follows earlier writes, and later calls follow it", async (t) => {
  const file = await t.file();
  const [data, seen] = [pattern(2 * MiB), new Uint8Array(64).fill(1)];
  await Promise.all([
    file.write(data),
    file.deallocate(0, MiB),
    file.writeAt(bytes("Foobar"), 100),
    file.readAt(seen, 8 * KiB),
  ]);
  data.fill(0, 0, MiB).set(bytes("Foobar"), 100);
  assertBytes(t.content(), data);
  assertBytes(seen, new Uint8Array(64));
});

eachBackend("deallocate frees the space, and extents leaves it out", async (t) => {
  const file = await t.file(pattern(4 * MiB));
  await file.sync();
  assertEquals(await extentsOf(file), [[0, 4 * MiB]]);
  await Promise.all([file.deallocate(MiB, MiB), file.deallocate(3 * MiB, MiB), file.sync()]);
  assertEquals(await extentsOf(file), [[0, MiB], [2 * MiB, MiB]]);
  assert(spaceOf(t.path()) < 2.5 * MiB, `it takes ${spaceOf(t.path())} bytes`);
  await file.deallocate(0, 4 * MiB);
  assertEquals(await extentsOf(file), []);
}, needsHoles);

eachBackend("extents lists many ranges, also past 4 GiB", async (t) => {
  const file = await t.file("x");
  await file.deallocate(0, 1); // On Windows this makes it sparse.
  const expected = Array.from({ length: 150 }, (_, index) => [(index + 1) * 32 * MiB, 64 * KiB]);
  for (const [offset, length] of expected) await file.writeAt(pattern(length), offset);
  assertEquals((await extentsOf(file)).filter(([offset]) => offset > 0), expected);
}, needsHoles);

eachBackend("extents covers all of the data, whatever the OS can tell", async (t) => {
  const file = await t.file();
  assertEquals(await extentsOf(file), []);
  await file.writeAt(bytes("Foobar"), MiB);
  const [[offset, length], ...others] = await extentsOf(file);
  assertEquals([offset <= MiB, offset + length, others], [true, MiB + 6, []]);
});

eachBackend("allocate with keepSize reserves space beyond the end", async (t) => {
  const file = await t.file("Foobar");
  for (const length of [3, 2 * MiB]) {
    const reserving = file.allocate(0, length, { keepSize: true });
    // Wine and gVisor have no such call.
    if (hasFfi && !hasHoles) await reserving.catch(({ code }) => assertEquals(code, "ENOTSUP"));
    else await reserving;
  }
  assertEquals(text(t.content()), "Foobar");
  if (hasHoles) assert(spaceOf(t.path()) >= 2 * MiB, `it takes ${spaceOf(t.path())} bytes`);
});

eachBackend("no advice changes the content", async (t) => {
  const file = await t.file("Foobar");
  await file.writeAt(bytes("Ba"), 0);
  for (const advice of ["normal", "sequential", "random", "willNeed", "dontNeed"] as const) {
    await file.advise(advice);
    await file.advise(advice, { offset: 2n ** 62n, length: 2n ** 62n });
  }
  assertEquals(text(t.content()), "Baobar");
});

eachBackend("bad arguments and unsuited handles are refused", async (t) => {
  const file = await t.file("Foobar");
  await rejectsArgument(() => file.deallocate(-1, 1));
  await rejectsArgument(() => file.deallocate(0, undefined as never));
  await rejectsArgument(() => file.allocate(0, 1, { keepSize: 1 as never }));
  await rejectsArgument(() => file.advise("soon" as never));
  await rejectsArgument(() => file.advise("normal", { length: 0.5 }));
  await rejectsWith((await open(t.path(), { engine: t.engine })).deallocate(0, 1), "EBADF");
  await file.close();
  await rejectsWith(file.deallocate(0, 1), "EBADF");
  await rejectsWith(file.advise("normal"), "EBADF");
  await rejectsWith(extentsOf(file), "EBADF");
  assertEquals(text(t.content()), "Foobar");
});

eachBackend("deallocate on a handle that appends never adds to the file", async (t) => {
  const file = await t.file("Foobar", { append: true });
  const works = hasFfi && (isWindows || process.env.OVERLAPPED_STAND_IN === undefined) &&
    process.platform !== "darwin";
  await (works ? file.deallocate(0, 3) : rejectsWith(file.deallocate(0, 3), "ENOTSUP"));
  assertEquals(text(t.content()), works ? "\0\0\0bar" : "Foobar");
}, onlyIf(process.env.OVERLAPPED_HOST !== "gvisor", "gVisor has no holes"));

eachBackend("a pipe has no space and no extents, and takes any advice", async (t) => {
  const { writer } = t.pipe();
  await rejectsWith(writer.deallocate(0, 1), "EINVAL");
  await rejectsWith(extentsOf(writer), "ESPIPE");
  await writer.advise("sequential");
}, needsFfi);
