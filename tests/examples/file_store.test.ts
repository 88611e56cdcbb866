import { assert, assertEquals } from "@std/assert";
import { join } from "@std/path";
import { randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { describe } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { isWindows, onlyIf } from "../support/platform.ts";
import { failsWith, itInFolder, runExample, withServer } from "./harness.ts";

/** Every method must refuse each name, and the file beside the store must stay as it is. */
async function assertConfined(folder: string, names: (store: string, outside: string) => string[]) {
  const store = join(folder, "store"), outside = join(folder, "outside");
  mkdirSync(store);
  writeFileSync(outside, "private");
  const targets = names(store, outside).map(encodeURIComponent);
  await withServer("file_store", store, async (ask) => {
    for (const target of targets) {
      for (
        const init of [{ method: "GET" }, { method: "PUT", body: "changed" }, { method: "DELETE" }]
      ) {
        const { status, body } = await ask(target, init);
        assertEquals([status, body.length], [403, 0], `${init.method} ${target}`);
      }
    }
  });
  assertEquals(readFileSync(outside, "utf8"), "private");
  assertEquals(readdirSync(folder).sort(), ["outside", "store"]);
}

describe("examples/file_store.ts", () => {
  itInFolder(
    "stores, replaces, serves and removes a file",
    (folder) =>
      withServer("file_store", folder, async (ask) => {
        const target = `a/b/${encodeURIComponent("café 100%")}`;
        for (const content of [randomBytes(700_000), randomBytes(10)]) {
          assertEquals((await ask(target, { method: "PUT", body: content })).status, 204);
          assert(content.equals(readFileSync(join(folder, "a", "b", "café 100%"))));
          assert(content.equals((await ask(target)).body));
        }
        assertEquals((await ask(target, { method: "DELETE" })).status, 204);
        assertEquals((await ask(target)).status, 404);
        assertEquals(readdirSync(join(folder, "a", "b")), []);
      }),
  );

  itInFolder("refuses names that lead out", (folder) =>
    assertConfined(folder, (store, outside) => {
      mkdirSync(join(store, "a"));
      return ["../outside", "a/../../outside", "../new", outside];
    }), quickOnBun);

  itInFolder("refuses a symlink that leads out", (folder) =>
    assertConfined(folder, (store) => {
      symlinkSync(folder, join(store, "up"));
      return ["up/outside", "up/new"];
    }), { ...onlyIf(!isWindows, "symlinks need a privilege on Windows"), ...quickOnBun });

  itInFolder(
    "answers a bad request with its status",
    (folder) =>
      withServer("file_store", folder, async (ask) => {
        mkdirSync(join(folder, "directory"));
        assertEquals((await ask("%ff")).status, 400);
        assertEquals((await ask("a%00b")).status, 400);
        assertEquals((await ask("directory")).status, 409);
        assertEquals((await ask("name", { method: "POST" })).status, 405);
      }),
    quickOnBun,
  );

  itInFolder("explains bad arguments", async (folder) => {
    await failsWith(runExample("file_store"), /usage/);
    await failsWith(runExample("file_store", join(folder, "absent"), "0"), /absent/);
  }, quickOnBun);
});
