// Random calls under random rules. It runs in a child process, and the same seed gives the same calls.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { join } from "node:path";
import { Sandbox } from "../../mod.ts";
import { Random } from "../support/random.ts";
import { blocking, EVERY_CALL as CALLS, outcome, SECRET, SPARE } from "./calls.ts";
import { plant, survey } from "./tree.ts";

const NAMES = ["a", "b", "c", "d", "e"];

/** The content, the mode and the time of everything at or beneath these names. A rename above may move it. */
function stateOf(top: string, names: string[]): string[] {
  return Object.entries(survey(top)).flatMap(([path, content]) => {
    const parts = path.split("/");
    const first = parts.findIndex((part) => names.includes(part));
    if (first < 0) return [];
    const { mode, mtimeMs, nlink, ino } = fs.lstatSync(join(top, path));
    return [`${parts.slice(first).join("/")} ${content} ${mode} ${mtimeMs} ${nlink} ${ino}`];
  }).sort();
}

const secretsIn = (top: string) =>
  Object.values(survey(top)).filter((content) => content === SECRET).length;

export async function tryRules(top: string, trees: number): Promise<void> {
  const results = new Set<string>();
  for (let seed = 1; seed <= trees; seed++) {
    const random = new Random(seed);
    const denied = random.pick(NAMES);
    const readOnly = random.pick(NAMES.filter((name) => name !== denied));
    const path = () =>
      Array.from({ length: random.between(1, 3) }, () => random.pick([...NAMES, "..", "."])).join(
        "/",
      );
    const entries: Record<string, string> = { [SPARE]: "spare" };
    const fill = (prefix: string, depth: number) => {
      for (const name of NAMES) {
        const kind = random.between(0, 9) + 2 * depth;
        if (kind < 4) fill(`${prefix}${name}/`, depth + 1);
        if (kind < 4) entries[`${prefix}${name}/`] = "";
        else if (kind < 7) entries[prefix + name] = `-> ${path()}`;
        else if (kind < 11) {
          entries[prefix + name] = (prefix + name).includes(denied) ? SECRET : "plain text";
        }
      }
    };
    fill("", 0);
    plant(top, entries);
    const [before, secrets] = [stateOf(top, [denied, readOnly]), secretsIn(top)];
    await using sandbox = await Sandbox.open(top, {
      write: true,
      deny: [denied.toUpperCase()],
      readOnly: [readOnly],
    });
    for (let count = 0; count < 150; count++) {
      const [name, where] = [
        random.pick(Object.keys(CALLS)),
        random.chance(0.5) ? path() : random.pick(Object.keys(entries)),
      ];
      const result = await outcome(
        CALLS[name](random.chance(0.5) ? sandbox : blocking(sandbox), where),
      );
      const line = `seed ${seed}: ${name} ${where}: ${result}`;
      results.add(result.split(" ")[0]);
      assert.ok(!result.includes("secret") && result !== `ok ${SECRET.length}`, line);
      if (name === "readDir" || name === "walk") {
        assert.doesNotMatch(result, new RegExp(`\\b${denied}\\b`), line);
      }
      assert.deepEqual(stateOf(top, [denied, readOnly]), before, line);
      assert.equal(secretsIn(top), secrets, line);
    }
    fs.rmSync(top, { recursive: true });
  }
  assert.ok(results.has("ok") && results.has("ENOTCAPABLE"));
}

/** While the calls run, `swap` is in turn a directory, and a link to what is denied, read-only or outside. */
export async function raceRules(top: string): Promise<void> {
  plant(top, {
    "outside/file": SECRET,
    "box/.env/file": SECRET,
    "box/.git/file": "kept",
    "box/in/": "",
  });
  const [box, outside] = [join(top, "box"), join(top, "outside")];
  const before = [stateOf(box, [".env", ".git"]), survey(outside)];
  const script = `while :; do for to in ../.env ../.git ../../outside; do
    mkdir -p real; echo plain text > real/file; mv -T real swap; mv -T swap real; ln -sT $to swap; rm -f swap; done; done`;
  const racer = spawn("bash", ["-c", script.replaceAll("swap", "in/swap")], {
    cwd: box,
    stdio: "ignore",
  });
  await using sandbox = await Sandbox.open(box, {
    write: true,
    deny: [".env"],
    readOnly: [".git"],
  });
  const results = new Set<string>();
  try {
    for (let round = 0; round < 40 || !results.has("ENOTCAPABLE"); round++) {
      for (const [name, call] of Object.entries(CALLS)) {
        fs.writeFileSync(join(box, SPARE), "spare");
        const path = ["walk", "copyTree", "removeRecursive"].includes(name) ? "in" : "in/swap/file";
        const result = await outcome(call(round % 2 ? sandbox : blocking(sandbox), path));
        results.add(result);
        assert.ok(
          !result.includes("secret") && result !== `ok ${SECRET.length}`,
          `${name}: ${result}`,
        );
        for (const made of ["copy", "copied", "moved", "linked"]) {
          const copy = join(box, made);
          const stats = fs.lstatSync(copy, { throwIfNoEntry: false });
          if (stats?.isFile()) assert.notEqual(fs.readFileSync(copy, "utf8"), SECRET, name);
          if (stats?.isDirectory()) assert.equal(secretsIn(copy), 0, name);
          if (stats) fs.rmSync(copy, { recursive: true });
        }
        fs.mkdirSync(join(box, "in"), { recursive: true });
      }
    }
  } finally {
    racer.kill("SIGKILL");
    await once(racer, "exit");
  }
  fs.rmSync(join(box, "in"), { recursive: true, force: true });
  assert.deepEqual([stateOf(box, [".env", ".git"]), survey(outside)], before);
}
