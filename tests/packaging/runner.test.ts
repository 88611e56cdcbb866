// The test runner itself, on this runtime, in a copy of the checkout that has only made-up tests.
import { assertEquals } from "@std/assert";
import { join } from "@std/path";
import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { root, startCommand } from "../support/command.ts";
import { type Scratch, test } from "../support/harness.ts";
import { quickOnBun, slow } from "../support/parts.ts";
import { isBun, isDeno } from "../support/platform.ts";
import { withTools } from "./project.ts";

const runtime = isDeno ? "deno" : isBun ? "bun" : "node";

const IMPORTS = `
  import process from "node:process";
  import { describe, test } from "../support/harness.ts";
  import { scaled, slow } from "../support/parts.ts";
  import { needsTool } from "../support/platform.ts";`;
const PASSES = `test("passes", () => {});`;

/** Gives a way to run these files of one folder, which resolves to the exit code and the summary. */
function checkoutWith(t: Scratch, files: Record<string, string>) {
  const copied = ["src", "scripts", "tests/support", "mod.ts", "package.json", "bunfig.toml"];
  for (const name of copied) cpSync(join(root, name), t.path(name), { recursive: true });
  symlinkSync(join(root, "node_modules"), t.path("node_modules"));
  mkdirSync(t.path("tests/some"));
  for (const [name, source] of Object.entries(files)) {
    t.create(IMPORTS + source, `tests/some/${name}.test.ts`);
  }
  return async (...args: string[]) => {
    const words = ["node", "scripts/test.mjs", `--runtime=${runtime}`, ...args];
    const { code, stdout } = await startCommand(words, { cwd: t.dir }).ended;
    return [code, ...stdout.match(/^(FAILED \w|\d+ passed, |.* for a missing tool).*/gm) ?? []];
  };
}

const NONE_MISSING = "No test was skipped for a missing tool.";

test(
  "a failure in a shared process is reported with its file, and so is a missing tool",
  async (t) => {
    const run = checkoutWith(t, {
      a: `describe("a group", () => { ${PASSES} });`,
      b: `test("fails", () => { throw new Error("on purpose"); });`,
      c: `throw new Error("on purpose");`,
      d: `${PASSES} test("is skipped", () => {}, needsTool(false, "a tool", "two", "one"));`,
    });
    assertEquals(await run(), [
      1,
      `FAILED ${runtime} tests/some/b.test.ts: fails`,
      `FAILED ${runtime} tests/some/c.test.ts: the file loads`,
      "1 test was skipped for a missing tool. On Debian: apt-get install one two",
      "2 passed, 2 failed, 1 skipped",
    ]);
  },
  { ...withTools, ...quickOnBun },
);

for (
  const [what, body, problem, args, options] of [
    ["crash", `process.kill(process.pid, "SIGKILL")`, "ended with SIGKILL", [], quickOnBun],
    ["hang", "Atomics.wait(cell, 0, 0)", "was still running after 20 s", ["--limit=20"], slow],
  ] as const
) {
  test(`a ${what} in a shared process costs only its own file`, async (t) => {
    const b = `const cell = new Int32Array(new SharedArrayBuffer(4));
      test("stops", () => { ${body}; });`;
    assertEquals(await checkoutWith(t, { a: PASSES, b, c: PASSES })(...args), [
      1,
      `FAILED ${runtime} tests/some/b.test.ts: ${runtime} ${problem}`,
      NONE_MISSING,
      "2 passed, 1 failed, 0 skipped",
    ]);
  }, { ...withTools, ...options });
}

test(
  "the quick part and the rest divide the tests, and a file that is named has all",
  async (t) => {
    const run = checkoutWith(t, {
      a: `describe("a group", () => { ${PASSES} });`,
      b: `for (const name of ["one", "two"]) test(name, () => {}, slow);`,
      c: `test("is in both", () => {}, scaled);`,
    });
    const counts = [[[], 2], [["--rest"], 3], [["--all"], 4], [["some/"], 4]] as const;
    for (const [args, count] of counts) {
      assertEquals(await run(...args), [0, NONE_MISSING, `${count} passed, 0 failed, 0 skipped`]);
    }
  },
  { ...withTools, ...slow },
);
