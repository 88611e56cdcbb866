import { assert, assertEquals } from "@std/assert";
import fs from "node:fs";
import { listenPipe } from "../../mod.ts";
import { asRoot, needsRoot } from "../faults/needs.ts";
import { plant, survey } from "../sandbox/tree.ts";
import { specifier } from "../support/child.ts";
import { describe, test } from "../support/harness.ts";
import { rejectsWith } from "../support/io.ts";
import { quickOnBun, slow } from "../support/parts.ts";
import { linuxOnly, posixOnly } from "../support/platform.ts";
import { eachWay, pathsOf } from "./ways.ts";

const TREE = { "a/b/c/deep": "1", "a/b/file": "22", "a/empty/": "", "a/top": "333" };

const BOTH_WAYS = `
  import { c, setLimit } from ${specifier("../faults/in_child.ts")};
  import { hostIn } from ${specifier("../trees/host.ts")};
  const ways = [hostIn(process.cwd()), await io.Sandbox.open(".", { write: true })];`;

describe("walk", () => {
  eachWay("takes a depth, and does not enter what is skipped", async (names, t) => {
    plant(t.dir, TREE);
    assertEquals(await pathsOf(names.walk("a")), [
      "b",
      "b/c",
      "b/c/deep",
      "b/file",
      "empty",
      "top",
    ]);
    assertEquals(await pathsOf(names.walk("a", { maxDepth: 1 })), ["b", "empty", "top"]);
    assertEquals(await pathsOf(names.walk("a", { maxDepth: 0 })), []);
    assertEquals(await pathsOf(names.walk("a", { skip: ({ name }) => name === "b" })), [
      "empty",
      "top",
    ]);
    await rejectsWith(pathsOf(names.walk("absent", { onError() {} })), "ENOENT");
  });

  eachWay(
    "leaves out a directory's content if that vanishes, and ends at an abort",
    async (names, t) => {
      plant(t.dir, TREE);
      const skip = ({ name }: { name: string }) => {
        if (name === "b") fs.rmSync(t.path("a/b"), { recursive: true });
        return false;
      };
      assertEquals(await pathsOf(names.walk("a", { skip })), ["b", "empty", "top"]);
      const controller = new AbortController();
      const entries = names.walk("a", { signal: controller.signal });
      await entries.next();
      controller.abort();
      await rejectsWith(entries.next(), "ECANCELED");
    },
  );
});

describe("copy", () => {
  eachWay("merges directories, and replaces a file only with overwrite", async (names, t) => {
    plant(t.dir, { ...TREE, "z/b/other": "kept", "z/top": "old" });
    const { path } = await rejectsWith(names.copy("a", "z"), "EEXIST");
    assert(path!.endsWith("z/top"), path);
    assertEquals(survey(t.path("z")).top, "old");
    let last;
    await names.copy("a", "z", { overwrite: true, onProgress: (done) => last = done });
    assertEquals(survey(t.path("z")), { ...survey(t.path("a")), "b/other": "kept" });
    assertEquals(last, { files: 3, bytes: 6 });
    await names.copy("a/top", "single");
    await names.copy("a", "part", { skip: ({ path }) => path === "b/c" });
    assertEquals([survey(t.dir).single, Object.keys(survey(t.path("part")))], ["333", [
      "b/",
      "b/file",
      "empty/",
      "top",
    ]]);
  });

  eachWay("refuses to go into itself, or onto itself, and changes nothing", async (names, t) => {
    plant(t.dir, TREE);
    const before = survey(t.dir);
    for (
      const [from, to] of [["a", "a"], ["a", "a/b/new"], ["a/", "a/b"], [".", "new"], [
        "a/top",
        "a/b/../top",
      ]]
    ) {
      await rejectsWith(names.copy(from, to, { overwrite: true }), "EINVAL");
    }
    assertEquals(survey(t.dir), before);
  });

  eachWay(
    "never writes through a link at the destination, and names a socket",
    async (names, t) => {
      plant(t.dir, {
        "a/file": "new",
        "a/folder/x": "",
        "precious": "old",
        "z/file": "-> ../precious",
        "inside": "-> a/folder",
      });
      await names.copy("a", "z", { overwrite: true });
      assertEquals([survey(t.dir).precious, survey(t.dir)["z/file"]], ["old", "new"]);
      await rejectsWith(names.copy("a", "inside/new"), "EINVAL");
      plant(t.dir, { "y/folder": "-> ../z" });
      await rejectsWith(names.copy("a", "y", { overwrite: true }), "EEXIST");
      await using _listener = listenPipe(t.path("a/socket"), { engine: t.engine });
      const { path } = await rejectsWith(names.copy("a", "w"), "ENOTSUP");
      assert(path!.endsWith("a/socket"), path);
    },
    posixOnly,
  );

  eachWay("stops at an abort, and with what onProgress throws", async (names, t) => {
    plant(
      t.dir,
      Object.fromEntries(Array.from({ length: 60 }, (_, index) => [`a/${index}/in/file`, "x"])),
    );
    const controller = new AbortController();
    await rejectsWith(
      names.copy("a", "y", { signal: controller.signal, onProgress: () => controller.abort() }),
      "ECANCELED",
    );
    assert(Object.values(survey(t.path("y"))).filter(Boolean).length < 60);
    const thrown = new Error("enough");
    const onProgress = () => {
      throw thrown;
    };
    assertEquals(await names.copy("a", "z", { onProgress }).catch((error) => error), thrown);
    await rejectsWith(
      names.remove("a", { recursive: true, signal: AbortSignal.abort() }),
      "ECANCELED",
    );
  });
});

