import { describe } from "../support/harness.ts";
import { isWindows, onlyIf, posixOnly } from "../support/platform.ts";
import { eachResolver } from "./resolvers.ts";

const symlinks = onlyIf(!isWindows, "symlinks need a privilege on Windows");

const SET_UP = `
  // Under Wine, Bun opens nothing by a relative path.
  const box = process.cwd() + "/box";
  plant(process.cwd(), { "box/a/file": "inside", "box/empty/": "", "out/a": "decoy" });
  const sandbox = await io.Sandbox.open("box", { write: true, engine });
`;

describe("a Sandbox's methods", () => {
  eachResolver(
    "describe, list, move, link, copy and remove",
    `${SET_UP}
    const [info, real] = [await sandbox.stat("a/file"), fs.statSync(box + "/a/file")];
    assert.deepEqual([info.isFile, info.size, info.nlink], [true, 6, 1]);
    assert.ok(Math.abs(info.mtime - real.mtimeMs) <= 1);
    {
      await using file = await sandbox.open("a/file");
      assert.deepEqual(Object.keys(info), Object.keys(await file.stat()));
    }
    assert.deepEqual(await sandbox.lstat("a/file"), await sandbox.stat("a/../a/file"));
    assert.ok((await sandbox.stat(".")).isDirectory);
    assert.deepEqual(await listed(sandbox), ["a:directory", "empty:directory"]);
    assert.deepEqual(await listed(sandbox, "empty/"), []);
    assert.deepEqual([await sandbox.realPath("empty/../a//file"), await sandbox.realPath("a/..")], ["a/file", "."]);
    await rejectsWith(sandbox.readLink("a/file"), "EINVAL");
    await rejectsWith(listed(sandbox, "a/file"), "ENOTDIR");

    // Under Wine an open counts as an access, which replaces a time that is in the past.
    await sandbox.utime("a/file", 2_100_000_000.5, new Date(2_000_001_001));
    await sandbox.utime("empty", 5000, 6000);
    const { atime, mtime } = await sandbox.stat("a/file");
    assert.deepEqual([+atime, +mtime, +(await sandbox.stat("empty")).mtime], [2_100_000_000_500, 2_000_001_001, 6e6]);
    await sandbox.chmod("a/file", 0o444);
    assert.equal((await sandbox.stat("a/file")).mode & 0o222, 0);
    await sandbox.chmod("a/file", 0o644);
    assert.equal((await sandbox.stat("a/file")).mode & 0o200, 0o200);

    await sandbox.link("a/file", "hard");
    assert.equal((await sandbox.stat("a/file")).nlink, 2);
    await rejectsWith(sandbox.link("a/file", "hard"), "EEXIST");
    await rejectsWith(sandbox.link("a", "other"), "EPERM");
    await rejectsWith(sandbox.copyFile("hard", "a/file"), "EINVAL");
    const steps = [];
    sandbox.writeFile("é 😀", "first");
    await sandbox.copyFile("é 😀", "a/copy", { atomic: true, onProgress: (...step) => steps.push(step) });
    assert.deepEqual(steps.at(-1), [5, 5]);
    await sandbox.rename("é 😀", "hard");

    await rejectsWith(sandbox.rename("hard", "empty"), "EISDIR");
    await rejectsWith(sandbox.rename("empty", "hard"), "ENOTDIR");
    await rejectsWith(sandbox.rename("empty", "a"), "ENOTEMPTY");
    await rejectsWith(sandbox.rename("a", "a/b"), "EINVAL");
    await rejectsWith(sandbox.rename("missing", "b"), "ENOENT");
    await sandbox.rename("a", "a");
    await sandbox.rename("a/", "empty/");
    await sandbox.mkdir("b");
    await sandbox.rename("empty", "b/c");
    assert.deepEqual(survey(box), { "b/": "", "b/c/": "", "b/c/copy": "first", "b/c/file": "inside", hard: "first" });

    await rejectsWith(sandbox.remove("b", { force: true }), "ENOTEMPTY");
    await rejectsWith(sandbox.remove("missing/../../out", { force: true }), "ENOTCAPABLE");
    await sandbox.remove("missing/too", { force: true });
    for (const path of ["b/", "hard"]) await sandbox.remove(path, { recursive: true });
    assert.deepEqual(survey(box), {});
  `,
  );

  eachResolver(
    "a link as the last name is followed by some, and never by the others",
    `${SET_UP}
    plant(box, { out: "-> ../out", decoy: "-> ../out/a", "tree/out": "-> ../../out", "tree/in": "-> ../a" });
    const outside = fingerprint("out");
    await sandbox.symlink("a", "dir");
    await sandbox.symlink("../dir/file", "empty/soft");
    await sandbox.symlink("..", "a/up");
    await sandbox.symlink("not/yet/../../a", "dangling");
    for (const [target, path] of [["..", "new"], ["../..", "a/new"], ["/", "new"], ["out/a", "new"], ["decoy", "new"],
      ["a/up/..", "new"], ["..", "a/up/new"], ["no/../../out", "new"], [process.cwd() + "/box/a", "new"]]) {
      await rejectsWith(sandbox.symlink(target, path), "ENOTCAPABLE");
    }
    await rejectsWith(sandbox.symlink("", "new"), "ENOENT");
    await rejectsWith(sandbox.symlink("a", "dangling"), "EEXIST");

    assert.equal(await sandbox.realPath("empty/soft"), "a/file");
    assert.deepEqual(await listed(sandbox, "dir"), ["file:file", "up:link"]);
    assert.deepEqual(
      await Promise.all(["decoy", "dir", "dir/", "out/"].map((path) => outcome(LOOKS.lstat(sandbox, path)))),
      ["ok link", "ok link", "ok directory", "ENOTCAPABLE"]);
    assert.equal(await sandbox.readLink("decoy"), "../out/a");
    await rejectsWith(sandbox.readLink("out/"), "ENOTCAPABLE");
    await rejectsWith(sandbox.stat("dangling"), "ENOENT");
    await sandbox.chmod("empty/soft", 0o4711);
    await sandbox.utime("empty/soft", -1.5, 7);
    const [info, real] = [await sandbox.stat("empty/soft"), fs.statSync(box + "/a/file")];
    assert.deepEqual([real.mode & 0o7777, real.atimeMs, real.mtimeMs], [0o4711, -1500, 7000]);
    for (const key of ["mode", "dev", "ino", "uid", "gid", "rdev", "blksize", "blocks"]) assert.equal(info[key], real[key], key);

    if (io.probe().os === "linux" || io.probe().backends.some((b) => b.usable && b.name !== "threads")) {
      await sandbox.link("decoy", "hard");
    } else {
      // Without FFI there is only link(2), which follows a symlink there.
      await rejectsWith(sandbox.link("decoy", "hard"), "ENOTSUP");
      fs.symlinkSync("../out/a", box + "/hard");
    }
    await sandbox.rename("hard", "moved");
    assert.equal(survey(box).moved, "-> ../out/a");
    await sandbox.rename("a/file", "decoy");
    await rejectsWith(sandbox.link("out/", "new"), "ENOTCAPABLE");
    await rejectsWith(sandbox.rename("out/", "new"), "ENOTDIR");
    await rejectsWith(sandbox.remove("out/", { recursive: true }), "ENOTDIR");
    for (const path of ["tree", "out", "dir"]) await sandbox.remove(path, { recursive: true });
    assert.deepEqual(Object.keys(survey(box)), ["a/", "a/up", "dangling", "decoy", "empty/", "empty/soft", "moved"]);
    assert.deepEqual(fingerprint("out"), outside);
  `,
    symlinks,
  );

  eachResolver(
    "a sub never comes to stand for another directory, and a Sandbox may be opened through a link",
    `${SET_UP}
    const sub = await sandbox.sub("empty");
    await sandbox.rename("empty", "away");
    await sandbox.rename("a", "empty");
    await rejectsWith(sub.readFile("file"), "ENOENT");
    await sandbox.rename("empty", "a");
    await sandbox.symlink("a", "empty");
    await rejectsWith(sub.readFile("file"), "ENOENT");
    const linked = await io.Sandbox.open("box/empty", { write: true, engine });
    await linked.rename("file", "moved");
    assert.deepEqual([await LOOKS.lstat(linked, "."), await listed(linked)], ["directory", ["moved:file"]]);
  `,
    symlinks,
  );

  eachResolver(
    "a listing comes in steps, and its loop never holds up close",
    `${SET_UP}
    const names = Array.from({ length: 400 }, (_, index) => "n".repeat(150) + index);
    plant("box/empty", Object.fromEntries(names.map((name) => [name, ""])));
    assert.deepEqual(await listed(sandbox, "empty"), names.map((name) => name + ":file").sort());
    for await (const { name } of sandbox.readDir("a")) await sandbox.rename("a/" + name, "moved");
    const left = sandbox.readDir("empty");
    await left.next();
    const busy = sandbox.readDir("empty").next();
    await Promise.all([sandbox.close(), rejectsWith(busy, "EBADF")]);
    await rejectsWith(left.next(), "EBADF");
    await (await io.Sandbox.open("box", { write: true, engine })).remove("empty", { recursive: true });
    assert.deepEqual(survey(box), { "a/": "", moved: "inside" });
  `,
  );

  eachResolver(
    "a tree deeper than a removal holds open is removed",
    `${SET_UP}
    for (let level = 0; level < 70; level++) {
      await sandbox.mkdir("top");
      await sandbox.writeFile("top/file", "");
      await sandbox.rename("a", "top/a");
      await sandbox.rename("top", "a");
    }
    await sandbox.remove("a", { recursive: true });
    assert.deepEqual(survey(box), { "empty/": "" });
  `,
  );

  eachResolver(
    "a loop of calls that the caches answer lets timers run",
    `${SET_UP}
    for (const call of [() => sandbox.stat("a/file"), () => outcome(sandbox.remove("no/file"))]) {
      let fired = false;
      setTimeout(() => fired = true, 1);
      while (!fired) await call();
    }
  `,
    posixOnly,
  );
});
