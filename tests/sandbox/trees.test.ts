// Trees that are deep, oddly named, closed to their owner, or changing as they are used.
import { assertEquals } from "@std/assert";
import { Sandbox } from "../../mod.ts";
import type { Output, Runner } from "../../src/os/calls/chain.ts";
import { PackedBatch } from "../../src/os/calls/packed_batch.ts";
import { drive } from "../../src/os/calls/routine.ts";
import { openPosixDirectory } from "../../src/os/posix/directory.ts";
import { DIRENT } from "../../src/os/abi/posix_abi.ts";
import { needsNamespaces, PRIVATELY } from "../faults/mounts.ts";
import { asRoot, needsRoot } from "../faults/needs.ts";
import { specifier } from "../support/child.ts";
import { describe, eachBackend, test } from "../support/harness.ts";
import { mkfifo } from "../support/os.ts";
import { quickOnBun, slow } from "../support/parts.ts";
import { denoOnly, emulated, filesOn, linuxOnly, onlyIf, posixOnly } from "../support/platform.ts";
import { eachResolver, IMPORTS, WITHOUT_FFI } from "./resolvers.ts";
import { plant } from "./tree.ts";

const C_CALLS = `import { c } from ${specifier("../faults/in_child.ts")};`;

/** It grows from the top, so that no path is long. */
const DEEP = `
  fs.mkdirSync("box/a", { recursive: true });
  for (let level = 0; level < 2500; level++) {
    fs.mkdirSync("box/top");
    fs.renameSync("box/a", "box/top/a");
    fs.renameSync("box/top", "box/a");
  }
  await using sandbox = await io.Sandbox.open("box", { write: true });
  await sandbox.remove("a", { recursive: true });
  assert.deepEqual(fs.readdirSync("box"), []);
`;
const FEW_DESCRIPTORS = { descriptors: 128 };

/** The shell makes the names, which not every runtime can. */
const ODD_NAMES = {
  prefix: [
    "sh",
    "-c",
    `b=$(printf '\\377'); mkdir -p box/a/$b/$b && touch box/a/$b/$b/$b box/a/f$b && ln -s $b box/link && exec "$@"`,
    "sh",
  ],
};
const REMOVE_ODD = `${IMPORTS}
  await using sandbox = await io.Sandbox.open("box", { write: true });
  assert.deepEqual(await listed(sandbox, "a"), ["f\\ufffd:file", "\\ufffd:directory"]);
  await rejectsWith(sandbox.readLink("link"), "EINVAL");
  for (const path of ["a", "link"]) await sandbox.remove(path, { recursive: true });
  assert.deepEqual(fs.readdirSync("box"), []);
`;

