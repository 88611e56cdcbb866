import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { join } from "@std/path";
import { createHash, randomBytes } from "node:crypto";
import { existsSync, linkSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { probe } from "../../mod.ts";
import { plant, survey } from "../sandbox/tree.ts";
import { describe } from "../support/harness.ts";
import { quickOnBun, slow } from "../support/parts.ts";
import { failsWith, itInFolder, runExample, startExample, succeeds } from "./harness.ts";

describe("examples/copy.ts", () => {
  for (const size of [0, 1, 9 * 2 ** 20 + 123]) {
    itInFolder(`replaces the destination with a copy of ${size} bytes`, async (folder) => {
      const from = join(folder, "from"), to = join(folder, "to é");
      const content = randomBytes(size);
      writeFileSync(from, content);
      writeFileSync(to, randomBytes(size + 100));
      const stdout = await succeeds(runExample("copy", from, to));
      assert(readFileSync(to).equals(content));
      assertStringIncludes(stdout, `Using ${probe().selected}`);
      assertMatch(stdout, /\d MiB\/s/);
      assertStringIncludes(stdout, createHash("sha256").update(content).digest("hex"));
    }, { slow: size <= 1 });
  }

  itInFolder("copies a tree, and verifies it", async (folder) => {
    const from = join(folder, "from"), to = join(folder, "to");
    plant(from, { "a/b/c": "Bacon", "a/empty/": "", "d": "Foobar" });
    const stdout = await succeeds(runExample("copy", from, to));
    assertEquals(survey(to), survey(from));
    assertStringIncludes(stdout, "2 files");
    assertStringIncludes(stdout, "Checksums match");
    await failsWith(runExample("copy", from, to), /exists already/);
  });

  itInFolder("copies the runtime's binary by default, and cleans up", async (folder) => {
    const stdout = await succeeds(
      startExample("copy", [], { TMPDIR: folder, TEMP: folder, TMP: folder }).ended,
    );
    assertStringIncludes(stdout, join(folder, "overlapped-copy-"));
    assertStringIncludes(stdout, "Checksums match");
    assertEquals(readdirSync(folder).filter((name) => name.startsWith("overlapped-copy-")), []);
  }, slow);

  itInFolder("refuses to copy a file onto itself, by any name", async (folder) => {
    const file = join(folder, "file"), link = join(folder, "link");
    writeFileSync(file, "precious");
    linkSync(file, link);
    await failsWith(runExample("copy", file, file), /the same file/);
    await failsWith(runExample("copy", file, link), /the same file/);
    assertEquals(readFileSync(file, "utf8"), "precious");
  }, quickOnBun);

  itInFolder("explains bad arguments, and creates nothing", async (folder) => {
    const file = join(folder, "file"), to = join(folder, "to");
    writeFileSync(file, "content");
    await failsWith(runExample("copy", file), /usage/);
    await failsWith(runExample("copy", file, to, to), /usage/);
    await failsWith(runExample("copy", join(folder, "absent"), to), /absent/);
    await failsWith(runExample("copy", folder, to), /inside it/);
    await failsWith(runExample("copy", file, folder), /not a regular file/);
    await failsWith(runExample("copy", file, join(to, "below")), /below/);
    assert(!existsSync(to));
  }, quickOnBun);
});
