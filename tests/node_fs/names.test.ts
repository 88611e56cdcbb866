// The entry's calls on names and trees, against the runtime's own.
import { assert, assertEquals } from "@std/assert";
import nodeAssert from "node:assert/strict";
import nodeFs from "node:fs";
import runtime from "node:fs/promises";
import entry from "../../fs.ts";
import { plant, survey } from "../sandbox/tree.ts";
import { test } from "../support/harness.ts";
import { mkfifo } from "../support/os.ts";
import { quickOnBun } from "../support/parts.ts";
import { isNode, posixOnly } from "../support/platform.ts";
import { compareSequences } from "./call_sequences.ts";
import { CONFINED_CALLS } from "./confined_calls.ts";
import { fails } from "./failures.ts";

test("random calls on names give the results, errors and files of node:fs/promises", async (t) => {
  const { access, stat, lstat, readdir, types, rm, mkdir, writeFile, symlink } = CONFINED_CALLS;
  const calls = { access, stat, lstat, readdir, types, rm, mkdir, writeFile, symlink };
  const seen = await compareSequences(t.dir, calls, (top) => ({ fs: entry, top }), 1, 15);
  assert(seen.has("stat ENOENT") && seen.has("rm ok") && seen.has("readdir ENOENT"));
}, { ...posixOnly, ...quickOnBun });

test("readdir gives Node's order and the runtime's Dirent, and stat its Stats", async (t) => {
  plant(t.dir, { b: "", Z: "", "a/": "", "\uff5e": "", "\u{1f600}": "", link: "-> a" });
  assertEquals(await entry.readdir(t.dir, "utf8"), ["Z", "a", "b", "link", "\uff5e", "\u{1f600}"]);
  const listed = async (fs: typeof runtime.readdir) =>
    (await fs(t.dir, { withFileTypes: true })).sort((a, b) => a.name < b.name ? -1 : 1);
  nodeAssert.deepEqual(await listed(entry.readdir), await listed(runtime.readdir));
  if (isNode) {
    nodeAssert.deepEqual(await entry.lstat(t.path("link")), await runtime.lstat(t.path("link")));
  }
  mkfifo(t.path("F"));
  assert((await listed(entry.readdir))[0].isFIFO());
}, posixOnly);

test(
  "cp of a tree keeps modes and times, and points links at the source as Node does",
  async (t) => {
    plant(t.path("from"), { "d/a": "A", "d/link": "-> a", "shut/b": "B", "empty/": "" });
    nodeFs.chmodSync(t.path("from/d/a"), 0o751);
    nodeFs.chmodSync(t.path("from/shut"), 0o555);
    for (const path of ["from/d/a", "from/d", "from"]) nodeFs.utimesSync(t.path(path), 1, 2);
    try {
      await entry.cp(t.path("from"), t.path("new/to"), {
        recursive: true,
        preserveTimestamps: true,
      });
      await entry.cp(t.path("from"), t.path("same"), { recursive: true, verbatimSymlinks: true });
      const source = survey(t.path("from"));
      assertEquals(survey(t.path("same")), source);
      assertEquals(survey(t.path("new/to")), { ...source, "d/link": `-> ${t.path("from/d/a")}` });
      const statsOf = (path: string) => nodeFs.statSync(t.path(`new/to/${path}`));
      assertEquals(["d/a", "d", "."].map((path) => statsOf(path).mtimeMs), [2000, 2000, 2000]);
      assertEquals(statsOf("d/a").mode & 0o777, 0o751);
      await fails(
        entry.cp(t.path("from"), t.path("from/d/in/to"), { recursive: true }),
        "ERR_FS_CP_EINVAL",
      );
      assertEquals(survey(t.path("from")), source);
    } finally {
      for (const top of ["from", "new/to", "same"]) {
        await runtime.chmod(t.path(`${top}/shut`), 0o755).catch(() => {});
      }
    }
  },
  posixOnly,
);

test("rm removes a tree, and nothing that a link in it points to", async (t) => {
  plant(t.dir, { "kept/a": "A", "tree/d/link": "-> ../../kept", "tree/b": "", link: "-> kept" });
  for (const path of ["tree", "link"]) await entry.rm(t.path(path), { recursive: true });
  await entry.rm(t.path("tree"), { recursive: true, force: true });
  await fails(entry.rm(t.path("tree"), { recursive: true }), "ENOENT");
  assertEquals(survey(t.dir), { "kept/": "", "kept/a": "A" });
}, posixOnly);
