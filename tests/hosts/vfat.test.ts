// vfat has no hard links, and gives all files one owner and one mode, which nobody else may change.
import { test } from "../support/harness.ts";
import { onlyOn } from "./host.ts";

const calls = JSON.stringify(new URL("./atomic_calls.ts", import.meta.url).href);
const asUser = { prefix: ["setpriv", "--reuid=1000", "--regid=1000", "--clear-groups"] };

test("a user's atomic write and copy work on a vfat volume that another owns", async (t) => {
  t.create("old");
  await t.run(
    `assert.throws(() => fs.chmodSync("file", 0o600), { code: "EPERM" });
    await (await import(${calls})).replaceFile();`,
    asUser,
  );
}, onlyOn("vfat"));

test("atomic with createNew works on vfat, and replaces nothing", async (t) => {
  t.create("old");
  await t.run(`
    assert.throws(() => fs.linkSync("file", "link"), { code: "EPERM" });
    await (await import(${calls})).createNew();
  `);
}, onlyOn("vfat"));
