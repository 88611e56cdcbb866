// node:fs and the library make the same calls on the same tree, under the same --permission flags.
import { assert, assertEquals } from "@std/assert";
import { mkdirSync, rmSync } from "node:fs";
import { plant, survey } from "../sandbox/tree.ts";
import { specifier, startScript } from "../support/child.ts";
import { root } from "../support/command.ts";
import { type Scratch, test } from "../support/harness.ts";
import { isLinux, isNode, onlyIf } from "../support/platform.ts";
import { TREE } from "./verdicts.ts";

const options = onlyIf(isNode && isLinux, "it needs Node's permission flags, on Linux");

const QUICK_CASE = [["allowed"], ["other"]];

/** What may be read, and what may be written. */
const CASES = [
  [[], []],
  [["*"], []],
  [[], ["*"]],
  [["*"], ["*"]],
  [["allowed"], ["allowed"]],
  QUICK_CASE,
  [["allowed/file", "/dev", "/proc"], ["allowed/new"]],
  [["allowed/to-other"], ["other/to-allowed"]],
  [["allow*"], ["allowed/secret*"]],
];

async function run(t: Scratch, [read, write]: string[][], side: string, extra: string[]) {
  const top = t.path("tree");
  mkdirSync(top);
  plant(top, TREE);
  const grants = (kind: string, paths: string[]) =>
    paths.map((path) => `--allow-fs-${kind}=${/^[*/]/.test(path) ? path : `${top}/${path}`}`);
  const nodeFlags = ["--permission", ...grants("read", [root, ...read]), ...grants("write", write)];
  const source = `
    import { probe } from ${specifier("../../mod.ts")};
    import { verdicts } from ${specifier("../runtime/verdicts.ts")};
    console.log(JSON.stringify([probe().selected, await verdicts("${side}")]));`;
  const child = startScript(top, source, { nodeFlags: [...nodeFlags, ...extra] });
  const [backend, log] = JSON.parse(await child.succeeded());
  assertEquals(backend === "threads", !extra.includes("--allow-ffi"));
  const tree = Object.entries(survey(top)).filter(([name]) => !name.endsWith(".mjs"));
  rmSync(top, { recursive: true });
  return { log: log as string[], tree };
}

for (const each of CASES) {
  test(
    `the verdicts are those of node:fs, reading [${each[0]}] and writing [${each[1]}]`,
    async (t) => {
      const node = await run(t, each, "node", []);
      assert(node.log.length > 500);
      for (const extra of [[], ["--allow-ffi"]]) {
        const library = await run(t, each, "library", extra);
        assertEquals(library.log.filter((line, index) => line !== node.log[index]), [], `${extra}`);
        assertEquals(library.tree, node.tree);
      }
    },
    { ...options, slow: each !== QUICK_CASE },
  );
}

for (const worker of [[], ["--allow-worker"]]) {
  test(`files, syncs and pipes work under --permission ${worker}`, async (t) => {
    const reads = [root, t.dir].map((path) => `--allow-fs-read=${path}`);
    await t.run(
      `
      for (const backend of ["io_uring", "threads"]) {
        await using engine = new io.Engine({ backend });
        await io.writeFile("file", pattern(2 * MiB), { atomic: true, engine });
        assertBytes(await io.readFile("file", { engine }), pattern(2 * MiB));
        const { reader } = io.pipe({ engine });
        await rejectsWith(reader.read(new Uint8Array(1), { timeout: 20 }), "ETIMEDOUT");
        assert.throws(() => io.listenPipe("socket", { engine }), { code: "ERR_ACCESS_DENIED" });
      }`,
      {
        nodeFlags: [
          "--permission",
          "--allow-ffi",
          ...reads,
          `--allow-fs-write=${t.dir}`,
          ...worker,
        ],
      },
    );
  }, options);
}
