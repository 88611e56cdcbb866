// Listings that are started together share trips to the pool. Each must still get its own outcome.
import { assertEquals } from "@std/assert";
import nodeFs from "node:fs";
import { confine } from "../../fs.ts";
import { Sandbox } from "../../mod.ts";
import { plant } from "../sandbox/tree.ts";
import { test } from "../support/harness.ts";
import { isWindows, onlyIf } from "../support/platform.ts";
import { TREE } from "./confined_tree.ts";
import { fails } from "./failures.ts";

test("listings that start together each give their own entries or error", async (t) => {
  plant(t.dir, { "outside/secret": "" });
  // Its names fill more than the two buffers that one trip reads.
  const large = Array.from({ length: 300 }, (_, index) => [`large/${index}${"x".repeat(200)}`, ""]);
  plant(t.path("box"), {
    ...TREE,
    ...Object.fromEntries(large),
    "empty/": "",
    inner: "-> d/e",
    loop: "-> loop",
    out: "-> ../outside",
  });
  await using sandbox = await Sandbox.open(t.path("box"));
  const fs = confine(sandbox);
  const outcome = (listing: Promise<string[]>) =>
    listing.then((names) => names.sort(), (error) => error.code);
  const kinds = ["d", "missing", "large", "out", "a", "empty", "inner", "loop", "d/e/.."];
  const paths = Array.from({ length: 5 }, () => kinds).flat();
  const expected = paths.map((path) =>
    path === "out" ? "ENOTCAPABLE" : outcome(nodeFs.promises.readdir(t.path(`box/${path}`)))
  );
  assertEquals(
    await Promise.all(paths.map((path) => outcome(fs.readdir(path)))),
    await Promise.all(expected),
  );
}, onlyIf(!isWindows, "makes symlinks"));

test("closing a Sandbox lets the listings that have been started finish", async (t) => {
  plant(t.dir, TREE);
  const sandbox = await Sandbox.open(t.dir);
  const fs = confine(sandbox);
  const listings = Array.from({ length: 100 }, () => fs.readdir("d"));
  await sandbox.close();
  assertEquals(await Promise.all(listings), listings.map(() => ["b", "e"]));
  await fails(fs.readdir("d"), "EBADF");
});
