// Looks at what before_power_cut.ts wrote, after the emulated machine has lost its power and booted.
import { assert, assertEquals } from "@std/assert";
import { join } from "@std/path";
import { readdirSync, readFileSync, statfsSync } from "node:fs";
import process from "node:process";
import { assertBytes, pattern } from "../support/data.ts";
import { test } from "../support/harness.ts";
import { onlyIf } from "../support/platform.ts";
import { MAGIC } from "./host.ts";

const folder = process.env.OVERLAPPED_POWER_CUT;
const needsPowerCut = onlyIf(folder !== undefined, "needs npm run test:power");
const data = pattern(100_000);

const cases = [
  { what: "an atomic write over a file", call: "atomic-write", name: "file" },
  { what: "an atomic write of a new file", call: "atomic-create", name: "new" },
  { what: "an atomic copy", call: "atomic-copy", name: "file" },
  { what: "a write with flush", call: "flush", name: "file" },
  { what: "a write before datasync", call: "datasync", name: "file" },
  { what: "a write with dsync", call: "dsync", name: "file" },
];

for (const type of ["ext4", "xfs", "btrfs"] as const) {
  /** The volumes on which each runtime made this call. */
  const volumesOf = (call: string) => {
    const volumes = readdirSync(folder!).map((runtime) => join(folder!, runtime, type, call));
    assert(volumes.length > 0);
    for (const volume of volumes) assertEquals(statfsSync(volume).type >>> 0, MAGIC[type], volume);
    return volumes;
  };

  for (const { what, call, name } of cases) {
    test(`${what} survives a power cut on ${type}`, () => {
      for (const volume of volumesOf(call)) {
        const found = readFileSync(join(volume, name));
        assertEquals(found.length, data.length, `${volume}/${name} has ${found.length} bytes`);
        assertBytes(found, data);
      }
    }, needsPowerCut);
  }

  // Without this, the tests above would also pass where the cut loses nothing.
  test(`a write that nothing synced is lost in a power cut on ${type}`, () => {
    const saved = cases.flatMap(({ call }) => volumesOf(call))
      .filter((volume) => readFileSync(join(volume, "control")).equals(data));
    assertEquals(saved, []);
  }, needsPowerCut);
}
