import { assert, assertEquals, assertMatch, assertStrictEquals, assertThrows } from "@std/assert";
import { Buffer } from "node:buffer";
import nodeFs from "node:fs";
import runtime from "node:fs/promises";
import { confine } from "../../fs.ts";
import { Sandbox } from "../../mod.ts";
import { plant, survey } from "../sandbox/tree.ts";
import { test } from "../support/harness.ts";
import { quickOnBun, slow } from "../support/parts.ts";
import { posixOnly } from "../support/platform.ts";
import { compareSequences } from "./call_sequences.ts";
import { CONFINED_CALLS } from "./confined_calls.ts";
import { confined, TREE } from "./confined_tree.ts";
import { fails, throwsWith } from "./failures.ts";
import { FORMS, inForm } from "./forms.ts";

for (const form of FORMS) {
  test(
    `random confined calls give the results, errors and files of node:fs/promises [${form}]`,
    async (t) => {
      const sandboxes: Sandbox[] = [];
      try {
        const seen = await compareSequences(t.dir, CONFINED_CALLS, async (directory) => {
          sandboxes.push(await Sandbox.open(directory, { write: true }));
          return { fs: inForm(confine(sandboxes.at(-1)!), form), top: "" };
        });
        for (const name of Object.keys(CONFINED_CALLS)) {
          assert(seen.has(`${name} ok`), `no ${name} succeeded`);
        }
      } finally {
        await Promise.all(sandboxes.map((sandbox) => sandbox.close()));
      }
    },
    { limit: 240_000, ...posixOnly, ...form === "promise" ? quickOnBun : slow },
  );
}

confined("it has the shape of node:fs/promises, and none of its functions", async (fs) => {
  assertEquals(Object.keys(runtime).filter((name) => !Object.keys(fs).includes(name)), []);
  assertStrictEquals(fs.promises.readFile, fs.readFile);
  assertEquals(
    Object.keys(runtime).filter((name) => Reflect.get(fs, name) === Reflect.get(runtime, name)),
    ["constants"],
  );
  assertThrows(() => confine({} as Sandbox), TypeError);
  await fails(fs.readFile(undefined as never), "ERR_INVALID_ARG_TYPE");
});

confined(
  "a leading slash names the directory, and errors give the path as it was written",
  async (fs) => {
    for (const path of ["a", "/a", "//d/../a", Buffer.from("/a")]) {
      assertEquals(
        await fs.readFile(path, "utf8"),
        "A",
      );
    }
    assertEquals([await fs.realpath("."), await fs.realpath("d/e/..")], ["/", "/d"]);
    await fails(fs.rename("/x", "y"), {
      code: "ENOENT",
      message: "ENOENT: no such file or directory, rename '/x' -> 'y'",
    });
    await fails(fs.stat(""), "ENOENT");
  },
);

confined("what a Sandbox cannot do is refused, and not left to the runtime", async (fs, t) => {
  await using foreign = await runtime.open(t.path("a"));
  await fails(fs.readFile(foreign), "ENOTSUP");
  await fails(fs.open("a", fs.constants.O_TRUNC), "ENOTSUP");
  await fails(fs.copyFile("a", "b", fs.constants.COPYFILE_FICLONE_FORCE), "ENOTSUP");
  await fails(Array.fromAsync(fs.watch("/")), "ENOTSUP");
  assertEquals(survey(t.dir), { ...TREE, "d/": "", "d/e/": "" });
});

confined(
  "attributes are changed on the open file, and not on what has taken its name",
  async (fs) => {
    await using file = await fs.open("/a", "r+");
    const fd = fs.openSync("/a", "r+");
    await file.utimes(1, 2);
    assertEquals((await fs.stat("a", { bigint: true })).mtimeNs, 2_000_000_000n);
    await fails(file.chown(12345, 0), "ENOTSUP");
    await fs.rename("a", "moved");
    await fs.writeFile("a", "");
    await file.utimes(1, 3);
    throwsWith(() => fs.futimesSync(fd, 1, 4), "ENOTSUP");
    fs.closeSync(fd);
    assertEquals((await fs.stat("moved")).mtimeMs, 3000);
  },
);

