// Files on macOS. The stand-in plays a network share and a lost race, and notes the calls it gets.
import { assert, assertEquals } from "@std/assert";
import { execFileSync } from "node:child_process";
import { mkdirSync, statSync } from "node:fs";
import { writeFile } from "../../../mod.ts";
import { MiB, text } from "../../support/data.ts";
import { type BackendScratch, eachBackend } from "../../support/harness.ts";
import { macosOnly, standInOnly } from "../../support/platform.ts";

/** Runs a script with the folder "share" as an SMB mount if asked, and gives the calls that it made. */
async function callsOf(t: BackendScratch, source: string, share = false): Promise<string[]> {
  mkdirSync(t.path("share"));
  const prefix = ["env", `STAND_IN_LOG=${t.path("log")}`];
  if (share) prefix.push(`STAND_IN_SHARE=${t.path("share")}`);
  await t.run(source, { prefix });
  return text(t.content("log")).trim().split("\n");
}

const syncsIn = (calls: string[]) =>
  calls.map((line) => line.split(" ")[0]).filter((name) => /sync/i.test(name));

eachBackend("allocate reserves what is missing, once, and sets the size", async (t) => {
  const file = await t.file("Bacon");
  for (const length of [MiB, MiB, 2 * MiB, 10]) await file.allocate(0, length);
  const { size, blocks } = statSync(t.path());
  assertEquals([size, Math.round(blocks * 512 / MiB)], [2 * MiB, 2]);
  assertEquals(text(t.content().subarray(0, 6)), "Bacon\0");
}, macosOnly);

eachBackend("allocate is refused where the volume cannot reserve", async (t) => {
  await callsOf(
    t,
    `
    const file = await io.open("share/file", { write: true, create: true, engine });
    assert.match((await rejectsWith(file.allocate(0, MiB), "ENOTSUP")).message, /truncate/);`,
    true,
  );
  assertEquals(t.content("share/file").length, 0);
}, standInOnly);

const SYNCS = `
  await io.writeFile("share/file", "Bacon", { atomic: true, engine });
  const file = await io.open("share/file", { write: true, engine });
  await file.sync();
  await file.datasync();`;

eachBackend("a sync is F_FULLFSYNC alone where that works", async (t) => {
  assertEquals(syncsIn(await callsOf(t, SYNCS)), Array(4).fill("F_FULLFSYNC"));
}, standInOnly);

eachBackend("a sync falls back to fsync where F_FULLFSYNC is refused", async (t) => {
  const calls = await callsOf(t, SYNCS, true);
  assertEquals(syncsIn(calls), Array(4).fill(["F_FULLFSYNC", "fsync"]).flat());
  assertEquals(text(t.content("share/file")), "Bacon");
}, standInOnly);

const SANDBOX = `const box = await io.Sandbox.open(".", { write: true, engine });`;

eachBackend("a Sandbox write that loses the race to create its file tries again", async (t) => {
  const prefix = ["env", "STAND_IN_LOST_RACES=3"];
  await t.run(`${SANDBOX} await box.writeFile("file", "Bacon");`, { prefix });
  assertEquals(text(t.content()), "Bacon");
}, standInOnly);

eachBackend(
  "a create that keeps failing with ENOENT gives up",
  ({ run }) =>
    run(`${SANDBOX} await rejectsWith(box.writeFile("file", "Bacon"), "ENOENT");`, {
      prefix: ["env", "STAND_IN_LOST_RACES=1000000000"],
    }),
  standInOnly,
);

eachBackend("atomic with createNew works on a share, which has no hard links", async (t) => {
  const calls = await callsOf(
    t,
    `
    const options = { atomic: true, createNew: true, engine };
    const writes = ["Bacon", "Bacon"].map((data) => io.writeFile("share/file", data, options));
    await writes[0];
    await rejectsWith(writes[1], "EEXIST");
    assert.deepEqual(fs.readdirSync("share"), ["file"]);`,
    true,
  );
  assert(calls.some((line) => line.startsWith("renameatx_np")), calls.join());
  assertEquals(text(t.content("share/file")), "Bacon");
}, standInOnly);

const USE = `
  const file = await io.open("share/file", { read: true, write: true, create: true, engine });
  await file.writeAt(bytes("Bacon"), 0);
  await file.readAt(new Uint8Array(5), 0);
  await file.stat();
  await file.close();`;

const onThreads = { ...standInOnly, backends: ["threads" as const] };

eachBackend("a local file has its metadata on this thread, and its transfers off it", async (t) => {
  const calls = await callsOf(t, USE);
  assertEquals(
    calls.filter((line) => /^(fstat|close) (?!main)|^(openat|p\w+) main/.test(line)),
    [],
  );
  assert(calls.includes("fstat main"));
}, onThreads);

eachBackend("a file on a share has its stat and close off this thread", async (t) => {
  const calls = await callsOf(t, USE, true);
  assert(calls.some((line) => /^fstat (?!main)/.test(line)), calls.join());
  assert(calls.includes("close worker") && calls.includes("openat worker"), calls.join());
  assert(!calls.includes("pwrite pool"));
}, onThreads);

/** A `kauth_filesec` with one entry, where the stand-in keeps a file's ACL. */
const ACL = {
  "com.apple.system.Security": `6dc12c01${"00".repeat(32)}0100000000000000${"ab".repeat(24)}`,
};

function setAttributes(path: string, attributes: Record<string, string>): void {
  for (const [name, hex] of Object.entries(attributes)) {
    execFileSync("setfattr", ["-n", `user.${name}`, ...hex ? ["-v", `0x${hex}`] : [], path]);
  }
}

const attributesOf = (path: string) =>
  String(execFileSync("getfattr", ["-d", "-e", "hex", "--absolute-names", path]));

for (const [what, acl] of [["and its ACL", ACL], ["and its lack of an ACL", {}]] as const) {
  eachBackend(`an atomic write keeps a file's extended attributes ${what}`, async (t) => {
    const path = t.create("Old");
    setAttributes(path, { "com.apple.FinderInfo": "01".repeat(32), "empty": "", ...acl });
    const [before, { mode, ino }] = [attributesOf(path), statSync(path)];
    await writeFile(path, "New", { atomic: true, engine: t.engine });
    assertEquals([attributesOf(path), statSync(path).mode], [before, mode]);
    assert(statSync(path).ino !== ino);
  }, standInOnly);
}

eachBackend(
  "a write past the file size limit is EFBIG, and not a kill",
  ({ run }) =>
    run(`await rejectsWith(io.writeFile("file", new Uint8Array(64 * MiB), { engine }), "EFBIG");`, {
      prefix: ["sh", "-c", 'ulimit -f 20000 && exec "$@"', "sh"],
    }),
  macosOnly,
);
