// SANDBOX_SEED and SANDBOX_TREES choose other trees, or more. A failure names its seed.
import { assertEquals } from "@std/assert";
import process from "node:process";
import { specifier } from "../support/child.ts";
import { text } from "../support/data.ts";
import { describe, test } from "../support/harness.ts";
import { quickOnBun, scale, scaled } from "../support/parts.ts";
import { isDeno, linuxOnly } from "../support/platform.ts";
import { CALLS } from "./calls.ts";
import { IMPORTS, WITHOUT_FFI } from "./resolvers.ts";

const SEED = Number(process.env.SANDBOX_SEED ?? 1);
const TREES = Number(process.env.SANDBOX_TREES ?? scale(2, 25));
const limit = 60_000 + TREES * 5000;

describe("random paths in random trees", () => {
  test(
    "every resolver agrees with the kernel's, and nothing outside is touched",
    async (scratch) => {
      const logOf = async (name: string, before: string, options = {}): Promise<string[]> => {
        await scratch.run(
          `${IMPORTS}
        import { tryTrees } from ${specifier("../sandbox/random_trees.ts")};
        ${before}
        await tryTrees(${JSON.stringify(scratch.path(name))}, ${SEED}, ${TREES});`,
          { limit, ...options },
        );
        return JSON.parse(text(scratch.content(`${name}.json`)));
      };
      const [kernel, ...others] = await Promise.all([
        logOf("kernel", ""),
        logOf("walk", `refuseSyscalls(["openat2"], "ENOSYS");`),
        ...isDeno ? [logOf("without_ffi", "", WITHOUT_FFI)] : [],
      ]);
      for (const other of others) kernel.forEach((line, index) => assertEquals(other[index], line));
      if (TREES < 25) return; // Too few for every call to give every result.
      const missing = [];
      for (const name of [...Object.keys(CALLS), "rename", "link", "symlink", "copyFile"]) {
        for (const result of ["ok", "ENOTCAPABLE", "ENOENT"]) {
          // It takes a dangling link on the way, which few trees have.
          if (name === "mkdirRecursive" && result === "ENOENT") continue;
          const wanted = new RegExp(`: ${name} .*: ${result}`);
          if (!kernel.some((line) => wanted.test(line))) missing.push(`${name} ${result}`);
        }
      }
      assertEquals(missing, [], "results that no call gave");
    },
    { ...linuxOnly, limit, ...scaled, ...quickOnBun },
  );
});
