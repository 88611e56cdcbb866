// Holes, where the kernel will neither punch nor copy them.
import { mkdirSync } from "node:fs";
import { test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { linuxOnly } from "../support/platform.ts";
import { needsNamespaces, PRIVATELY } from "./mounts.ts";
import { HELPERS } from "./script.ts";

test("without fallocate, deallocate writes zeros over just its range, and allocate fails", (t) => {
  mkdirSync(t.path("ram"));
  return t.run(
    `for (const read of [true, false]) {
      // The zeros in the middle are longer than what is looked at in one step.
      const expected = pattern(MiB).fill(0, 100 * KiB, 700 * KiB);
      fs.writeFileSync("ram/file", expected);
      await using file = await io.open("ram/file", { read, write: true });
      for (const [offset, length] of [[5, 800 * KiB], [MiB - 3, MiB], [2 * MiB, 10]]) {
        await file.deallocate(offset, length);
        assertBytes(fs.readFileSync("ram/file"), expected.fill(0, offset, offset + length));
      }
      await rejectsWith(file.allocate(0, 2 * MiB), "ENOTSUP");
      await using appender = await io.open("ram/file", { append: true });
      await rejectsWith(appender.deallocate(0, 5), "ENOTSUP");
      assertBytes(fs.readFileSync("ram/file"), expected);
    }`,
    { prefix: [...PRIVATELY, "sh", "-c", `mount -t ramfs none ram && exec "$@"`, "sh"] },
  );
}, { ...needsNamespaces, ...slow });

test(
  "without copy_file_range, a sparse file is copied with its bytes and its holes",
  (t) =>
    t.run(`${HELPERS}
    refuseSyscalls(["copy_file_range"], "ENOSYS");
    // One ends in a hole, and the other in a part of a block whose last byte alone is set.
    for (const last of [3 * MiB, 4 * MiB + 99]) {
      const expected = new Uint8Array(4 * MiB + 100);
      const fd = fs.openSync("sparse", "w");
      fs.ftruncateSync(fd, expected.length);
      for (const [at, length] of [[4095, 1], [MiB - 5000, 10_000], [2 * MiB, 4097], [last, 1]]) {
        fs.writeSync(fd, expected.fill(7, at, at + length), at, length, at);
      }
      fs.closeSync(fd);
      // What the target held must not show through the holes.
      fs.writeFileSync("copy", pattern(5 * MiB));
      await io.copyFile("sparse", "copy");
      assertBytes(fs.readFileSync("copy"), expected);
      assert.ok(fs.statSync("copy").blocks * 512 < MiB);
    }`),
  { ...linuxOnly, ...slow },
);
