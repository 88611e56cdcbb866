// What Wine lacks, or cannot be made to do at the right moment. The answers follow Microsoft's documentation.
import { assertEquals } from "@std/assert";
import { open } from "../../../mod.ts";
import { viewOf } from "../../../src/runtime/ffi.ts";
import { KiB, MiB, pattern } from "../../support/data.ts";
import { rejectsWith } from "../../support/io.ts";
import { scripted } from "./scripted_kernel.ts";

const [SET_SPARSE, SET_ZERO_DATA, QUERY_ALLOCATED_RANGES] = [0x900c4, 0x980c8, 0x940cf];
const [LOCK_VIOLATION, MORE_DATA] = [33, 234];
const widesAt = (address: unknown, count: number) =>
  new BigInt64Array(count > 0 ? viewOf(Number(address), count * 8) : new ArrayBuffer(0));

scripted(
  "deallocate marks the file sparse, and zeroes no further than its end",
  async (t, kernel) => {
    const file = await t.file(pattern(MiB));
    const requests: unknown[] = [];
    kernel.replaceOffloaded(
      t.engine,
      "DeviceIoControl",
      (_real, [, code, input, size]) => requests.push([code, ...widesAt(input, Number(size) / 8)]),
    );
    await file.deallocate(64 * KiB, 2 * MiB);
    assertEquals(requests, [[SET_SPARSE], [SET_ZERO_DATA, 65536n, 1048576n]]);
  },
);

scripted(
  "extents goes on after ERROR_MORE_DATA, and cuts a range at the end",
  async (t, kernel) => {
    const file = await t.file(pattern(200_000));
    const ranges = [[0n, 65536n], [131072n, 131072n]];
    kernel.replaceOffloaded(
      t.engine,
      "DeviceIoControl",
      (_real, [, code, input, , output, , , overlapped]) => {
        assertEquals(code, QUERY_ALLOCATED_RANGES);
        const left = ranges.filter(([offset]) => offset >= widesAt(input, 1)[0]);
        widesAt(output, 2).set(left[0]);
        widesAt(overlapped, 2)[1] = 16n;
        return left.length > 1 ? -MORE_DATA : 1;
      },
    );
    assertEquals(await Array.fromAsync(file.extents()), [{ offset: 0, length: 65536 }, {
      offset: 131072,
      length: 68928,
    }]);
  },
);

scripted("allocate with keepSize never asks for less than the file has", async (t, kernel) => {
  const file = await t.file(pattern(64 * KiB));
  const requests: unknown[] = [];
  kernel.replaceOffloaded(
    t.engine,
    "SetFileInformationByHandle",
    (_real, [, what, size]) =>
      requests.push([what, new BigInt64Array((size as Uint8Array).buffer)[0]]),
  );
  await file.allocate(0, KiB, { keepSize: true });
  await file.allocate(MiB, MiB, { keepSize: true });
  assertEquals(requests, [[5, 2097152n]]);
});

scripted("an upgrade that cannot take its shared lock back holds nothing", async (t, kernel) => {
  const file = await t.file();
  await file.lock({ shared: true });
  kernel.replaceOffloaded(t.engine, "LockFileEx", () => -LOCK_VIOLATION);
  await rejectsWith(file.lock({ convert: true }), "ENOLCK");
  kernel.restore();
  await rejectsWith(file.unlock(), "EINVAL");
  await (await open(t.path(), { write: true, engine: t.engine })).lock({ timeout: 0 });
});