describe("trees in a Sandbox", () => {
  for (
    const [way, flags, needs] of [["", {}, {}], [" [without FFI]", WITHOUT_FFI, denoOnly]] as const
  ) {
    test(
      `thousands of levels are removed with few descriptors${way}`,
      // Without FFI every call walks a path of hundreds of names, which takes 20 s of CPU in all.
      (t) => t.run(DEEP, { ...FEW_DESCRIPTORS, ...flags, limit: 170_000 }),
      { ...slow, ...posixOnly, ...needs, limit: 180_000 },
    );
    test(
      `names that are not UTF-8 are listed and removed${way}`,
      (t) => t.run(REMOVE_ODD, { ...ODD_NAMES, ...flags }),
      { ...linuxOnly, ...needs },
    );
  }

  test("any number of calls may be started with few descriptors", (t) =>
    t.run(
      `${IMPORTS}
      const names = Array.from({ length: 1000 }, (_, index) => "a/b/" + index);
      plant("box", Object.fromEntries(names.map((name) => [name, ""])));
      await using sandbox = await io.Sandbox.open("box", { write: true });
      await Promise.all(names.map((name) => sandbox.rename(name, name + ".moved")));
      assert.deepEqual(await Promise.all(names.map((name) => sandbox.realPath(name + ".moved"))), names.map((name) => name + ".moved"));
    `,
      FEW_DESCRIPTORS,
    ), { ...quickOnBun, ...posixOnly });

  eachBackend("a stat of a cached name submits nothing", async ({ dir, engine }) => {
    plant(dir, { "a/file": "Bacon" });
    await using sandbox = await Sandbox.open(dir, { engine });
    const { submitted } = engine.stats();
    assertEquals([(await sandbox.stat("a/file")).size, (await sandbox.lstat("a")).isDirectory], [
      5,
      true,
    ]);
    assertEquals(engine.stats().submitted, submitted);
  }, onlyIf(filesOn("ext4") && !emulated, "needs ext4, and a kernel that opens from its caches"));

  eachBackend("a listing looks up the types that its file system does not give", async (t) => {
    plant(t.dir, { file: "", "folder/": "", link: "-> folder" });
    let hidden = 0;
    const run: Runner = (batch) => {
      const output = batch.flat().find(({ name }) => name === "getdents64")?.args[1] as Output;
      if (output) {
        const take = output.take.bind(output);
        output.take = (memory, start, count) => {
          for (let at = start; at < start + count; hidden++) {
            memory.bytes[at + DIRENT.d_type] = 0;
            at += memory.bytes[at + DIRENT.d_reclen];
          }
          take(memory, start, count);
        };
      }
      return Promise.resolve(new PackedBatch(batch).runHere());
    };
    const context = { syscall: "readDir", path: "." };
    const directory = await drive(openPosixDirectory(t.dir, context), run);
    const listing = await drive(directory.list(context), run);
    const entries = (await drive(listing.read(), run))!.map((entry) => Object.values(entry).join());
    for (const held of [listing, directory]) held.close();
    assertEquals([hidden, entries.sort()], [5, [
      "file,true,false,false",
      "folder,false,true,false",
      "link,false,false,true",
    ]]);
  }, { ...linuxOnly, backends: ["threads"] });

  eachBackend(
    "a listing is let go by a break, by close and by garbage collection",
    (t) =>
      t.run(`${IMPORTS}
      // A smaller directory is read whole at once, and closed.
      plant("box", { "a/first": "" });
      for (let name = 0; name < 6000; name++) fs.linkSync("box/a/first", "box/a/" + name);
      const held = () => descriptorTargets().filter((target) => target.endsWith("/box/a")).length;
      const sandbox = await io.Sandbox.open("box", { engine });
      for await (const _ of sandbox.readDir("a")) {
        assert.equal(held(), 1);
        break;
      }
      assert.equal(held(), 0);
      await (async () => {
        for (let count = 0; count < 20; count++) await sandbox.readDir("a").next();
      })();
      // A conservative collector may keep a few.
      for (let tries = 0; tries < 50 && held() > 2; tries++) await collectGarbage();
      assert.ok(held() <= 2, held() + " are still open");
      const kept = sandbox.readDir("a");
      await kept.next();
      await sandbox.close();
      assert.equal(held(), 0);
      await kept.return();
    `),
    { ...linuxOnly, backends: ["threads"] },
  );

  eachBackend("chmod, utime and remove need no right to what they change", (t) => {
    plant(t.dir, { "box/": "" });
    return t.run(
      `${IMPORTS}${C_CALLS}
      fs.chmodSync(".", 0o755);
      fs.chmodSync("box", 0o777);
      const sandbox = await io.Sandbox.open("box", { write: true, engine });
      // Whatever thread the calls need starts while the runtime's own files can be read.
      await listed(sandbox);
      c("setuid", 65534);
      await sandbox.writeFile("file", "", { mode: 0 });
      for (const path of ["folder", "tree", "tree/closed"]) await sandbox.mkdir(path, { mode: path === "tree" ? 0o700 : 0 });
      for (const path of ["file", "folder"]) {
        await sandbox.utime(path, 1, 2);
        await sandbox.chmod(path === "folder" ? "folder/" : path, 0o500);
        const { mode, mtime } = await sandbox.stat(path);
        assert.deepEqual([mode & 0o777, +mtime], [0o500, 2000]);
      }
      await sandbox.writeFile("tree/file", "");
      await sandbox.chmod("tree", 0o500);
      await rejectsWith(sandbox.remove("tree", { recursive: true }), "EACCES");
      await sandbox.chmod("tree", 0o700);
      await sandbox.remove("tree", { recursive: true });
      assert.deepEqual(await listed(sandbox), ["file:file", "folder:directory"]);
    `,
      asRoot,
    );
  }, { ...needsRoot, backends: ["threads"] });

  test(
    "without /proc, chmod takes the newer call or says what it needs",
    (t) =>
      t.run(
        `${IMPORTS}${C_CALLS}
      plant("box", { file: "" });
      await using sandbox = await io.Sandbox.open("box", { write: true });
      await sandbox.chmod("file", 0o600);
      c("mount", bytes("none\\0"), bytes("/proc\\0"), bytes("tmpfs\\0"), 0, 0);
      const result = await outcome(sandbox.chmod("file", 0o640));
      assert.equal(fs.statSync("box/file").mode & 0o777, { "ok ": 0o640, ENOTSUP: 0o600 }[result]);
    `,
        { prefix: PRIVATELY },
      ),
    needsNamespaces,
  );

  for (
    const [way, flags, needs] of [["", {}, {}], [" [without FFI]", WITHOUT_FFI, denoOnly]] as const
  ) {
    test(`a FIFO that is waited on is not opened by others, and holds up no rename${way}`, (t) => {
      plant(t.dir, { "box/file": "" });
      mkfifo(t.path("box/fifo"));
      return t.run(
        `${IMPORTS}
        await using sandbox = await io.Sandbox.open("box", { write: true });
        const reading = sandbox.readTextFile("fifo");
        await assertPending(reading);
        await sandbox.chmod("fifo", 0o600);
        await sandbox.utime("fifo", 1, 2);
        await sandbox.rename("file", "moved");
        await sandbox.writeFile("moved", "sent", { atomic: true });
        assert.deepEqual(await listed(sandbox), ["fifo:other", "moved:file"]);
        await assertPending(reading);
        await sandbox.copyFile("moved", "fifo");
        assert.equal(await reading, "sent");
      `,
        flags,
      );
    }, { ...posixOnly, ...needs });
  }

  eachResolver(
    "one Sandbox's renames and links never send another's calls outside",
    `
    plant(".", { "box/real/a": "inside", "box/link": "-> ../out", "box/file": "inside", "box/decoy": "-> ../out/a",
      "box/spare": "inside", "out/a": "decoy", "out/tree/a": "decoy" });
    const before = fingerprint("out");
    const [sandbox, other] = await Promise.all([1, 2].map(() => io.Sandbox.open("box", { write: true, engine })));
    await other.rename("real", "d");
    const sub = await sandbox.sub("d", { write: true });
    await other.rename("d", "real");
    let rounds = 0;
    const swap = async (spot, names) => {
      while (rounds < 20) {
        for (const name of names) {
          await other.rename(name, spot);
          await other.rename(spot, name);
        }
        if (spot === "d") rounds++;
      }
    };
    const seen = new Set();
    const { readFile, stat } = READS;
    const { truncate, chmod, utime, copyTo, atomic } = WRITES;
    const repeat = async (call, through, path) => {
      while (rounds < 20) seen.add(await outcome(call(through, path)));
    };
    await Promise.all([
      swap("d", ["real", "link"]), swap("f", ["file", "decoy"]),
      ...[readFile, stat, truncate, chmod, utime, copyTo].flatMap((call) => [repeat(call, sandbox, "d/a"), repeat(call, sandbox, "f")]),
      ...[readFile, chmod, atomic].map((call) => repeat(call, sub, "a")),
      repeat(RENAMES.removeRecursive, sandbox, "d/tree"), repeat(listed, sandbox, "d"),
    ]);
    assert.deepEqual([...seen].filter((each) => /decoy|tree|^ok 5$/.test(each)), []);
    assert.ok(seen.has("ENOTCAPABLE") || seen.has("ENOENT"));
    assert.deepEqual(fingerprint("out"), before);
  `,
    { ...posixOnly, ...quickOnBun },
  );

  test("a link swapped in during a recursive remove is not followed", async (t) => {
    plant(t.dir, { "box/tree/": "", "out/a/a": "decoy", "out/b": "decoy" });
    const swapper = t.start(`
      console.log("swapping");
      for (let turn = 0;; turn++) {
        const path = "box/tree/" + turn % 8;
        try {
          fs.renameSync(path, "box/aside" + turn);
          fs.symlinkSync("../../out", path);
        } catch {
          // It has been removed.
        }
        await sleep(0);
      }`);
    await swapper.printed("swapping");
    await t.run(`${IMPORTS}
      const before = fingerprint("out");
      await using sandbox = await io.Sandbox.open("box", { write: true });
      for (let round = 0; round < 60; round++) {
        for (let index = 0; index < 8; index++) plant("box/next", { [index + "/a/a"]: "" });
        if (fs.existsSync("box/tree")) fs.renameSync("box/tree", "box/left" + round);
        fs.renameSync("box/next", "box/tree");
        assert.match(await outcome(sandbox.remove("tree", { recursive: true })), /^ok|ENOTEMPTY|ENOTDIR/);
      }
      assert.deepEqual(fingerprint("out"), before);
      assert.ok(fs.readdirSync("box").some((name) => name.startsWith("aside")), "nothing was swapped");
    `);
  }, { ...posixOnly, ...quickOnBun });
});
