// Atomic calls for a child to make, in a folder that holds only "file", with "old" in it.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { copyFile, writeFile } from "../../mod.ts";
import { rejectsWith } from "../support/io.ts";

function assertHolds(files: Record<string, string>): void {
  const names = readdirSync(".").filter((name) => !name.startsWith("script_"));
  assert.deepEqual(
    Object.fromEntries(names.map((name) => [name, readFileSync(name, "utf8")])),
    files,
  );
}

export async function replaceFile(): Promise<void> {
  await writeFile("file", "written", { atomic: true });
  await copyFile("file", "copy", { atomic: true });
  assertHolds({ file: "written", copy: "written" });
}

export async function createNew(): Promise<void> {
  const options = { atomic: true, createNew: true };
  await writeFile("new", "first", options);
  await rejectsWith(writeFile("new", "second", options), "EEXIST");

  // This name is taken only after the call has begun, so its last step must refuse to replace.
  const source = new ReadableStream<Uint8Array>({
    pull(controller) {
      writeFileSync("late", "rival");
      controller.close();
    },
  }, { highWaterMark: 0 });
  await rejectsWith(writeFile("late", source, options), "EEXIST");
  assertHolds({ file: "old", new: "first", late: "rival" });
}
