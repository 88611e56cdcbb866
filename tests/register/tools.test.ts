// Real tools give the same results with the register entry as without. They come from npm, once.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import process from "node:process";
import { linkPackages } from "../../scripts/packages.mjs";
import { command, startCommand } from "../support/command.ts";
import { type Scratch, test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { isNode, onlyIf } from "../support/platform.ts";
import { answersHere, ENTRY, runRegistered } from "./preload.ts";

const options = { limit: 300_000, ...slow, ...answersHere };
const onNode = { ...options, ...onlyIf(isNode, "the tool is run on Node") };

/** With and without the entry. In `NODE_OPTIONS` it reaches the tool's children too. */
const ENVIRONMENTS = ["", `--import=${JSON.stringify(ENTRY)}`].map((flag) => ({
  NODE_OPTIONS: flag,
}));

/** Gives what the tool printed, each time. It must exit with 1, as it does when it has found faults. */
async function reportsOf(t: Scratch, ...args: string[]): Promise<string[]> {
  const reports = [];
  for (const env of ENVIRONMENTS) {
    const { code, stdout, stderr } = await startCommand([process.execPath, ...args], {
      cwd: t.dir,
      env,
    }).ended;
    assertEquals(code, 1, stderr);
    reports.push(stdout);
  }
  return reports;
}

for (const order of ["before", "after"]) {
  test(`graceful-fs works when it is loaded ${order} register`, (t) => {
    linkPackages(t.dir);
    const load = `const { createRequire } = process.getBuiltinModule("node:module");
      const graceful = createRequire(import.meta.url)("graceful-fs");
      graceful.gracefulify(fs);`;
    return runRegistered(
      t,
      `${order === "after" ? load : ""}
      const readFile = promisify(graceful.readFile);
      if (${order === "after"}) assert.ok(await isAnsweredAtOnce(() => readFile("file")));
      assert.equal(await readFile("file", "utf8"), "Bacon");
      assert.equal((await promisify(graceful.stat)("file")).size, 5);
      await assert.rejects(readFile("missing"), { code: "ENOENT" });
      // There are more streams than descriptors, so it has to queue their opens.
      const streams = Array.from({ length: 400 }, () => graceful.createReadStream("file").toArray());
      assert.equal((await Promise.all(streams)).join(""), "Bacon".repeat(400));`,
      {
        before: order === "before" ? load : "",
        descriptors: 200,
      },
    );
  }, options);
}

test("npm installs the same files from a local tarball", async (t) => {
  linkPackages(t.dir);
  const tarball = t.path("lodash-es.tgz");
  await command(["tar", "-czf", tarball, "-C", t.path("node_modules/"), "lodash-es"]);
  const npm = fs.realpathSync(execFileSync("sh", ["-c", "command -v npm"]).toString().trim());
  for (const [index, env] of ENVIRONMENTS.entries()) {
    const cwd = t.path(`${index}`);
    fs.mkdirSync(cwd);
    t.create('{ "name": "project" }', `${index}/package.json`);
    const flags = ["--offline", "--no-audit", "--no-fund", `--cache=${t.path(`cache-${index}`)}`];
    await command([process.execPath, npm, "install", ...flags, tarball], { cwd, env });
  }
  assert(fs.existsSync(t.path("1/node_modules/lodash-es/zip.js")));
  await command(["diff", "-r", t.path("0"), t.path("1")]);
}, onNode);

test("eslint finds the same faults", async (t) => {
  linkPackages(t.dir);
  t.create('export default [{ rules: { "no-var": "error" } }];', "eslint.config.js");
  fs.mkdirSync(t.path("src"));
  for (let i = 0; i < 100; i++) {
    t.create(`export ${i % 3 ? "let" : "var"} a = ${i};`, `src/${i}.js`);
  }
  const [plain, registered] = await reportsOf(t, "node_modules/eslint/bin/eslint.js", "src");
  assertMatch(plain, /34 problems/);
  assertEquals(registered, plain);
}, onNode);

test("vitest passes and fails the same tests", async (t) => {
  linkPackages(t.dir);
  t.create("Bacon");
  t.create(
    `import { readFile } from "node:fs/promises";
    import { expect, test, vi } from "vitest";
    test("reads under fake timers", async () => {
      vi.useFakeTimers();
      for (let i = 0; i < 500; i++) expect(await readFile("file", "utf8")).toBe("Bacon");
      vi.useRealTimers();
    });
    test("reads what is missing", () => readFile("missing"));`,
    "a.test.js",
  );
  t.create('export default { cacheDir: "cache" };', "vitest.config.js");
  const args = ["run", "--reporter=tap-flat", "--configLoader=native"];
  for (const report of await reportsOf(t, "node_modules/vitest/vitest.mjs", ...args)) {
    assertEquals(report.match(/^(not )?ok \d/gm), ["ok 1", "not ok 2"]);
    assertMatch(report, /ENOENT: no such file or directory, open 'missing'/);
  }
}, onNode);
