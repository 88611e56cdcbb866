// Directories whose mode withholds a right from their owner.
import { spawnSync } from "node:child_process";
import { chmodSync } from "node:fs";
import process from "node:process";
import type { ScriptOptions } from "../support/child.ts";
import { eachBackend, type Scratch, test } from "../support/harness.ts";
import { denoOnly, needsTool, posixOnly } from "../support/platform.ts";
import { WITHOUT_FFI } from "./resolvers.ts";
import { plant } from "./tree.ts";

/** Root ignores modes, so its child gives up the two capabilities that let it. */
const prefix = process.getuid?.() === 0
  ? ["setpriv", "--inh-caps=-all", "--bounding-set=-dac_override,-dac_read_search"]
  : [];
const obeysModes = posixOnly.skip ? posixOnly : needsTool(
  prefix.length === 0 || spawnSync(prefix[0], [...prefix.slice(1), "true"]).status === 0,
  "setpriv, to have root obey modes",
  "util-linux",
);

/** The script gets a `sandbox`, whose directory "shut" has this mode. */
function withMode(name: string, mode: number, source: string): void {
  async function run(t: Scratch, before: string, options: ScriptOptions): Promise<void> {
    plant(t.dir, { "box/f": "outer", "box/shut/f": "inner", "box/shut/sub/f": "deep" });
    chmodSync(t.path("box/shut"), mode);
    try {
      const open = `const sandbox = await io.Sandbox.open("box", { write: true, engine });`;
      await t.run(before + open + source, { prefix, ...options });
    } finally {
      chmodSync(t.path("box/shut"), 0o700);
    }
  }
  eachBackend(name, (t) => run(t, "", {}), obeysModes);
  test(`${name} [without FFI]`, (t) => run(t, "const engine = new io.Engine();", WITHOUT_FFI), {
    ...obeysModes,
    ...denoOnly,
  });
}

withMode(
  "a path cannot leave by .. a directory that cannot be searched",
  0o600,
  `
  await rejectsWith(sandbox.readFile("shut/../f"), "EACCES");
  await rejectsWith(sandbox.stat("shut/../f"), "EACCES");
  await rejectsWith(sandbox.remove("shut/../f"), "EACCES");
  assert.equal(text(await sandbox.readFile("f")), "outer");`,
);

withMode(
  "a Sandbox passes through a directory that cannot be listed",
  0o300,
  `
  await rejectsWith(sandbox.readDir("shut").next(), "EACCES");
  assert.equal(text(await sandbox.readFile("shut/sub/f")), "deep");
  assert.equal(text(await sandbox.readFile("shut/../f")), "outer");
  await sandbox.rename("shut/f", "shut/g");
  for (const inner of [await sandbox.sub("shut"), await io.Sandbox.open("box/shut", { engine })]) {
    assert.equal(text(await inner.readFile("g")), "inner");
    await inner.close();
  }`,
);