confined("readdir and opendir take their options", async (fs) => {
  assertEquals(await fs.readdir("/", { recursive: true }), ["a", "d", "d/b", "d/e", "d/e/c"]);
  assertEquals(await fs.readdir("d", "buffer"), [Buffer.from("b"), Buffer.from("e")]);
  assertEquals(await fs.readdir("d", "hex"), ["62", "65"]);
  const entries = await fs.readdir("/d", { recursive: true, withFileTypes: true });
  assert(entries.every((entry) => entry instanceof nodeFs.Dirent));
  assertEquals(entries.map((entry) => [entry.parentPath, entry.name, entry.isFile()]), [
    ["/d", "b", true],
    ["/d", "e", false],
    ["/d/e", "c", true],
  ]);
  assertEquals((await Array.fromAsync(await fs.opendir("d", { recursive: true }))).length, 3);
  const directory = await fs.opendir("d/e");
  assertEquals([(await directory.read())?.name, await directory.read()], ["c", null]);
  await directory.close();
  await fails(directory.read(), "ERR_DIR_CLOSED");
  await fails(fs.opendir("missing"), "ENOENT");
});

confined("mkdir, mkdtemp and the three ways to remove keep Node's distinctions", async (fs, t) => {
  assertEquals(await fs.mkdir("/d/x/y", { recursive: true }), "/d/x");
  assertEquals(await fs.mkdir("/d/x", { recursive: true }), undefined);
  assertMatch(await fs.mkdtemp("/d/tmp-"), /^\/d\/tmp-\w{6}$/);
  await fails(fs.unlink("d/x/y"), { syscall: "unlink" });
  await fails(fs.rmdir("a"), { syscall: "rmdir" });
  await fails(fs.rmdir("d"), "ENOTEMPTY");
  await fails(fs.rm("d/x/y"), "ERR_FS_EISDIR");
  await fails(fs.rm("missing"), "ENOENT");
  await fs.rm("missing", { force: true });
  await fs.rm("d", { recursive: true });
  assertEquals(survey(t.dir), { a: "A" });
});

confined("cp takes its options", async (fs, t) => {
  await fails(fs.cp("d", "x"), "ERR_FS_EISDIR");
  await fails(fs.cp("d", "d/e/new/in", { recursive: true }), "ERR_FS_CP_EINVAL");
  await fails(fs.cp("a", "d"), "ERR_FS_CP_NON_DIR_TO_DIR");
  await fails(fs.cp("a", "d/b", { force: false, errorOnExist: true }), "ERR_FS_CP_EEXIST");
  await fs.cp("a", "d/b", { force: false });
  await fs.utimes("d/b", 1, 2);
  await fs.cp("/d", "/x/y", {
    recursive: true,
    preserveTimestamps: true,
    filter: (from) => !from.endsWith("c"),
  });
  assertEquals((await fs.stat("x/y/b")).mtimeMs, 2000);
  assertEquals(survey(t.path("x")), { "y/": "", "y/b": "B", "y/e/": "" });
});

confined(
  "cp keeps a link pointing at its target, or copies its text, or follows it",
  async (fs) => {
    await fs.symlink("b", "d/link");
    await fs.cp("d/link", "x/same");
    await fs.cp("d/link", "x/verbatim", { verbatimSymlinks: true });
    await fs.cp("d/link", "x/followed", { dereference: true });
    assertEquals([await fs.readlink("x/same"), await fs.readlink("x/verbatim")], ["../d/b", "b"]);
    assert((await fs.lstat("x/followed")).isFile());
    await fails(fs.symlink("/a", "absolute"), "ENOTCAPABLE");
    await fails(fs.access("a", fs.constants.X_OK), "EACCES");
  },
  posixOnly,
);

test("a read-only Sandbox refuses every change, through a FileHandle too", async (t) => {
  plant(t.dir, TREE);
  await using sandbox = await Sandbox.open(t.dir);
  const fs = confine(sandbox);
  await using file = await fs.open("a");
  await fails(file.chmod(0o600), "ENOTCAPABLE");
  await fails(file.utimes(1, 2), "ENOTCAPABLE");
  const fd = fs.openSync("a", "r");
  throwsWith(() => fs.fchmodSync(fd, 0o600), "ENOTCAPABLE");
  throwsWith(() => fs.futimesSync(fd, 1, 2), "ENOTCAPABLE");
  fs.closeSync(fd);
  await fails(fs.appendFile("a", "x"), "ENOTCAPABLE");
  await fails(fs.rm("d", { recursive: true, force: true }), "ENOTCAPABLE");
  for (const path of ["a", "d"]) await fails(fs.access(path, fs.constants.W_OK), "ENOTCAPABLE");
});
