import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Scratch } from "../support/harness.ts";

/** What this process has built, by its source and flags. */
const built = new Map<string, Uint8Array>();

/** Builds NAME.c of this folder into the test's folder, and gives the program's path. */
export function compile({ path }: Pick<Scratch, "path">, name: string, ...flags: string[]): string {
  const source = fileURLToPath(new URL(`${name}.c`, import.meta.url));
  const key = [source, ...flags].join(" ");
  if (built.has(key)) writeFileSync(path(name), built.get(key)!, { mode: 0o755 });
  else {
    execFileSync("cc", [source, "-o", path(name), ...flags]);
    built.set(key, readFileSync(path(name)));
  }
  return path(name);
}
