// The directory that serves without FFI, when its routines block the thread.
import { assertEquals } from "@std/assert";
import { checkOpenMode } from "../../../src/base/arguments.ts";
import type { Runner } from "../../../src/os/calls/chain.ts";
import { portableSystem } from "../../../src/os/portable/system.ts";
import { block, drive } from "../../../src/os/calls/routine.ts";
import { Wait } from "../../../src/runtime/wait.ts";
import { plant, survey } from "../../sandbox/tree.ts";
import { test } from "../../support/harness.ts";
import { throwsWith } from "../../support/io.ts";

const context = { syscall: "test", path: "path" };
const noChains: Runner = () => Promise.reject(new Error("there are no C calls without FFI"));

test("each call on a name has a blocking form", (t) => {
  plant(t.dir, { "a/file": "Bacon", "gone": "" });
  const top = block(portableSystem.openDirectory(t.dir, context));
  const inner = block(top.enter("a", context));
  block(top.mkdir("b", 0o777, context));
  block(top.remove("gone", false, context));
  block(inner.rename("file", "moved", true, context, top));
  block(top.utime("moved", { atime: 1_000_000_000n, mtime: 2_000_000_000n }, context));
  assertEquals(Number(block(top.lstat("moved", context)).mtime), 2000);
  throwsWith(() => block(top.lstat("gone", context)), "ENOENT");

  const flags = checkOpenMode({ read: true, write: true });
  const file = block(top.open("moved", flags, context, new Wait({}, "open")))!;
  block(file.truncate(3));
  assertEquals([block(file.size()), block(file.stat()).size], [3, 3]);
  block(file.close());

  const listing = block(top.list(context));
  const found = block(listing.read())!.map((entry) => `${entry.name} ${entry.isDirectory}`);
  assertEquals([found.sort(), block(listing.read())], [["a true", "b true", "moved false"], null]);
  listing.close();
  assertEquals(survey(t.dir), { "a/": "", "b/": "", "moved": "Bac" });
});

test("a blocking call that would wait for an asynchronous one is EDEADLK", async (t) => {
  plant(t.dir, { "first": "Bacon" });
  const top = block(portableSystem.openDirectory(t.dir, context));
  const look = drive(top.lstat("first", context), noChains);
  assertEquals(block(top.lstat("first", context)).size, 5);
  throwsWith(() => block(top.rename("first", "second", true, context)), "EDEADLK");
  await look;
  const move = drive(top.rename("first", "second", true, context), noChains);
  throwsWith(() => block(top.lstat("first", context)), "EDEADLK");
  await move;
  block(top.rename("second", "third", true, context));
  assertEquals(survey(t.dir), { "third": "Bacon" });
});
