import { assertEquals, assertStringIncludes } from "@std/assert";
import { join } from "@std/path";
import { Buffer } from "node:buffer";
import { readFileSync, writeFileSync } from "node:fs";
import { describe } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { failsWith, itInFolder, runExample, succeeds } from "./harness.ts";

const append = (path: string, ...records: string[]) =>
  succeeds(runExample("write_ahead_log", path, ...records));
const recovered = (stdout: string) =>
  [...stdout.matchAll(/^Recovered: (.*)$/gm)].map(([, record]) => record);

describe("examples/write_ahead_log.ts", () => {
  itInFolder("commits many records with one sync, and recovers them in order", async (folder) => {
    const path = join(folder, "log");
    const records = Array.from({ length: 200 }, (_, i) => `record-${i}`);
    assertStringIncludes(await append(path, ...records), "Records committed: 200, syncs: 1");
    assertEquals(recovered(await append(path, "später")), records);
    assertEquals(recovered(await append(path)), [...records, "später"]);
  });

  const tears: [string, (log: Buffer) => Uint8Array, string[]][] = [
    ["a cut payload", (log) => log.subarray(0, -2), ["one"]],
    ["a cut header", (log) => log.subarray(0, -"the-second".length - 3), ["one"]],
    ["a changed byte", (log) => log.fill("!", log.length - 1), ["one"]],
    ["a run of zeros", (log) => Buffer.concat([log, Buffer.alloc(64)]), ["one", "the-second"]],
  ];
  for (const [name, tear, survivors] of tears) {
    itInFolder(`drops ${name} at the tail, and appends in its place`, async (folder) => {
      const path = join(folder, "log");
      await append(path, "one", "the-second");
      writeFileSync(path, tear(readFileSync(path)));
      assertStringIncludes(await append(path, "new"), "Dropped a torn tail");
      const stdout = await append(path);
      assertEquals(recovered(stdout), [...survivors, "new"]);
      assertEquals(stdout.includes("Dropped"), false);
    }, quickOnBun);
  }

  itInFolder("leaves a file that is not a log as it is", async (folder) => {
    const path = join(folder, "letter");
    for (const content of ["Hi", "A longer letter"]) {
      writeFileSync(path, content);
      await failsWith(runExample("write_ahead_log", path, "record"), /not a log/);
      assertEquals(readFileSync(path, "utf8"), content);
    }
  }, quickOnBun);
});
