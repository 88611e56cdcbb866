// A call that could wait goes to the runtime's threads.
import { needsFuse, needsNamespaces, withFuse, withSmallDisk } from "../faults/mounts.ts";
import { specifier } from "../support/child.ts";
import { pattern } from "../support/data.ts";
import { test } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { isDeno } from "../support/platform.ts";
import { answersHere, runRegistered } from "./preload.ts";

test("timers keep running on a slow FUSE file system, behind a symlink too", (t) =>
  runRegistered(
    t,
    `// The file system answers only once this timer has run ten more times.
    const timer = setInterval(() => fs.appendFileSync("store/ticks", "."), 2);
    fs.symlinkSync("fuse/slow", "link");
    for (const path of ["fuse/slow", "link", "link"]) {
      assert.equal((await promises.stat(path)).size, 5);
      await promisify(fs.access)(path);
      // Deno's own readFile closes the file on this thread.
      if (!${isDeno}) assert.equal(await promises.readFile(path, "utf8"), "Bacon");
    }
    clearInterval(timer);
    assert.match(fs.readFileSync("store/log", "utf8"), /slow stat/);`,
    withFuse(t, { slow: "Bacon" }),
  ), { ...answersHere, ...needsFuse });

test(
  "a file that is cold, or only partly cached, is read whole while the event loop turns",
  (t) => {
    t.create(pattern(15_000), "cold");
    return runRegistered(
      t,
      `const { cFunction } = await import(${specifier("../support/c_library.ts")});
    const advise = cFunction("posix_fadvise", "i32", "i64", "i64", "i32"), DONTNEED = 4;
    const kept = fs.openSync("cold", "r");
    fs.fdatasyncSync(kept); // A dirty page would stay.
    const { settlesInThisTurn } = await import(${specifier("../register/turns.mjs")});
    const content = fs.readFileSync("cold"), [open, read] = [fs.open, fs.read].map(promisify);
    const reads = [
      () => promises.readFile("cold"),
      async () => {
        const buffer = Buffer.alloc(15_000);
        const { bytesRead } = await read(await open("cold", "r"), buffer, 0, 15_000, null);
        return buffer.subarray(0, bytesRead);
      },
    ];
    for (const start of reads) {
      assert.ok(await isAnsweredAtOnce(start));
      // A read that will not wait still starts the device, and a fast one can finish in time.
      let waits = 0;
      for (let round = 0; round < 20; round++) {
        advise(kept, BigInt(round % 2 * 8192), 0n, DONTNEED);
        const pending = start();
        if (!await settlesInThisTurn(pending)) waits++;
        assert.deepEqual(await pending, content);
      }
      assert.ok(waits > 0);
    }`,
    );
  },
  answersHere,
);

test("a file on tmpfs is answered", (t) =>
  runRegistered(
    t,
    `fs.writeFileSync("small/file", "Foobar");
    assert.ok(await isAnsweredAtOnce(() => promises.readFile("small/file")));
    assert.equal(await promises.readFile("small/file", "utf8"), "Foobar");`,
    withSmallDisk(t, 65536),
  ), { ...answersHere, ...needsNamespaces, ...quickOnBun });
