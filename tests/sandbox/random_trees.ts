// Random calls on random trees. It runs in a child process, and the same seed gives the same calls.
import assert from "node:assert/strict";
import fs from "node:fs";
import { join } from "node:path";
import { Sandbox } from "../../mod.ts";
import { CALLS, outcome } from "./calls.ts";
import { plant, survey } from "./tree.ts";

const NAMES = ["a", "b", "c"];
/** No path or link climbs more than this, and the box lies deep, so even an escape meets only decoys. */
const MOST_UPS = 2;
const ABOVE = "a/".repeat(12);
const CALLS_PER_TREE = 40;

function generator(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  const below = (limit: number) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 8) % limit;
  };
  const pick = <Item>(items: Item[]) => items[below(items.length)];
  const path = (absolute: string) => {
    const choices = [...NAMES, ...NAMES, ...NAMES, "..", "..", ".", "", "box"];
    let ups = 0;
    const names = Array.from({ length: 1 + below(pick([2, 4])) }, () => pick(choices))
      .map((name) => name === ".." && ++ups > MOST_UPS ? "a" : name);
    return `${below(15) === 0 ? `${absolute}/` : ""}${names[0] || "."}` +
      names.slice(1).map((name) => `/${name}`).join("");
  };
  return { below, pick, path };
}

async function tryTree(top: string, seed: number): Promise<string[]> {
  const { below, pick, path } = generator(seed);
  const near = join(top, ABOVE);
  const box = join(near, "box");
  const entries: Record<string, string> = {};
  const fill = (prefix: string, depth: number) => {
    for (const name of NAMES) {
      const kind = below(10) + depth;
      if (kind < 4 && depth < 3) {
        entries[`${prefix}${name}/`] = "";
        fill(`${prefix}${name}/`, depth + 1);
      } else if (kind < 7) entries[prefix + name] = `-> ${path(near)}`;
      else if (kind < 10) entries[prefix + name] = `inside ${prefix}${name}`;
    }
  };
  fill("", 0);
  plant(near, { "box/": "", "a/a": "decoy", "b": "decoy", "../b/a": "decoy", "../c": "decoy" });
  plant(box, entries);

  const outside = () =>
    Object.entries(survey(top)).filter(([name]) => !name.startsWith(`${ABOVE}box/`));
  const decoys = outside();
  const log = [];
  await using sandbox = await Sandbox.open(box, { write: true });
  for (let count = 0, before = survey(box); count < CALLS_PER_TREE; count++) {
    const [name, where] = [pick(Object.keys(CALLS)), path(near)];
    const result = await outcome(CALLS[name](sandbox, where));
    const line = `seed ${seed}: ${name} ${where}: ${result}`.replaceAll(top, "");
    const after = survey(box);
    assert.ok(!result.includes("decoy") && result !== `ok ${"decoy".length}`, line);
    if (!result.startsWith("ok")) assert.deepEqual(after, before, `${line}, yet the tree changed`);
    // The OS, with no Sandbox in the way, must take the path to the same file.
    if (name === "readFile" && result.startsWith("ok")) {
      assert.equal(result, `ok ${fs.readFileSync(`${box}/${where}`, "utf8")}`, line);
    }
    before = after;
    log.push(line);
  }
  assert.deepEqual(outside(), decoys, `seed ${seed} changed something outside`);
  return [...log, `seed ${seed}: ${JSON.stringify(survey(box))}`.replaceAll(top, "")];
}

/** Writes what each call gave, and how each tree ended, to a JSON file beside `top`. */
export async function tryTrees(top: string, firstSeed: number, count: number): Promise<void> {
  const log = [];
  for (let seed = firstSeed; seed < firstSeed + count; seed++) {
    log.push(...await tryTree(top, seed));
    fs.rmSync(top, { recursive: true });
  }
  fs.writeFileSync(`${top}.json`, JSON.stringify(log));
}
