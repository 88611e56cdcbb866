// The tests of vfat.test.ts on any Linux, where a seccomp filter gives the errors that vfat does.
import { assertEquals } from "@std/assert";
import { chmodSync, statSync } from "node:fs";
import { test } from "../support/harness.ts";
import { linuxOnly } from "../support/platform.ts";

const imports = `
  import { createNew, replaceFile } from "${new URL("./atomic_calls.ts", import.meta.url)}";
  import { refuse } from "${new URL("./like_vfat.ts", import.meta.url)}";
`;

test("an atomic write and copy work where chmod is refused, and widen no access", async (t) => {
  chmodSync(t.create("old"), 0o640);
  await t.run(`${imports}
    refuse("chmod");
    assert.throws(() => fs.chmodSync("file", 0o600), { code: "EPERM" });
    await replaceFile();
  `);
  for (const name of ["file", "copy"]) assertEquals(statSync(t.path(name)).mode & 0o137, 0);
}, linuxOnly);

test(
  "atomic with createNew works where hard links are refused, and replaces nothing",
  async (t) => {
    t.create("old");
    await t.run(`${imports}
    refuse("link");
    assert.throws(() => fs.linkSync("file", "link"), { code: "EPERM" });
    await createNew();
  `);
  },
  linuxOnly,
);
