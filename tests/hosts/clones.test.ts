// Where a file system can share blocks between files, a copy of any size takes no space.
import { assert } from "@std/assert";
import { readFileSync } from "node:fs";
import fs from "../../fs.ts";
import { copyFile } from "../../mod.ts";
import { command } from "../support/command.ts";
import { assertBytes, KiB, MiB, pattern } from "../support/data.ts";
import { test } from "../support/harness.ts";
import { onlyOn } from "./host.ts";

async function isClone(path: string): Promise<boolean> {
  const extents = (await command(["filefrag", "-sv", path])).match(/^ *\d+:.*/gm);
  assert(extents, `${path} has no extents`);
  return extents.every((extent) => extent.includes("shared"));
}

const ways: Record<string, (from: string, to: string) => Promise<void>> = {
  "copyFile": (from, to) => copyFile(from, to),
  "an atomic copyFile": (from, to) => copyFile(from, to, { atomic: true }),
  "copyFile with onProgress": (from, to) => copyFile(from, to, { onProgress() {} }),
  "the fs entry's copyFile": (from, to) => fs.copyFile(from, to),
};

for (const [way, copy] of Object.entries(ways)) {
  // btrfs keeps a file of up to 2 KiB inside its metadata, where it cannot be shared.
  for (const size of [5000, 512 * KiB, 4 * MiB]) {
    test(`${way} of ${size} bytes is a clone`, async ({ create, path }) => {
      const data = pattern(size);
      const source = create(data, "source");
      assert(!await isClone(source), "a file that was written is taken for a clone");
      for (const target of [path("new"), create("old", "existing")]) {
        await copy(source, target);
        assertBytes(readFileSync(target), data);
        assert(await isClone(target), `the bytes were copied to ${target}`);
      }
    }, onlyOn("xfs", "btrfs"));
  }
}
