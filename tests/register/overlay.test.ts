// On an overlay, such as the root of a container, lookups are answered and opens are left to the runtime.
import { mkdirSync, symlinkSync } from "node:fs";
import { needsFuse, needsNamespaces, PRIVATELY, withFuse } from "../faults/mounts.ts";
import { type Scratch, test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { emulated, isDeno, onlyIf } from "../support/platform.ts";
import { answersHere, runRegistered } from "./preload.ts";

const options = {
  ...onlyIf(!emulated, "the emulated kernels have no module for overlayfs"),
  ...needsNamespaces,
  ...answersHere,
  ...slow,
};

/** The words that mount an overlay of the folder `lower` at "here", and then run a program. */
function mounting(t: Scratch, lower: string): string[] {
  for (const folder of ["upper", "work", "here"]) mkdirSync(t.path(folder));
  const layers = `lowerdir=$PWD/${lower},upperdir=$PWD/upper,workdir=$PWD/work`;
  return ["sh", "-c", `mount -t overlay -o ${layers} none here && exec "$@"`, "sh"];
}

test("on an overlay, lookups are answered and follow its changes, and opens are not", (t) => {
  mkdirSync(t.path("lower"));
  for (const name of ["kept", "grown", "removed"]) t.create("Bacon", `lower/${name}`);
  symlinkSync("kept", t.path("lower/link"));
  return runRegistered(
    t,
    `const [open, read, close] = [fs.open, fs.read, fs.close].map(promisify);
    const here = process.cwd() + "/here/";
    // The last prefix is used with the overlay as the working directory.
    for (const prefix of [here, "here/", ""]) {
      if (prefix === "") process.chdir(here);
      for (const name of ["stat", "lstat", "access", "readlink", "realpath"]) {
        // An overlay fails a lookup with RESOLVE_CACHED that would follow one of its symlinks.
        const path = prefix + (name === "readlink" ? "link" : "kept");
        assert.ok(await isAnsweredAtOnce(() => promises[name](path)), name + " of " + path);
      }
      assert.equal((await promises.stat(prefix + "link")).ino, fs.statSync(here + "kept").ino);
      assert.equal(await promises.readlink(prefix + "link"), "kept");
      assert.equal(await promises.realpath(prefix + "link"), here + "kept");
    }

    // One is copied to the upper layer, and the other is hidden by a whiteout.
    for (const name of ["grown", "removed"]) assert.equal((await promises.stat(name)).size, 5);
    const fd = await open("grown", "r");
    fs.appendFileSync("grown", " and eggs");
    fs.unlinkSync("removed");
    assert.equal((await promises.stat("grown")).size, 14);
    assert.equal(await promises.readFile("grown", "utf8"), "Bacon and eggs");
    const { bytesRead, buffer } = await read(fd, Buffer.alloc(20), 0, 20, 0);
    assert.equal(buffer.toString("utf8", 0, bytesRead), "Bacon and eggs");
    await close(fd);
    for (const name of ["stat", "access", "readFile"]) {
      await assert.rejects(promises[name]("removed"), { code: "ENOENT" });
    }

    assert.ok(await isAnsweredAtOnce(() => promises.readFile("../file")));
    // Deno's own calls can be over before they return, which looks the same as an answer.
    if (!${isDeno}) {
      assert.ok(!await isAnsweredAtOnce(() => promises.readFile("kept")));
      assert.ok(!await isAnsweredAtOnce(() => open("kept", "r")));
    }`,
    { prefix: [...PRIVATELY, ...mounting(t, "lower")] },
  );
}, options);

test(
  "timers keep running on an overlay whose lower layer is a slow FUSE file system",
  (t) =>
    runRegistered(
      t,
      `// The file system answers only once this timer has run ten more times.
    const timer = setInterval(() => fs.appendFileSync("store/ticks", "."), 2);
    // From the second time on, the kernel has the name cached.
    for (const path of ["here/slow", "here/slow", process.cwd() + "/here/slow"]) {
      assert.equal((await promises.stat(path)).size, 5);
      await promisify(fs.access)(path);
    }
    clearInterval(timer);
    assert.match(fs.readFileSync("store/log", "utf8"), /slow stat/);`,
      { prefix: [...withFuse(t, { slow: "Bacon" }).prefix, ...mounting(t, "fuse")] },
    ),
  { ...options, ...needsFuse },
);
