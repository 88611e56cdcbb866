// Packages that take an `fs`, unchanged.
import { assert, assertEquals } from "@std/assert";
import { globSync } from "glob";
import git from "isomorphic-git";
import nodeFs from "node:fs";
import { pipeline } from "node:stream/promises";
import lockfile from "proper-lockfile";
import tar from "tar-fs";
import { glob } from "tinyglobby";
import { confine } from "../../fs.ts";
import { Sandbox } from "../../mod.ts";
import { plant, survey } from "../sandbox/tree.ts";
import { command } from "../support/command.ts";
import { text } from "../support/data.ts";
import { test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { isWindows, onlyIf } from "../support/platform.ts";
import { fails } from "./failures.ts";

test("isomorphic-git commits and checks out through confine, and git accepts it", async (t) => {
  await using sandbox = await Sandbox.open(t.dir, { write: true });
  const fs = confine(sandbox);
  const repository = { fs, dir: "/" };
  const commit = async (message: string) => {
    await git.add({ ...repository, filepath: "." });
    await git.commit({
      ...repository,
      message,
      author: { name: "Test", email: "test@example.invalid" },
    });
  };
  await git.init({ ...repository, defaultBranch: "main" });
  plant(t.dir, { a: "first", "d/b": "nested", link: "-> d/b" });
  await commit("First");
  await git.branch({ ...repository, ref: "old" });
  plant(t.dir, { a: "the second", "e/c": "added" });
  await commit("Second");
  await git.checkout({ ...repository, ref: "old" });
  assertEquals(text(t.content("a")), "first");
  await fails(fs.stat("e/c"), "ENOENT");
  await git.checkout({ ...repository, ref: "main" });
  assertEquals(text(t.content("e/c")), "added");

  const run = (...words: string[]) => command(["git", ...words], { cwd: t.dir });
  await run("fsck", "--strict", "--full");
  assertEquals([await run("status", "--porcelain"), await run("log", "--format=%s")], [
    "",
    "Second\nFirst\n",
  ]);
}, onlyIf(!isWindows, "starts git as a POSIX program, and makes a symlink"));

test("tinyglobby finds the same files through confine as on node:fs", async (t) => {
  plant(t.dir, {
    "p/a.ts": "",
    "p/.b.ts": "",
    "p/d/c.ts": "",
    "p/d/e/f.md": "",
    "p/link": "-> d/e",
  });
  await using sandbox = await Sandbox.open(t.dir);
  const fs = confine(sandbox);
  for (const pattern of ["**/*", "**/*.ts", "d/*", "link/*.md"]) {
    const expected = await glob(pattern, { cwd: t.path("p"), dot: true });
    assert(expected.length > 0, pattern);
    assertEquals((await glob(pattern, { cwd: "/p", dot: true, fs })).sort(), expected.sort());
  }
}, onlyIf(!isWindows, "on Windows it resolves its directory to a drive, which a Sandbox refuses"));

/** A path that the host does not have, so a call that went round `confine` would fail. */
const mountPoint = (t: { path(name: string): string }, name: string) => t.path(`virtual/${name}`);

test("glob's blocking form finds the same files through confine as on node:fs", async (t) => {
  plant(t.path("p"), { "a.ts": "", "d/c.ts": "", "d/e/f.md": "", "d/key.pem": "" });
  await using sandbox = await Sandbox.open(t.path("p"), { deny: ["*.pem"] });
  const cwd = mountPoint(t, "p");
  const fs = confine({ [cwd]: sandbox });
  for (const pattern of ["**", "**/*.ts", "d/e/f.md"]) {
    const expected = globSync(pattern, { cwd: t.path("p"), ignore: "**/*.pem" });
    assert(expected.length > 0, pattern);
    assertEquals(globSync(pattern, { cwd, fs }).sort(), expected.sort());
  }
});

test("tar-fs packs one mount and unpacks into another", async (t) => {
  const links = isWindows ? {} : { "d/link": "-> ../a" };
  plant(t.dir, { "to/": "" });
  plant(t.path("from"), {
    a: "A",
    "d/large": "x".repeat(200_000),
    "empty/": "",
    ...links as object,
  });
  await using source = await Sandbox.open(t.path("from"));
  await using target = await Sandbox.open(t.path("to"), { write: true });
  const [from, to] = [mountPoint(t, "from"), mountPoint(t, "to")];
  const options = { fs: confine({ [from]: source, [to]: target }), strict: true };
  await pipeline(tar.pack(from, options), tar.extract(to, options));
  assertEquals(survey(t.path("to")), survey(t.path("from")));
});

test("proper-lockfile locks through confine, in both of its forms", async (t) => {
  plant(t.dir, { a: "" });
  await using sandbox = await Sandbox.open(t.dir, { write: true });
  const [path, fs] = [mountPoint(t, "a"), confine({ [mountPoint(t, "")]: sandbox })];
  const release = await lockfile.lock(path, { fs });
  assert(nodeFs.existsSync(t.path("a.lock")) && lockfile.checkSync(path, { fs }));
  await fails(lockfile.lock(path, { fs }), "ELOCKED");
  await release();
  lockfile.lockSync(path, { fs })();
  assertEquals(survey(t.dir), { a: "" });
});

test("webpack bundles from and to confine, and sees no denied file", async (t) => {
  const { default: webpack } = await import("webpack");
  plant(t.dir, {
    "src/index.js": "import word from 'word'; console.log(word);",
    "src/leak.js": "import './.env.js';",
    "src/.env.js": "console.log('SECRET');",
    "node_modules/word/package.json": '{ "main": "main.js" }',
    "node_modules/word/main.js": "export default 'bundled';",
  });
  await using sandbox = await Sandbox.open(t.dir, { write: true, deny: [".env*"] });
  const context = mountPoint(t, "app");
  const fs = confine({ [context]: sandbox });
  const errorsOf = (entry: string) => {
    const output = { path: mountPoint(t, "app/dist") };
    // The resolver's options are merged deeply.
    const compiler = webpack({ mode: "none", context, entry, output, resolve: { fileSystem: fs } });
    compiler.inputFileSystem = compiler.outputFileSystem = compiler.intermediateFileSystem = fs;
    return new Promise<unknown[]>((resolve, reject) =>
      compiler.run((error, stats) => error ? reject(error) : resolve(stats!.compilation.errors))
    );
  };
  assertEquals(await errorsOf("./src/index.js"), []);
  assert(text(t.content("dist/main.js")).includes("bundled"));
  assertEquals((await errorsOf("./src/leak.js")).length, 1);
  assert(!text(t.content("dist/main.js")).includes("SECRET"));
}, { limit: 120_000, ...slow });
