import { assertEquals, assertStringIncludes } from "@std/assert";
import { join } from "@std/path";
import { readFileSync, writeFileSync } from "node:fs";
import { describe } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { failsWith, itInFolder, runExample, succeeds } from "./harness.ts";

const PAGE = 4096;

describe("examples/check_pages.ts", () => {
  for (const pages of [0, 3, 300]) {
    itInFolder(`passes a sound file of ${pages} pages`, async (folder) => {
      const path = join(folder, "pages");
      await succeeds(runExample("check_pages", "create", path, `${pages}`));
      assertStringIncludes(
        await succeeds(runExample("check_pages", "check", path)),
        `All ${pages} pages are good`,
      );
    }, quickOnBun);
  }

  itInFolder("names a flipped bit, a misplaced page and a short last page", async (folder) => {
    const path = join(folder, "pages");
    await succeeds(runExample("check_pages", "create", path, "300"));
    const content = readFileSync(path);
    content[7 * PAGE + 99] ^= 1;
    content.copyWithin(200 * PAGE, 100 * PAGE, 101 * PAGE);
    writeFileSync(path, content.subarray(0, 299 * PAGE + 1000));
    const stdout = await failsWith(
      runExample("check_pages", "check", path),
      /3 of 300 pages are bad/,
    );
    assertEquals(stdout.trim().split(/\r?\n/).sort(), [
      "page 200: wrong checksum",
      "page 299: only 1000 bytes",
      "page 7: wrong checksum",
    ]);
  });

  itInFolder("explains bad arguments, and never overwrites a file", async (folder) => {
    const path = join(folder, "taken");
    writeFileSync(path, "precious");
    await failsWith(runExample("check_pages"), /usage/);
    await failsWith(runExample("check_pages", "create", path, "many"), /PAGES/);
    await failsWith(runExample("check_pages", "create", path, "1"), /taken/);
    assertEquals(readFileSync(path, "utf8"), "precious");
  }, quickOnBun);
});
