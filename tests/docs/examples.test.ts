// Every `ts` block is a whole program: it is type-checked, and run in an empty folder with an empty
// stdin. Words after `ts` on its fence change that:
//   ignore                  a fragment, neither checked nor run
//   no-run                  only type-checked
//   linux, posix, windows   run only on such a system
//   deno, bun               run only on that runtime. A `bun` block is not type-checked
import { assert, assertEquals } from "@std/assert";
import { mkdirSync } from "node:fs";
import process from "node:process";
import { command } from "../support/command.ts";
import { test } from "../support/harness.ts";
import { quickOnBun, slow } from "../support/parts.ts";
import { isBun, isDeno, isLinux, isWindows, onlyIf, runWords } from "../support/platform.ts";
import { allBlocks, type Block, blocksIn } from "./blocks.ts";

const runsHere: Record<string, boolean> = {
  ignore: false,
  "no-run": false,
  linux: isLinux,
  posix: !isWindows,
  windows: isWindows,
  deno: isDeno,
  bun: isBun,
};

const ENTRIES: Record<string, string> = {
  "@overlapped/io": "../../mod.ts",
  "@overlapped/io/fs": "../../fs.ts",
};

/** Points the imports at the checkout, since the program runs outside it. */
function programOf({ code }: Block): string {
  const located = code.replace(/(?<=\bfrom ")(?!node:|bun\b|\.)[^"]+(?=";)/g, (name) => {
    return import.meta.resolve(ENTRIES[name] ?? name);
  });
  return `${located}\nexport {};\n`;
}

const blocks = allBlocks();

test("blocks are found in JSDoc and in Markdown", () => {
  const markdown = "```sh\nls\n```\n\n  ```ts no-run linux\n  a;\n  ```";
  assertEquals(blocksIn("a.md", markdown), [
    { place: "a.md:5", tags: ["no-run", "linux"], code: "  a;" },
  ]);
  assertEquals(blocksIn("a.ts", "/**\n * ```ts\n * a;\n *\n *   b;\n * ```\n */"), [
    { place: "a.ts:2", tags: [], code: "a;\n\n  b;" },
  ]);
  for (const file of ["mod.ts", "src/", "README.md"]) {
    assert(blocks.some(({ place }) => place.startsWith(file)), `${file} has no example`);
  }
  assertEquals(blocks.filter(({ tags }) => tags.some((tag) => !(tag in runsHere))), []);
});

test("the examples pass the type checker", async (t) => {
  const files = blocks
    .filter(({ tags }) => !tags.includes("ignore") && !tags.includes("bun"))
    .map((block) => t.create(programOf(block), `${block.place.replace(/\W/g, "_")}.ts`));
  await command([process.execPath, "check", "--no-config", ...files], { cwd: t.dir });
}, { limit: 120_000, ...onlyIf(isDeno, "only Deno has a type checker"), ...slow });

for (const block of blocks) {
  if (block.tags.includes("ignore") || block.tags.includes("no-run")) continue;
  test(`the example at ${block.place} runs`, async (t) => {
    const cwd = t.path("empty");
    mkdirSync(cwd);
    const program = t.create(programOf(block), "example.mts");
    await command([...runWords(), program], { cwd, limit: 45_000 });
  }, {
    ...onlyIf(block.tags.every((tag) => runsHere[tag]), `it is for ${block.tags.join(", ")}`),
    ...!block.tags.includes("deno") && !block.place.startsWith("README") && quickOnBun,
  });
}
