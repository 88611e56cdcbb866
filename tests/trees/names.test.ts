import { assert, assertEquals } from "@std/assert";
import fs from "node:fs";
import * as io from "../../mod.ts";
import { plant, survey } from "../sandbox/tree.ts";
import { bytes, text } from "../support/data.ts";
import { describe, eachBackend, test } from "../support/harness.ts";
import { rejectsArgument, rejectsWith } from "../support/io.ts";
import { denoOnly, isWindows, linuxOnly, posixOnly } from "../support/platform.ts";
import { eachWay } from "./ways.ts";

const ODD = Uint8Array.of(0x61, 0xff, 0xc3, 0xa9, 0xed, 0xa0, 0x80, 0xc3);

describe("calls on names", () => {
  eachWay("stat and readDir agree with the runtime", async (names, t) => {
    plant(t.dir, { "folder/file": "Bacon", "folder/inner/": "" });
    const [info, expected] = [await names.stat("folder/file"), fs.statSync(t.path("folder/file"))];
    assertEquals([info.size, info.isFile, info.mtimeNs], [5, true, undefined]);
    assert(Math.abs(Number(info.mtime) - expected.mtimeMs) <= 1);
    assert((await names.lstat("folder/")).isDirectory);
    const entries = await Array.fromAsync(
      names.readDir("folder"),
      (entry) => Object.values(entry).join(),
    );
    assertEquals(entries.sort(), ["file,true,false,false", "inner,false,true,false"]);
    const { path } = await rejectsWith(names.stat("folder/absent"), "ENOENT");
    assert(path!.endsWith("folder/absent"), path);
  });

  eachWay("mkdir, rename, link and remove change what they name", async (names, t) => {
    await names.mkdir("a/b/c", { recursive: true });
    await names.mkdir("a/b", { recursive: true });
    await rejectsWith(names.mkdir("a"), "EEXIST");
    await rejectsWith(names.mkdir("x/y"), "ENOENT");
    t.create("Bacon", "a/file");
    await rejectsWith(names.mkdir("a/file", { recursive: true }), "EEXIST");
    await names.link("a/file", "twin");
    await names.rename("a/b", "b");
    await rejectsWith(names.remove("b"), "ENOTEMPTY");
    await names.remove("b/c");
    await names.remove("a/file");
    await rejectsWith(names.remove("a/file"), "ENOENT");
    await names.remove("a/file", { force: true });
    assertEquals(survey(t.dir), { "a/": "", "b/": "", twin: "Bacon" });
  });

  eachWay(
    "of many renames that will not overwrite, exactly one takes the name",
    async (names, t) => {
      const racers = ["0", "1", "2", "3", "4", "5"];
      for (const name of racers) t.create(name, name);
      const renames = racers.map((name) => names.rename(name, "won", { overwrite: false }));
      const codes = await Promise.all(
        renames.map((each) => each.then(() => "ok", ({ code }) => code)),
      );
      assertEquals(codes.toSorted(), [...Array(5).fill("EEXIST"), "ok"]);
      assertEquals(text(t.content("won")), String(codes.indexOf("ok")));
      plant(t.dir, { "full/file": "", "empty/": "" });
      await rejectsWith(names.rename("full", "empty", { overwrite: false }), "EEXIST");
      await names.rename("full", "free", { overwrite: false });
      assert(fs.existsSync(t.path("free/file")));
    },
  );

  eachWay("times keep their nanoseconds", async (names, t) => {
    t.create("");
    const time = 1_700_000_000_123_456_789n;
    await names.utime("file", 12.5, time);
    const { atimeNs, mtimeNs, mtime } = await names.stat("file", { nanoseconds: true });
    const kept = isWindows ? time - 89n : time;
    // Windows paths outside a Sandbox go through the runtime, which keeps at most microseconds.
    assert(isWindows ? kept - mtimeNs! < 1_000_000n : mtimeNs === kept, String(mtimeNs));
    assertEquals(Number(mtime), 1_700_000_000_123);
    // Under Wine the time of access does not stay as it was set.
    if (!isWindows) assertEquals(atimeNs, 12_500_000_000n);
    await rejectsArgument(() => names.utime("file", NaN, 0));
  });

  eachWay("only the calls that say so follow a link at the end", async (names, t, confined) => {
    plant(t.dir, { "folder/file": "Bacon" });
    await names.symlink("folder", "link");
    assertEquals([(await names.stat("link")).isDirectory, (await names.lstat("link")).isSymlink], [
      true,
      true,
    ]);
    assertEquals(await names.readLink("link"), "folder");
    assertEquals(
      await names.realPath("link/file"),
      confined ? "folder/file" : t.path("folder/file"),
    );
    await names.utime("link", 1000, 1000, { followSymlinks: false });
    await names.utime("link", 2000, 2000);
    await names.chmod("link", 0o750);
    assertEquals([fs.lstatSync(t.path("link")).mtimeMs, fs.statSync(t.path("link")).mtimeMs], [
      1e6,
      2e6,
    ]);
    assertEquals(fs.statSync(t.path("folder")).mode & 0o777, 0o750);
    await rejectsWith(names.remove("link/", { recursive: true }), "ENOTDIR");
    await names.remove("link", { recursive: true });
    assertEquals(survey(t.dir), { "folder/": "", "folder/file": "Bacon" });
  }, posixOnly);

  eachWay("a name that is not UTF-8 keeps its bytes", async (names) => {
    await names.writeFile(ODD, "Bacon");
    const [entry] = await Array.fromAsync(names.readDir("."));
    assertEquals([entry.bytes, entry.name], [ODD, new TextDecoder().decode(ODD)]);
    await rejectsWith(names.stat(entry.name), "ENOENT");
    await names.symlink(ODD, "link");
    assertEquals(await names.readFile("link"), bytes("Bacon"));
    assertEquals(await names.readLink("link", { bytes: true }), ODD);
    await rejectsWith(names.readLink("link"), "EINVAL");
    // In a string a lone surrogate means U+FFFD, and never a byte.
    await names.writeFile("\udcff", "text");
    assertEquals(await names.readFile("\ufffd"), bytes("text"));
    await rejectsArgument(() => names.stat(Uint8Array.of(0x61, 0)));
  }, linuxOnly);

  eachWay("a signal that is aborted starts nothing", async (names, t) => {
    await rejectsWith(names.mkdir("a", { signal: AbortSignal.abort() }), "ECANCELED");
    assertEquals(survey(t.dir), {});
  });

  eachBackend("a call is refused by a closed engine, and bad options reject", async (t) => {
    await rejectsArgument(() => io.rename(t.path(), t.path("other"), { overwrite: 0 as never }));
    await rejectsArgument(() => io.stat(5 as never));
    await t.engine.close();
    await rejectsWith(io.stat(t.dir, { engine: t.engine }), "EBADF");
  });

  test("without FFI they work, but for what only FFI can do exactly", (t) =>
    t.run(
      `
      await io.mkdir("a/b", { recursive: true });
      await io.writeFile("a/b/file", "Bacon");
      await io.utime("a/b/file", 1, 2);
      await io.copy("a", "c", { preserveTimestamps: true });
      assert.equal((await io.stat("c/b/file", { nanoseconds: true })).mtimeNs / 1000n, 2_000_000n);
      assert.deepEqual((await Array.fromAsync(io.walk("c"), ({ path }) => path)), ["b", "b/file"]);
      await io.remove("a", { recursive: true });
      await io.rename("c", "a");
      assert.match((await rejectsWith(io.rename("a", "d", { overwrite: false }), "ENOTSUP")).message, /--allow-ffi/);
      await rejectsWith(io.stat(Uint8Array.of(0xff)), "ENOTSUP");
      assert.equal(await io.readTextFile("a/b/file"), "Bacon");
    `,
      { denoFlags: ["--allow-read", "--allow-write"] },
    ), denoOnly);
});
