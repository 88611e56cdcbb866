// Starts programs with the register entry, and says where it can work.
import { release } from "node:os";
import { fileURLToPath } from "node:url";
import { specifier } from "../support/child.ts";
import type { ScriptOptions } from "../support/child.ts";
import type { Scratch } from "../support/harness.ts";
import { filesOn, isLinux, isNode, onlyIf } from "../support/platform.ts";
import { hasFfi } from "../support/without_ffi.ts";

export const ENTRY = fileURLToPath(new URL("../../register.ts", import.meta.url));

export const preloading = (entry = ENTRY) => [isNode ? "--import" : "--preload", entry];

const hasResolveCached = release().localeCompare("5.12", "en", { numeric: true }) >= 0;

export const answersHere = onlyIf(
  isLinux && hasFfi && hasResolveCached && filesOn("ext4"),
  "needs FFI, Linux 5.12 and files on ext4",
);

/** Runs a script after `before` and then the entry, with the file "file" in its folder. */
export function runRegistered(
  t: Scratch,
  source: string,
  { before = "", ...options }: ScriptOptions & { before?: string } = {},
): Promise<void> {
  t.create("Bacon");
  // An import of node:fs would come before the entry has run.
  return t.run(
    `import assert from "node:assert/strict";
    import process from "node:process";
    import { isAnsweredAtOnce } from ${specifier("../register/turns.mjs")};
    const fs = process.getBuiltinModule("node:fs"), { promises } = fs;
    const { promisify } = process.getBuiltinModule("node:util");
    ${before}
    await import(${specifier("../../register.ts")});
    ${source}`,
    { bare: true, ...options },
  );
}
