import { assert, assertEquals } from "@std/assert";
import nodeFs from "node:fs";
import { confine, type ConfinedFs } from "../../fs.ts";
import { Sandbox } from "../../mod.ts";
import { plant, survey } from "../sandbox/tree.ts";
import { type Scratch, test } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { isWindows, posixOnly } from "../support/platform.ts";

/** Each gets a directory that holds `file`, `link` and `empty/`. The Sandbox has its own `own`. */
type Use = (fs: ConfinedFs, directory: string) => Promise<unknown>;

const USES: Record<string, Use[]> = {
  access: [(fs, at) => fs.access(`${at}/file`, 6)],
  appendFile: [(fs, at) => fs.appendFile(`${at}/file`, "x")],
  chmod: [(fs, at) => fs.chmod(`${at}/file`, 0o700)],
  copyFile: [
    (fs, at) => fs.copyFile(`${at}/file`, "copy").then(() => fs.readFile("copy", "utf8")),
    (fs, at) => fs.copyFile("own", `${at}/file`),
    (fs, at) => fs.copyFile("own", `${at}/new`, fs.constants.COPYFILE_EXCL),
  ],
  cp: [
    (fs, at) => fs.cp(`${at}/file`, "copy").then(() => fs.readFile("copy", "utf8")),
    (fs, at) => fs.cp("own", `${at}/file`),
  ],
  link: [
    (fs, at) => fs.link(`${at}/file`, "hard").then(() => fs.readFile("hard", "utf8")),
    (fs, at) => fs.link("own", `${at}/new`),
  ],
  lstat: [async (fs, at) => (await fs.lstat(`${at}/file`)).size],
  mkdir: [
    (fs, at) => fs.mkdir(`${at}/new`),
    (fs, at) => fs.mkdir(`${at}/empty/a/b`, { recursive: true }),
  ],
  mkdtemp: [(fs, at) => fs.mkdtemp(`${at}/new`).then(() => {})],
  mkdtempDisposable: [async (fs, at) => (await fs.mkdtempDisposable(`${at}/new`)).remove()],
  open: [async (fs, at) => {
    await using file = await fs.open(`${at}/file`, "r+");
    await Promise.allSettled([file.chmod(0o700), file.utimes(1, 2), file.write("x", 0)]);
    return await file.readFile("utf8");
  }],
  opendir: [
    async (fs, at) => (await Array.fromAsync(await fs.opendir(at))).map(({ name }) => name),
  ],
  readFile: [(fs, at) => fs.readFile(`${at}/file`, "utf8")],
  readdir: [(fs, at) => fs.readdir(at, { recursive: true })],
  readlink: [(fs, at) => fs.readlink(`${at}/link`)],
  realpath: [(fs, at) => fs.realpath(`${at}/link`)],
  rename: [
    (fs, at) => fs.rename(`${at}/file`, "moved"),
    (fs, at) => fs.rename("own", `${at}/new`),
  ],
  rm: [(fs, at) => fs.rm(`${at}/empty`, { recursive: true, force: true })],
  rmdir: [(fs, at) => fs.rmdir(`${at}/empty`)],
  stat: [async (fs, at) => (await fs.stat(`${at}/file`)).size],
  symlink: [(fs, at) => fs.symlink("file", `${at}/new`)],
  truncate: [(fs, at) => fs.truncate(`${at}/file`, 1)],
  unlink: [(fs, at) => fs.unlink(`${at}/file`)],
  utimes: [(fs, at) => fs.utimes(`${at}/file`, 1, 2)],
  writeFile: [
    (fs, at) => fs.writeFile(`${at}/file`, "x"),
    (fs, at) => fs.writeFile(`${at}/new`, "x", { flush: true }),
  ],
};

const SECRET = "SECRET".repeat(1111);
const ROUNDS = 15;

/** Gives a function that asserts that nothing outside has changed. */
function plantOutside(t: Scratch): () => void {
  plant(t.path("outside"), {
    file: SECRET,
    SECRET: "",
    "empty/": "",
    ...isWindows ? {} : { link: "-> SECRET" },
  });
  const state = () => {
    const { mode, mtimeMs, nlink } = nodeFs.statSync(t.path("outside/file"));
    return [survey(t.path("outside")), mode, mtimeMs, nlink];
  };
  const before = state();
  plant(t.path("box"), { own: "own" });
  return () => assertEquals(state(), before);
}

const codeOf = (call: Promise<unknown>) => call.then(() => "ok", (error) => error.code);

test("no function of confine takes a path that leads out", async (t) => {
  const assertUntouched = plantOutside(t);
  const ways = ["../outside", "/../outside"];
  if (!isWindows) {
    plant(t.path("box"), { relative: "-> ../outside", absolute: `-> ${t.path("outside")}` });
    ways.push("relative", "/absolute");
  }
  await using sandbox = await Sandbox.open(t.path("box"), { write: true });
  const fs = confine(sandbox);
  for (const [name, call] of Object.entries(fs)) {
    // confine_exports.test.ts tries the rest of node:fs.
    if (typeof call !== "function" || !(name in nodeFs.promises) || name === "exists") continue;
    for (const way of ways) {
      for (const use of USES[name] ?? []) {
        assertEquals(await codeOf(use(fs, way)), "ENOTCAPABLE", `${name} ${way}`);
      }
      if (name in USES) continue;
      const refused = Promise.resolve(Reflect.apply(call, fs, [`${way}/file`, 0, 0]));
      assertEquals(await codeOf(refused), "ENOTSUP", name);
    }
  }
  assertUntouched();
});

test("no function of confine leads out while a directory is swapped for a link", async (t) => {
  const assertUntouched = plantOutside(t);
  plant(t.path("box"), { "real/": "", out: "-> ../outside" });
  await using sandbox = await Sandbox.open(t.path("box"), { write: true });
  const fs = confine(sandbox);
  await using real = await sandbox.sub("real", { write: true });
  const swapper = t.start(
    `
    console.log("swapping");
    const pause = new Int32Array(new SharedArrayBuffer(4));
    for (;;) {
      for (const name of ["real", "out"]) {
        // A recursive mkdir may have made the name while it was free.
        for (;;) {
          try {
            fs.renameSync("box/" + name, "box/at");
            break;
          } catch {
            fs.renameSync("box/at", "box/spare" + Math.random());
          }
        }
        Atomics.wait(pause, 0, 0, Math.random() * 0.5);
        fs.renameSync("box/at", "box/" + name);
      }
    }`,
    { limit: 120_000 },
  );
  await swapper.printed("swapping");
  const inner = confine(real);
  const seen = new Set<string>();
  for (let round = 0; round < ROUNDS; round++) {
    for (const [name, uses] of Object.entries(USES)) {
      for (const use of name in fs ? uses : []) {
        await Promise.allSettled([
          inner.writeFile("file", "inside"),
          inner.mkdir("empty"),
          inner.symlink("file", "link"),
          inner.rm("new", { recursive: true }),
          fs.writeFile("own", "own"),
          fs.unlink("hard"),
        ]);
        const result = await use(fs, "/at").then(
          (value) => (seen.add("ok"), `${value}`),
          ({ code }) => (seen.add(code), ""),
        );
        assert(
          !/ECRET|outside/.test(result) && result !== `${SECRET.length}`,
          `${name} saw outside`,
        );
      }
    }
    assertUntouched();
  }
  assert(seen.has("ok") && seen.has("ENOTCAPABLE"), `the race gave only ${[...seen]}`);
}, { limit: 120_000, ...posixOnly, ...quickOnBun });
