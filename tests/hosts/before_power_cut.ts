// What npm run test:power runs before it cuts the power. Its argument is a folder of volumes, each at
// FILE_SYSTEM/CALL, on which "file" and "control" are safely on the disk with other content.
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { copyFile, open, writeFile, type WriteFileOptions } from "../../mod.ts";
import { pattern } from "../support/data.ts";

const data = pattern(100_000);

const calls: Record<string, (volume: string) => Promise<void>> = {
  "atomic-write": (volume) => writeFile(join(volume, "file"), data, { atomic: true }),
  "atomic-create": (volume) =>
    writeFile(join(volume, "new"), data, { atomic: true, createNew: true }),
  "atomic-copy"(volume) {
    writeFileSync(join(volume, "source"), data);
    return copyFile(join(volume, "source"), join(volume, "file"), { atomic: true });
  },
  flush: (volume) => writeFile(join(volume, "file"), data, { flush: true } as WriteFileOptions),
  async datasync(volume) {
    const file = await open(join(volume, "file"), { write: true });
    // The write is not awaited first, since `datasync` must wait for it.
    await Promise.all([file.writeAt(data, 0), file.datasync()]);
    await file.close();
  },
  async dsync(volume) {
    await using file = await open(join(volume, "file"), { write: true, dsync: true });
    await file.writeAt(data, 0);
  },
};

const folder = process.argv[2];
for (const type of readdirSync(folder)) {
  for (const [name, call] of Object.entries(calls)) {
    const volume = join(folder, type, name);
    await using control = await open(join(volume, "control"), { write: true });
    await control.writeAt(data, 0);
    await call(volume);
  }
}
