import { assert, assertEquals } from "@std/assert";
import { join } from "@std/path";
import { readFileSync } from "node:fs";
import { root } from "../support/command.ts";
import { test } from "../support/harness.ts";

const read = (path: string) => readFileSync(join(root, path), "utf8");

test("every test that the guarantees cite exists", () => {
  const cited = [...read("docs/guarantees.md").matchAll(/\| `([a-z_/]+)`: (.+?) +\|$/gm)];
  assert(cited.length > 30);
  const missing = cited.filter(([, file, name]) => !read(`tests/${file}.test.ts`).includes(name));
  assertEquals(missing.map(([row]) => row), []);
});
