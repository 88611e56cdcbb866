import { assert, assertEquals } from "@std/assert";
import nodeFs from "node:fs";
import { pipeline } from "node:stream/promises";
import { confine, type ConfinedFs } from "../../fs.ts";
import { Sandbox } from "../../mod.ts";
import { fingerprint, plant } from "../sandbox/tree.ts";
import { test } from "../support/harness.ts";
import { quickOnBun, scale, scaled } from "../support/parts.ts";
import { isWindows, posixOnly } from "../support/platform.ts";
import { Random } from "../support/random.ts";
import { fails } from "./failures.ts";
import { FORMS, inForm } from "./forms.ts";

/** Each gets a directory that holds `file`, `link`, `full/file` and `empty/`. The Sandbox has its own `own`. */
type Use = (fs: ConfinedFs, directory: string) => Promise<unknown>;

const USES: Record<string, Use[]> = {
  access: [(fs, at) => fs.access(`${at}/file`, 6)],
  appendFile: [(fs, at) => fs.appendFile(`${at}/file`, "x")],
  chmod: [(fs, at) => fs.chmod(`${at}/file`, 0o700)],
  chown: [(fs, at) => fs.chown(`${at}/file`, -1, -1)],
  copyFile: [
    (fs, at) => fs.copyFile(`${at}/file`, "copy").then(() => fs.readFile("copy", "utf8")),
    (fs, at) => fs.copyFile("own", `${at}/file`),
    (fs, at) => fs.copyFile("own", `${at}/new`, fs.constants.COPYFILE_EXCL),
  ],
  cp: [
    (fs, at) => fs.cp(`${at}/file`, "copy").then(() => fs.readFile("copy", "utf8")),
    (fs, at) => fs.cp("own", `${at}/file`),
    async (fs, at) => {
      await fs.rm("tree", { recursive: true, force: true });
      await fs.cp(`${at}/full`, "tree", { recursive: true });
      return await fs.readFile("tree/file", "utf8");
    },
  ],
  createReadStream: [(fs, at) => Array.fromAsync(fs.createReadStream(`${at}/file`))],
  createWriteStream: [(fs, at) => pipeline(["x"], fs.createWriteStream(`${at}/file`))],
  lchmod: [(fs, at) => fs.lchmod(`${at}/file`, 0o700)],
  lchown: [(fs, at) => fs.lchown(`${at}/file`, -1, -1)],
  lutimes: [(fs, at) => fs.lutimes(`${at}/file`, 1, 2)],
  mkstemp: [async (fs, at) => {
    const { handle, fd } = await Reflect.get(fs, "mkstemp")(`${at}/new`);
    await (handle ? handle.close() : fs.closeSync(fd));
  }],
  openAsBlob: [async (fs, at) => (await fs.openAsBlob(`${at}/file`)).text()],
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
  }, async (fs, at) => {
    await using file = await fs.open(`${at}/file`, "r");
    await Promise.allSettled([file.chmod(0o700), file.utimes(1, 2), file.truncate(1)]);
    return await file.readFile("utf8");
  }, async (fs, at) => {
    const { O_APPEND, O_CREAT, O_RDWR, O_TRUNC } = fs.constants;
    await using _file = await fs.open(`${at}/file`, O_RDWR | O_CREAT | O_TRUNC | O_APPEND);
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
/** Bun has these among its promises. `exists` gives no error. */
const TAKE_NO_PATH = /^(f[a-z]+|close|readv?|writev?|exists)$/;
const ROUNDS = 15;

/** Fills a directory for the uses. It gives a function that asserts that nothing there has changed. */
function plantGuarded(directory: string, content = SECRET): () => void {
  plant(directory, {
    file: content,
    "full/file": content,
    [content.slice(0, 6)]: "",
    "empty/": "",
    ...isWindows ? {} : { link: `-> ${content.slice(0, 6)}` },
  });
  const before = fingerprint(directory);
  return () => assertEquals(fingerprint(directory), before);
}

const codeOf = (call: Promise<unknown>) => call.then(() => "ok", (error) => error.code);

/** Makes a use, asserts that it saw no secret, and gives how it ended. */
async function attempt(name: string, use: Promise<unknown>): Promise<string> {
  const result = await use.then(String, () => "");
  assert(!/ECRET|outside/.test(result) && result !== `${SECRET.length}`, `${name} saw a secret`);
  return await codeOf(use);
}

const everyUse = Object.entries(USES).flatMap(([name, uses]) => uses.map((use) => ({ name, use })));

test("no function of confine takes a path that leads out", async (t) => {
  const assertUntouched = plantGuarded(t.path("outside"));
  plant(t.path("box"), { own: "own" });
  const ways = ["../outside", "/../outside"];
  if (!isWindows) {
    plant(t.path("box"), { relative: "-> ../outside", absolute: `-> ${t.path("outside")}` });
    ways.push("relative", "/absolute");
  }
  await using sandbox = await Sandbox.open(t.path("box"), { write: true });
  // confine_exports.test.ts tries the rest of node:fs.
  assertEquals(
    Object.keys(nodeFs.promises).filter((name) => !(name in USES || TAKE_NO_PATH.test(name)))
      .sort(),
    ["constants", "glob", "statfs", "watch"],
  );
  for (const form of FORMS) {
    const fs = inForm(confine(sandbox), form);
    for (const { name, use } of everyUse) {
      for (const way of ways) {
        assertEquals(await codeOf(use(fs, way)), "ENOTCAPABLE", `${form} ${name} ${way}`);
      }
    }
  }
  assertUntouched();
});

test(
  "under random rules no function of confine reads a denied byte or changes a read-only entry",
  async (t) => {
    const seen = new Set<string>();
    for (let seed = 1; seed <= scale(2, 12); seed++) {
      const random = new Random(seed);
      const box = t.path(`box${seed}`);
      const [denied, fixed] = [random.pick([".env", "a.pem", "é"]), random.pick([".git", "Lock"])];
      const ruleFor = (name: string) =>
        random.pick([name, name.toUpperCase(), name.normalize("NFD"), `${name}*`, `*${name}`]);
      const above = random.pick(["", "deep/er/"]);
      const checks = [
        plantGuarded(`${box}/${above}${denied}`),
        plantGuarded(`${box}/${above}${fixed}`, "PUBLIC"),
      ];
      plant(box, { "plain/": "" });
      const waysTo = (name: string, link: string) => {
        if (!isWindows) plant(box, { [link]: `-> ${above}${name}` });
        const path = above + name;
        return [path, `/plain/../${path}`, `${path}/empty/..`, ...isWindows ? [] : [link]];
      };
      const ways = [waysTo(denied, "one"), waysTo(fixed, "two")];
      const policy = { write: true, deny: [ruleFor(denied)], readOnly: [ruleFor(fixed)] };
      await using sandbox = await Sandbox.open(box, policy);
      for (const { name, use } of everyUse) {
        const fs = inForm(confine(sandbox), random.pick(FORMS));
        await Promise.all([fs.writeFile("own", "own"), fs.rm("hard", { force: true })]);
        const [toDenied, toFixed] = ways.map((each) => random.pick(each));
        assertEquals(
          await attempt(name, use(fs, toDenied)),
          "ENOTCAPABLE",
          `${seed} ${name} ${toDenied}`,
        );
        seen.add(await attempt(name, use(fs, toFixed)));
      }
      const fs = inForm(confine(sandbox), random.pick(FORMS));
      await attempt("readdir", fs.readdir("/", { recursive: true }));
      if (above) {
        await fails(fs.cp("deep", "twin", { recursive: true }), "ENOTCAPABLE");
        await fails(fs.rm("deep", { recursive: true }), "ENOTCAPABLE");
      }
      for (const check of checks) check();
    }
    assertEquals([...seen].filter((code) => code === "ok" || code === "ENOTCAPABLE").length, 2);
  },
  { limit: 120_000, ...scaled },
);

test(
  "no function of confine leads out, or past a rule, while a directory is swapped for a link",
  async (t) => {
    const checks = [
      plantGuarded(t.path("outside")),
      plantGuarded(t.path("box/.env")),
      plantGuarded(t.path("box/.git"), "PUBLIC"),
    ];
    plant(t.path("box"), {
      "real/": "",
      out: "-> ../outside",
      denied: "-> .env",
      fixed: "-> .git",
    });
    const policy = { write: true, deny: [".env"], readOnly: [".git"] };
    await using sandbox = await Sandbox.open(t.path("box"), policy);
    await using real = await sandbox.sub("real", { write: true });
    const swapper = t.start(
      `
    console.log("swapping");
    const pause = new Int32Array(new SharedArrayBuffer(4));
    for (;;) {
      for (const name of ["real", "out", "real", "denied", "real", "fixed"]) {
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
      const fs = inForm(confine(sandbox), FORMS[round % FORMS.length]);
      for (const { name, use } of everyUse) {
        await Promise.allSettled([
          inner.writeFile("file", "inside"),
          inner.mkdir("empty"),
          inner.mkdir("full"),
          inner.symlink("file", "link"),
          inner.rm("new", { recursive: true }),
        ]);
        await Promise.allSettled([fs.writeFile("own", "own"), fs.unlink("hard")]);
        seen.add(await attempt(name, use(fs, "/at")));
      }
      for (const check of checks) check();
    }
    assert(seen.has("ok") && seen.has("ENOTCAPABLE"), `the race gave only ${[...seen]}`);
  },
  { limit: 120_000, ...posixOnly, ...quickOnBun },
);
