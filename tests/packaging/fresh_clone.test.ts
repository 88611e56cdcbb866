// The README's commands, in a copy of the checkout that has nothing installed.
import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { join } from "@std/path";
import { cpSync } from "node:fs";
import { probe } from "../../mod.ts";
import { command, root } from "../support/command.ts";
import { assertBytes, MiB, pattern } from "../support/data.ts";
import { type Scratch, test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { inCi, isDeno, isLinux, onlyIf } from "../support/platform.ts";
import { withTools } from "./project.ts";

const oneTest = `
  import { it } from "node:test";
  import { equal } from "node:assert/strict";
  it("runs", () => equal(1 + 1, 2));
`;

function freshClone(t: Scratch): string {
  const folders = ["src", "examples", "scripts", "tests/support"];
  const files = ["mod.ts", "deno.json", "bunfig.toml", "package.json", "package-lock.json"];
  for (const name of [...folders, ...files]) {
    cpSync(join(root, name), t.path(`clone/${name}`), { recursive: true });
  }
  t.create(oneTest, "clone/tests/one.test.ts");
  return t.path("clone");
}

test("npm start and npm test work whether or not npm runs install scripts", async (t) => {
  const cwd = freshClone(t);
  const env = {
    npm_config_ignore_scripts: "true", // What npm 12 does unasked.
    npm_config_prefer_offline: "true",
    OVERLAPPED_DENO: "",
    OVERLAPPED_BUN: "",
  };
  const npm = (...args: string[]) => command(["npm", "--silent", ...args], { cwd, env });

  const content = pattern(MiB + 1);
  const report = await npm("start", "--", t.create(content, "from"), t.path("to"));
  assertStringIncludes(report, `Using ${isLinux && inCi ? "io_uring" : probe().selected}`);
  assertStringIncludes(report, "Checksums match");
  assertBytes(t.content("to"), content);

  const assertSuitePasses = async () => {
    const [first, second, third, ...rest] = (await npm("test", "--", "--jobs=1")).trim().split(
      "\n",
    );
    assertMatch(first, /^\[1\/3\] ok +deno tests\/one\.test\.ts: ran 1 of 1 /);
    assertMatch(second, /^\[2\/3\] ok +bun tests\/one\.test\.ts: ran 1 of 1 /);
    assertMatch(third, /^\[3\/3\] ok +node tests\/one\.test\.ts: ran 1 of 1 /);
    assertEquals(rest, [
      "No test was skipped for a missing tool.",
      "3 passed, 0 failed, 0 skipped",
    ]);
  };
  await assertSuitePasses();

  // An older npm runs these, and Bun's moves the executable.
  for (const [name, script] of [["deno", "install.cjs"], ["bun", "install.js"]]) {
    await command(["node", script], { cwd: join(cwd, "node_modules", name) });
  }
  await assertSuitePasses();
}, { ...withTools, ...slow, ...onlyIf(isDeno, "it is checked once, on Deno") });
