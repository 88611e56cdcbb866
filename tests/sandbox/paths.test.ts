// Every path that tries to leave aims at decoys in the test's own folder.
import { describe, eachBackend } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { isWindows, linuxOnly, onlyIf } from "../support/platform.ts";
import { eachResolver, IMPORTS } from "./resolvers.ts";

const symlinks = onlyIf(!isWindows, "symlinks need a privilege on Windows");

const SET_UP = `
  const top = process.cwd();
  plant(top, { "box/a/file": "inside", "out/a": "decoy", "box2/a": "decoy", x: "decoy",
    "box/spare": "inside", "box/a/spare": "inside" });
  const sandbox = await io.Sandbox.open("box", { write: true, engine });
  async function assertRefused(paths, calls = CALLS, through = sandbox) {
    const before = fingerprint(top);
    for (const path of paths) {
      for (const [name, call] of Object.entries(calls)) {
        assert.equal(await outcome(call(through, path)), "ENOTCAPABLE", name + " " + path);
      }
    }
    assert.deepEqual(fingerprint(top), before);
  }
`;

describe("paths in a Sandbox", () => {
  eachResolver(
    "`..`, an absolute path and a read-only write are refused and change nothing",
    `${SET_UP}
    await assertRefused(["..", "../", "../x", "../new", "a/../../x", "./a/./../..//x", "../box2/a",
      "../box/a/file", "missing/../../x", "new/deeper/../../../x", "a/file/../../../x",
      top + "/x", top + "/box/a/file"]);
    await assertRefused(["..", "../a/file"], CALLS, await sandbox.sub("a", { write: true }));

    const writes = { ...WRITES, ...RENAMES, sub: (box, path) => box.sub(path, { write: true }) };
    await assertRefused(["a", "a/file", "new"], writes, await io.Sandbox.open("box", { engine }));
    await assertRefused([".", "file", "new"], writes, await sandbox.sub("a"));
    assert.equal(await READS.readFile(sandbox, "a/../a/./file"), "inside");
  `,
  );

  eachResolver(
    "links that lead out are refused, and links that stay inside work",
    `${SET_UP}
    plant(top + "/box", {
      absolute: "-> " + top + "/x", "absolute-in": "-> " + top + "/box/a/file", up: "-> ..",
      relative: "-> ../x", dangling: "-> ../new", "dangling-absolute": "-> " + top + "/new",
      chain: "-> a/../relative", "a/back": "-> ../../box/a", out: "-> " + top + "/out",
      inside: "-> a/file", "a/parent": "-> ..", soon: "-> a/made", loop: "-> loop",
    });
    await assertRefused(
      ["absolute", "absolute-in", "relative", "dangling", "dangling-absolute", "chain", "up", "out/"],
      { ...READS, write: WRITES.write, mkdirRecursive: WRITES.mkdirRecursive });
    await assertRefused(["absolute", "relative", "dangling", "dangling-absolute", "chain"], WRITES);
    await assertRefused(["up/x", "up/new", "out/a", "out/new", "a/back/file", "a/parent/../x"]);
    await assertRefused(["new/../up/new"], { recursive: WRITES.mkdirRecursive });

    assert.equal(await READS.readFile(sandbox, "a/parent/inside"), "inside");
    await sandbox.writeFile("soon", "made");
    await sandbox.writeFile("inside", "replaced", { atomic: true });
    await rejectsWith(sandbox.open("loop"), "ELOOP");
    await rejectsWith(RENAMES.createNew(sandbox, "dangling"), "EEXIST");
    await sandbox.remove("absolute");
    const after = survey(top);
    assert.deepEqual(
      ["box/a/made", "box/a/file", "box/inside", "box/absolute", "x", "new"].map((name) => after[name]),
      ["made", "replaced", "-> a/file", undefined, "decoy", undefined]);
  `,
    symlinks,
  );

  eachResolver(
    "a link under /proc is refused",
    `${SET_UP}
    const decoy = fs.openSync("x", "r");
    const { reader } = io.pipe({ engine });
    plant(top + "/box", { proc: "-> /proc/self/cwd" });
    await assertRefused(["proc/x"]);
    const proc = await io.Sandbox.open("/proc/self", { engine });
    await assertRefused(["cwd/x", "root" + top + "/x", "fd/" + decoy, "fd/" + reader.native], READS, proc);
    assert.match(await READS.readFile(proc, "status"), /^Name:/);
    await reader.close();
  `,
    { ...linuxOnly, needsFfi: true },
  );

  eachResolver(
    "a name swapped for a symlink in a loop never leads out",
    `${SET_UP}
    plant(top + "/box", { "real/a": "inside", link: "-> ../out", file: "inside", decoy: "-> ../x" });
    plant(top + "/out", { "tree/decoy": "decoy", "soft": "-> decoy", "from": "decoy" });
    const outside = () => {
      const { mode, mtimeMs, nlink } = fs.statSync("x");
      return JSON.stringify([fingerprint(top + "/out"), fs.readFileSync("x", "utf8"), mode, mtimeMs, nlink]);
    };
    const before = outside();
    const stop = new Int32Array(new SharedArrayBuffer(4));
    fs.writeFileSync("swap.mjs", \`
      import { renameSync } from "node:fs";
      import { parentPort } from "node:worker_threads";
      parentPort.on("message", (stop) => {
        while (Atomics.load(stop, 0) === 0) {
          for (const [name, spot] of [["real", "d"], ["link", "d"], ["file", "f"], ["decoy", "f"]]) {
            renameSync("box/" + name, "box/" + spot);
            Atomics.wait(stop, 0, 0, Math.random() / 10);
            renameSync("box/" + spot, "box/" + name);
          }
        }
        parentPort.postMessage("stopped");
      });\`);
    const { Worker } = await import("node:worker_threads");
    const swapper = new Worker(new URL("./swap.mjs", import.meta.url));
    swapper.postMessage(stop);
    const seen = new Set();
    for (let round = 0; round < 60 || !seen.has("ENOTCAPABLE") || !seen.has("ok inside"); round++) {
      const outcomes = await Promise.all([
        READS.readFile(sandbox, "d/a"), READS.readFile(sandbox, "f"), READS.sub(sandbox, "d"),
        sandbox.open("f", { write: true }).then(async (file) => {
          await file.write(bytes("inside"));
          await file.close();
        }),
        sandbox.writeFile("d/new", "x"), sandbox.mkdir("d/folder"), sandbox.remove("d/folder"),
        sandbox.writeFile("d/a", "inside", { atomic: true }),
        ...["d/a", "f"].flatMap((path) => [WRITES.chmod, WRITES.utime, WRITES.copyTo].map((call) => call(sandbox, path))),
        ...[READS.stat(sandbox, "d/a"), READS.stat(sandbox, "f"), LOOKS.lstat(sandbox, "d/a")]
          .map((size) => size.then((size) => assert.notEqual(size, "decoy".length))),
        listed(sandbox, "d").then((names) => assert.ok(!names.includes("from:file"))),
        sandbox.realPath("d/from"), sandbox.readLink("d/soft"), sandbox.symlink("inside", "d/soft"),
        sandbox.rename("d/from", "stolen"), sandbox.link("d/from", "stolen"), sandbox.copyFile("d/from", "stolen"),
        sandbox.link("spare", "d/hard"), sandbox.rename("d/new", "d/renamed"),
        sandbox.link("f", "hard").then(() => sandbox.remove("hard")),
        sandbox.mkdir("d/tree").then(() => sandbox.mkdir("d/tree/b")), sandbox.remove("d/tree", { recursive: true }),
      ].map(outcome));
      for (const each of outcomes) seen.add(each);
    }
    Atomics.store(stop, 0, 1);
    await new Promise((resolve) => swapper.once("message", resolve));
    swapper.terminate();
    const expected = ["ok ", "ok inside", "ENOTCAPABLE", "ENOENT", "EEXIST", "ENOTDIR", "ENOTEMPTY"];
    assert.ok(!fs.existsSync("box/stolen"));
    assert.deepEqual([...seen].filter((each) => !expected.includes(each)), []);
    assert.equal(outside(), before);
  `,
    { ...symlinks, needsFfi: true, ...quickOnBun },
  );

  eachBackend(
    "it stays with its directory when that is renamed",
    (scratch) =>
      scratch.run(`${IMPORTS}${SET_UP}
      fs.renameSync("box", "moved");
      fs.symlinkSync("out", "box");
      await sandbox.writeFile("new", "here", { atomic: true });
      assert.equal(await READS.readFile(sandbox, "a/file"), "inside");
      assert.deepEqual([survey("moved").new, survey("out")], ["here", { a: "decoy" }]);
    `),
    symlinks,
  );

  eachResolver(
    "failures have the codes of node:fs, and name the path",
    `${SET_UP}
    const rows = [
      ["open", "missing/file", "ENOENT"], ["open", "", "ENOENT"], ["readFile", "a", "EISDIR"],
      ["open", "a/file/x", "ENOTDIR"], ["open", "a/file/", "ENOTDIR"], ["create", "new/", "EISDIR"],
      ["open", "n".repeat(256), "ENAMETOOLONG"], ["open", "a/../".repeat(820) + "a", "ENAMETOOLONG"],
      ["createNew", "a/file", "EEXIST"], ["mkdir", "a", "EEXIST"], ["mkdir", ".", "EEXIST"],
      ["mkdir", "b/c", "ENOENT"], ["mkdirRecursive", "a/file", "EEXIST"], ["sub", "a/file", "ENOTDIR"],
      ["mkdirRecursive", "a/file/x", "ENOTDIR"], ["remove", "a", "ENOTEMPTY"], ["remove", ".", "EINVAL"],
      ["remove", "a/..", "EINVAL"], ["remove", "b", "ENOENT"], ["atomic", "a", "EINVAL"],
      ["stat", "b", "ENOENT"], ["stat", "a/file/", "ENOTDIR"], ["lstat", "a/file/", "ENOTDIR"],
      ["readDir", "a/file", "ENOTDIR"], ["readDir", "b", "ENOENT"], ["realPath", "a/b", "ENOENT"],
      ["readLink", "a/file", "EINVAL"], ["readLink", ".", "EINVAL"], ["chmod", "b", "ENOENT"],
      ["utime", "a/file/", "ENOTDIR"], ["renameFrom", ".", "EINVAL"], ["renameFrom", "a/..", "EINVAL"],
      ["renameFrom", "a/file/", "ENOTDIR"], ["renameTo", "b/", "ENOTDIR"], ["renameTo", "a/.", "EINVAL"],
      ["linkFrom", "a", "EPERM"], ["linkTo", "a/file", "EEXIST"], ["linkTo", "b/", "ENOENT"],
      ["symlinkAt", "a", "EEXIST"], ["symlinkAt", "b/", "ENOENT"], ["copyFrom", "a", "EISDIR"],
      ["removeRecursive", "a/.", "EINVAL"], ["removeRecursive", "b", "ENOENT"],
      ["removeRecursive", "a/file/", "ENOTDIR"],
    ];
    for (const [call, path, code] of rows) {
      const error = await rejectsWith(CALLS[call](sandbox, path), code);
      assert.equal(error.path, path);
      assert.ok(error.message.includes(path));
    }
  `,
    onlyIf(!isWindows, "the codes and limits are those of POSIX"),
  );

  eachResolver(
    "Windows' devices, drives, streams and shortened names are refused",
    `${SET_UP}
    await assertRefused(["CON", "nul.txt", "a/COM¹", "C:x", "\\\\\\\\?\\\\", "a/file:stream", "a/file.",
      "a/file ", "a./file", "..\\\\x", "a\\\\..\\\\..\\\\x", ".. /x", "\\\\\\\\?\\\\" + top + "\\\\x"]);
    assert.equal(await READS.readFile(sandbox, "a\\\\file"), "inside");
  `,
    onlyIf(isWindows, "these are ordinary names away from Windows"),
  );
});
