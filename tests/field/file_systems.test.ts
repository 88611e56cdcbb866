// What can wait on one file system or another is not done on the calling thread.
import fs from "node:fs";
import process from "node:process";
import { needsFuse, needsNamespaces, PRIVATELY, withFuse } from "../faults/mounts.ts";
import { needs } from "../faults/needs.ts";
import { specifier } from "../support/child.ts";
import { MiB, pattern } from "../support/data.ts";
import { eachBackend, type Scratch, test } from "../support/harness.ts";
import { emulated, filesOn, onlyIf } from "../support/platform.ts";
import { needsAccounting } from "../support/thread_io.ts";

const COUNTERS = `import { growthOf } from ${specifier("./thread_io.ts")};`;
const onExt4 = {
  ...onlyIf(filesOn("ext4"), "needs a temporary folder on ext4"),
  ...needsAccounting,
};
const needsOverlay = onlyIf(!emulated, "the emulated kernels have no module for overlayfs");

const after = (setUp: string) => ["sh", "-c", `${setUp} && exec "$@"`, "sh"];

eachBackend(
  "the last close of a large file that was removed is made on another thread",
  (t) =>
    t.run(`${COUNTERS}
    const strict = new io.Engine({ backend: engine.backend, inlineLimit: 0 });
    for (const options of [{ engine }, { engine: strict }]) {
      // The thread that frees the file is credited with the dirty pages that need no writing now.
      for (let freed = { all: 0 }; freed.all < 4 * MiB;) {
        fs.writeFileSync("file", new Uint8Array(8 * MiB).fill(1));
        const file = await io.open("file", options);
        fs.rmSync("file");
        freed = await growthOf("cancelled_write_bytes", () => file.close());
        assert.ok(freed.here < MiB, "this thread freed " + freed.here);
      }
    }`),
  onExt4,
);

eachBackend("on an overlay with metacopy, another thread copies up the data of a file", (t) => {
  for (const folder of ["lower", "upper", "work", "here"]) fs.mkdirSync(t.path(folder));
  for (const name of ["appended", "opened"]) t.create(pattern(4 * MiB), `lower/${name}`);
  const layers = "lowerdir=$PWD/lower,upperdir=$PWD/upper,workdir=$PWD/work";
  return t.run(
    `${COUNTERS}
    const ways = {
      appended: (path) => io.writeFile(path, pattern(5, 4 * MiB), { append: true, engine }),
      async opened(path) {
        const file = await io.open(path, { write: true, engine });
        await file.writeAt(pattern(5, 4 * MiB), 4 * MiB);
        await file.close();
      },
    };
    // The library has seen the mount before the files change.
    await io.readFile("here/opened", { engine });
    await sleep(50);
    for (const [name, write] of Object.entries(ways)) {
      // This copies up the metadata alone, after which the file looks like one of the upper layer.
      fs.utimesSync("here/" + name, new Date(), new Date());
      const { here, all } = await growthOf("write_bytes", () => write("here/" + name));
      assert.ok(here < MiB && all >= 4 * MiB, name + ": this thread wrote " + here + " of " + all);
      assertBytes(fs.readFileSync("here/" + name), pattern(4 * MiB + 5));
    }`,
    {
      prefix: [
        "unshare",
        "--mount",
        ...after(`mount -t overlay -o metacopy=on,${layers} none here`),
      ],
    },
  );
}, {
  ...needs("a mount namespace", ["unshare", "--mount", "true"]),
  ...onlyIf(process.getuid?.() === 0, "only root can mount with metacopy"),
  ...needsOverlay,
  ...onExt4,
});

// A container cannot see what its layers are mounted from.
const LAYERS = [["in sight", "slow", "true"], ["out of sight", "slow", "umount --lazy fuse"]];

for (const [how, name, then] of LAYERS) {
  eachBackend(`timers run during a read from an overlay's FUSE layer that is ${how}`, (t) => {
    for (const folder of ["upper", "work", "here"]) fs.mkdirSync(t.path(folder));
    const layers = "lowerdir=$PWD/fuse,upperdir=$PWD/upper,workdir=$PWD/work";
    const { prefix } = withFuse(t, { [name]: "Bacon" });
    return t.run(
      `
      // The file system answers only once this timer has run.
      const timer = setInterval(() => {
        fs.appendFileSync("store/ticks", ".");
        if (fs.readFileSync("store/log", "utf8")) fs.writeFileSync("store/gate", "");
      }, 2);
      // The second time the kernel has the name cached.
      for (let round = 0; round < 2; round++) {
        assert.equal(await io.readTextFile("here/${name}", { engine }), "Bacon");
        fs.truncateSync("store/log"), fs.rmSync("store/gate", { force: true });
      }
      clearInterval(timer);`,
      { prefix: [...prefix, ...after(`mount -t overlay -o ${layers} none here && ${then}`)] },
    );
  }, { ...needsOverlay, ...onExt4, ...needsFuse });
}

/** Script options with which the file "table" stands in for the main thread's mount table. */
function withMountTable(t: Scratch) {
  t.create("", "table");
  return { prefix: [...PRIVATELY, ...after("mount --bind table /proc/$$/task/$$/mountinfo")] };
}

const REAL_TABLE = `fs.readFileSync("/proc/self/mountinfo", "utf8")`;

test(
  "over a stand-in mount table, a write of whole pages to ZFS is made on another thread",
  (t) =>
    t.run(
      `${COUNTERS}
    fs.writeFileSync("table", ${REAL_TABLE}.replace(/ - \\S+/g, " - zfs"));
    fs.writeFileSync("file", new Uint8Array(256 * KiB));
    const file = await io.open("file", { write: true });
    const { here } = await growthOf("wchar", async () => {
      for (let at = 0; at < 256 * KiB; at += 32 * KiB) await file.writeAt(pattern(32 * KiB, at), at);
    });
    assert.ok(here < 32 * KiB, "this thread wrote " + here);
    assertBytes(fs.readFileSync("file"), pattern(256 * KiB));`,
      withMountTable(t),
    ),
  { ...needsAccounting, ...needsNamespaces },
);

test(
  "over a stand-in mount table, the work of a small read does not grow with the mounts",
  (t) =>
    t.run(
      `
    for (const folder of ["a", "b"]) fs.mkdirSync(folder), fs.writeFileSync(folder + "/file", folder);
    async function costWith(mounts) {
      const line = (_, index) => \`\${1e6 + index} 1 0:1 / /pods/\${index}/volume rw - tmpfs none rw\\n\`;
      fs.writeFileSync("table", Array.from({ length: mounts }, line).join("") + ${REAL_TABLE});
      await sleep(1500); // The library reads the table again after a second.
      let least = Infinity;
      for (let round = 0; round < 30; round++) {
        const start = performance.now();
        for (let step = 0; step < 20; step++) await io.readFile("ab"[step % 2] + "/file");
        least = Math.min(least, performance.now() - start);
      }
      return least;
    }
    // A search of the whole table costs some tens of times as much.
    const [few, many] = [await costWith(20), await costWith(10_000)];
    assert.ok(many < 5 * few, many / few + " times as much");`,
      withMountTable(t),
    ),
  { ...needsNamespaces, slow: true },
);