describe("trees at their limits", () => {
  test(
    "a thousand levels, and hundreds of calls at once, fit in 256 descriptors",
    (t) =>
      t.run(`${BOTH_WAYS}
      setLimit("NOFILE", 256);
      const start = process.cwd();
      fs.mkdirSync("deep");
      c("chdir", bytes("deep\\0"));
      for (let level = 0; level < 1000; level++) {
        for (const name of ["side", "long-name"]) c("mkdir", bytes(name + "\\0"), 0o755);
        c("chdir", bytes("long-name\\0"));
      }
      c("chdir", bytes(start + "\\0"));
      for (const names of ways) {
        await names.copy("deep", "copy");
        assert.equal((await Array.fromAsync(names.walk("copy"), () => 0)).length, 2000);
        await names.remove("copy", { recursive: true });
        await names.mkdir("small/a/b", { recursive: true });
        await Promise.all(Array.from({ length: 300 }, async (_, index) => {
          await names.copy("small", "copy" + index);
          assert.equal((await Array.fromAsync(names.walk("copy" + index))).length, 2);
          await names.remove("copy" + index, { recursive: true });
        }));
      }
      await io.remove("deep", { recursive: true });
      assert.deepEqual(fs.readdirSync(".").filter((name) => !name.startsWith("script")), ["small"]);
      assert.deepEqual(descriptorTargets().filter((target) => target.startsWith(start + "/")), []);
    `),
    { ...slow, ...linuxOnly },
  );

  test("a directory of 30,000 names is walked, copied and removed whole", (t) =>
    t.run(`${BOTH_WAYS}
      fs.mkdirSync("wide");
      fs.writeFileSync("file", "");
      for (let name = 0; name < 30_000; name++) {
        if (name % 10 === 0) fs.mkdirSync("wide/" + name);
        else fs.linkSync("file", "wide/" + name);
      }
      const [host, sandbox] = ways;
      await sandbox.copy("wide", "copy");
      assert.equal(new Set(await Array.fromAsync(host.walk("copy"), ({ path }) => path)).size, 30_000);
      await Promise.all([host.remove("wide", { recursive: true }), sandbox.remove("copy", { recursive: true })]);
      assert.deepEqual(fs.readdirSync(".").filter((name) => !name.startsWith("script")), ["file"]);
    `), { ...linuxOnly, ...slow });

  test("an ordinary user copies a read-only directory, and a failure names its entry", (t) => {
    plant(t.dir, { "a/locked/file": "Bacon", "b/shut/file": "", "b/open/file": "" });
    return t.run(
      `${BOTH_WAYS}
      await io.copy("a", "warm");
      fs.chmodSync(".", 0o777);
      fs.chmodSync("a/locked", 0o555);
      fs.chmodSync("b/shut", 0o700);
      c("setuid", 65534);
      for (const [index, names] of ways.entries()) {
        await names.copy("a", "copy" + index);
        assert.equal(fs.readFileSync("copy" + index + "/locked/file", "utf8"), "Bacon");
        assert.equal(fs.statSync("copy" + index + "/locked").mode & 0o777, 0o555);
        const removal = await rejectsWith(names.remove("copy" + index, { recursive: true }), "EACCES");
        assert.match(removal.path, /copy.\\/locked\\/file$/);
        assert.match((await rejectsWith(Array.fromAsync(names.walk("b")), "EACCES")).path, /b\\/shut$/);
        const errors = [];
        const found = await Array.fromAsync(names.walk("b", { onError: ({ code }) => errors.push(code) }), ({ path }) => path);
        assert.deepEqual([found.sort(), errors], [["open", "open/file", "shut"], ["EACCES"]]);
      }
    `,
      asRoot,
    );
  }, { ...needsRoot, ...quickOnBun });
});
