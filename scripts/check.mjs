// Checks the format, the lint rules, the types of the source, and the JSDoc of every entry.
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { installDependencies, root, runtimePath } from "./runtimes.mjs";

installDependencies();
const entries = Object.values(JSON.parse(readFileSync(join(root, "deno.json"), "utf8")).exports);

for (
  const args of [["fmt", "--check"], ["lint"], ["check", ...entries], ["doc", "--lint", ...entries]]
) {
  const { status } = spawnSync(runtimePath("deno"), args, { cwd: root, stdio: "inherit" });
  if (status !== 0) process.exitCode = 1;
}
