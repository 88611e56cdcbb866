import { assertEquals } from "@std/assert";
import { toFileUrl } from "@std/path";
import { chmodSync, chownSync, statSync } from "node:fs";
import process from "node:process";
import { Sandbox } from "../../mod.ts";
import { bytes, text } from "../support/data.ts";
import { type BackendScratch, describe, eachBackend } from "../support/harness.ts";
import { assertPending, rejectsArgument, rejectsWith } from "../support/io.ts";
import { mkfifo } from "../support/os.ts";
import { linuxOnly, posixOnly } from "../support/platform.ts";
import { CALLS } from "./calls.ts";
import { eachResolver } from "./resolvers.ts";
import { survey } from "./tree.ts";

const writable = ({ dir, engine }: BackendScratch) => Sandbox.open(dir, { write: true, engine });

describe("Sandbox", () => {
  eachResolver(
    "makes, reads, replaces and removes files and directories",
    `
    fs.mkdirSync("box");
    const sandbox = await io.Sandbox.open(new URL("./box", import.meta.url), { write: true, engine });
    await Promise.all([1, 2, 3].map(() => sandbox.mkdir("a/é 😀%20", { recursive: true })));
    await sandbox.mkdir("b/");
    await sandbox.writeFile("a/é 😀%20/f", "one");
    await sandbox.writeFile("a/é 😀%20/f", " two", { append: true });
    const sub = await sandbox.sub("a", { write: true });
    await sub.writeFile("big", pattern(MiB), { atomic: true });
    assertBytes(await sandbox.readFile("b/../a/big"), pattern(MiB));
    await sandbox.remove("a/big");
    await sandbox.remove("b");
    const file = await sandbox.open("a/é 😀%20/f");
    await sandbox.close();
    assert.equal(await readText(file), "one two");
    await sub.writeFile("later", "yes");
    assert.deepEqual(survey(process.cwd() + "/box"),
      { "a/": "", "a/later": "yes", "a/é 😀%20/": "", "a/é 😀%20/f": "one two" });
  `,
  );

  eachBackend("bad arguments are rejected", async (scratch) => {
    const { engine } = scratch;
    const sandbox = await writable(scratch);
    for (const [name, call] of Object.entries(CALLS)) {
      await rejectsArgument(() => call(sandbox, "a\0b"), name);
      await rejectsArgument(() => call(sandbox, 1 as never), name);
      await rejectsWith(call(sandbox, toFileUrl(scratch.path()) as never), "ENOTCAPABLE");
    }
    await rejectsArgument(() => sandbox.remove("a", { force: "yes" as never }));
    await rejectsArgument(() => sandbox.chmod("a", -1));
    for (const time of [NaN, Infinity, new Date(NaN), "1" as never]) {
      await rejectsArgument(() => sandbox.utime("a", 1, time));
    }
    await rejectsArgument(() => sandbox.copyFile("a", "b", { onProgress: 1 as never }));
    await rejectsArgument(() => sandbox.symlink("a\0", "b"));
    await rejectsArgument(() => sandbox.open("a", { create: true }));
    await rejectsArgument(() => sandbox.mkdir("a", { recursive: 1 as never }));
    await rejectsArgument(() => sandbox.writeFile("a", "", { atomic: true, append: true }));
    await rejectsArgument(() => Sandbox.open(scratch.dir, { write: "yes" as never }));
    await rejectsWith(sandbox.writeFile("a", "", { signal: AbortSignal.abort() }), "ECANCELED");
    await rejectsWith(Sandbox.open(scratch.path("missing"), { engine }), "ENOENT");
    await rejectsWith(Sandbox.open("", { engine }), "ENOENT");
    assertEquals(survey(scratch.dir), {});
    await rejectsWith(Sandbox.open(scratch.create(""), { engine }), "ENOTDIR");
  });

  eachBackend("an atomic write keeps the mode and the owner", async (scratch) => {
    const sandbox = await writable(scratch);
    const path = scratch.create("old");
    if (process.getuid!() === 0) chownSync(path, 1234, 5678);
    chmodSync(path, 0o640);
    const { mode, uid, gid } = statSync(path);
    await sandbox.writeFile("file", "new", { atomic: true });
    await sandbox.writeFile("private", "", { mode: 0o600 });
    const after = statSync(path);
    assertEquals([after.mode, after.uid, after.gid], [mode, uid, gid]);
    assertEquals(statSync(scratch.path("private")).mode & 0o777, 0o600);
    assertEquals(survey(scratch.dir), { file: "new", private: "" });
  }, posixOnly);

  eachBackend("close lets calls under way finish, and refuses new ones", async (scratch) => {
    const sandbox = await writable(scratch);
    const calls = Array.from(
      { length: 100 },
      (_, index) => sandbox.writeFile(`${index}`, "whole", { atomic: index % 10 === 0 }),
    );
    const closed = sandbox.close();
    for (const call of Object.values(CALLS)) await rejectsWith(call(sandbox, "0"), "EBADF");
    await closed;
    assertEquals(Object.values(survey(scratch.dir)), Array(100).fill("whole"));
    await Promise.all([...calls, sandbox.close()]);
  });

  eachBackend(
    "it closes with its engine, once a write has ended, and leaves no temporary file",
    async (scratch) => {
      const sandbox = await writable(scratch);
      const write = sandbox.writeFile("file", new Uint8Array(1 << 20), { atomic: true });
      await scratch.engine.close();
      assertEquals(scratch.content().length, 1 << 20);
      await write;
      await rejectsWith(sandbox.mkdir("a"), "EBADF");
      await rejectsWith(writable(scratch), "EBADF");
      assertEquals(Object.keys(survey(scratch.dir)), ["file"]);
    },
  );

  eachBackend("a FIFO can time out, and does not hold up close", async (scratch) => {
    const sandbox = await writable(scratch);
    for (const name of ["idle", "unread", "busy"]) mkfifo(scratch.path(name));
    await rejectsWith(sandbox.open("idle", { timeout: 20 }), "ETIMEDOUT");
    // Under gVisor the open above may still be on its thread, and would then be this one's reader.
    await rejectsWith(sandbox.open("unread", { write: true, timeout: 20 }), "ETIMEDOUT");
    const reading = sandbox.readFile("busy");
    const writer = await sandbox.open("busy", { write: true });
    await writer.write(bytes("sent"));
    const opening = sandbox.open("idle");
    await assertPending(opening);
    await Promise.all([rejectsWith(opening, "EBADF"), sandbox.close()]);
    await writer.close();
    assertEquals(text(await reading), "sent");
  }, posixOnly);

  eachBackend("a change of working directory does not move it", (scratch) =>
    scratch.run(`
      for (const name of ["box", "other/box"]) fs.mkdirSync(name, { recursive: true });
      const opening = io.Sandbox.open("box", { write: true, engine });
      process.chdir("other");
      await (await opening).writeFile("file", "");
      assert.deepEqual(["/../box", "/box"].map((name) => fs.readdirSync(process.cwd() + name)), [["file"], []]);
    `));

  eachResolver(
    "no descriptor is left by failures, close, the engine's close or garbage collection",
    `
    plant("box", { "a/b/c/a": "", "a/b/out": "-> ../../..", "a/b/in": "-> c" });
    const held = () => descriptorTargets().filter((target) => target.includes("/box")).length;
    const sandbox = await io.Sandbox.open("box", { write: true, engine });
    for (const path of ["a/b/out/x", "a/b/in/a", "a/b/c/missing/x", "a/b/in", "a/b/c/../new"]) {
      for (const call of Object.values(CALLS)) await outcome(call(sandbox, path));
    }
    assert.equal(held(), 1);
    const aborter = new AbortController();
    const aborted = outcome(sandbox.writeFile("a/b/c/x", "", { atomic: true, signal: aborter.signal }));
    aborter.abort();
    await sandbox.close();
    assert.equal(await aborted, "ECANCELED");
    for (let tries = 0; tries < 100 && held() > 0; tries++) await sleep(10);
    assert.equal(held(), 0);

    await (async () => {
      for (let count = 0; count < 20; count++) await io.Sandbox.open("box", { engine });
    })();
    // A conservative collector may keep a few.
    for (let tries = 0; tries < 50 && held() > 2; tries++) await collectGarbage();
    assert.ok(held() <= 2, held() + " are still open");

    const kept = await io.Sandbox.open("box", { engine });
    await engine.close();
    assert.equal(held(), 0);
    await kept.close();
  `,
    { ...linuxOnly, needsFfi: true },
  );
});
