// Runs the suite on Deno with its own coverage tool, and reports on src/. Arguments go to the suite.
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { root, runtimePath } from "./runtimes.mjs";

const deno = runtimePath("deno");
const profiles = mkdtempSync(join(tmpdir(), "overlapped-coverage-"));
const run = (program, args, options) =>
  spawnSync(program, args, { cwd: root, stdio: "inherit", ...options });

// The variable also reaches the programs that the tests start.
const { status } = run(
  process.execPath,
  ["scripts/test.mjs", "--all", "--runtime=deno", ...process.argv.slice(2)],
  { env: { ...process.env, DENO_COVERAGE_DIR: profiles } },
);
const report = (...flags) => ["coverage", `--include=${join(root, "src")}`, ...flags, profiles];
run(deno, report());
const lines = run(deno, report("--detailed"), {
  stdio: ["ignore", "pipe", "inherit"],
  env: { ...process.env, NO_COLOR: "1" },
  maxBuffer: 2 ** 28,
});
writeFileSync(join(root, "coverage.txt"), lines.stdout);
console.log(
  "The lines that never ran are in coverage.txt. Those for other systems are among them.",
);
rmSync(profiles, { recursive: true, force: true });
process.exitCode = status ?? 1;
