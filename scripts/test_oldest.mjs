// Runs a short check on the oldest supported Deno and Bun. It takes the options of npm test.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fail, installDependencies } from "./runtimes.mjs";
import { parseOptions, runSuite } from "./suite.mjs";

/** The README names these too. */
const oldest = { deno: "2.8.3", bun: "1.4.0" };

/** What runs when no file is named: the parts that lean most on the runtime. */
const shortCheck = [
  ...["adopt", "batches", "close", "counts", "cursors", "queue", "without_ffi"].map((n) =>
    `conformance/${n}`
  ),
  "streams/interop",
  "files/read_file",
  "permissions/flags",
];

const windows = process.platform === "win32";
const cache = process.env.XDG_CACHE_HOME || join(homedir(), ".cache");
const folder = join(cache, "overlapped-io", `deno-${oldest.deno}-bun-${oldest.bun}`);
const paths = {
  deno: join(folder, "node_modules", "deno", windows ? "deno.exe" : "deno"),
  bun: join(folder, "node_modules", "bun", "bin", "bun.exe"),
};

function isInstalled(name) {
  if (!existsSync(paths[name])) return false;
  const { stdout } = spawnSync(paths[name], ["--version"], { encoding: "utf8" });
  return stdout?.match(/\d+\.\d+\.\d+/)?.[0] === oldest[name];
}

function install() {
  console.error(`Installing Deno ${oldest.deno} and Bun ${oldest.bun} in ${folder}`);
  mkdirSync(folder, { recursive: true });
  const manifest = { private: true, dependencies: oldest };
  writeFileSync(join(folder, "package.json"), JSON.stringify(manifest));
  // npm is a .cmd file on Windows, which only a shell can start. Stdout is kept for results.
  spawnSync("npm", ["install", "--prefix=.", "--no-audit", "--no-fund"], {
    cwd: folder,
    shell: windows,
    stdio: ["ignore", 2, 2],
  });
  const missing = Object.keys(oldest).find((name) => !isInstalled(name));
  if (missing) fail(`Could not install ${missing} ${oldest[missing]}. Delete ${folder} to retry.`);
}

const options = parseOptions(process.argv.slice(2), shortCheck);
installDependencies();
if (!Object.keys(oldest).every(isInstalled)) install();
console.log(`Testing on Deno ${oldest.deno} and Bun ${oldest.bun}`);
const env = {
  ...process.env,
  OVERLAPPED_DENO: paths.deno,
  OVERLAPPED_BUN: paths.bun,
  DENO_NO_UPDATE_CHECK: "1",
};
process.exitCode = await runSuite(options, { deno: [paths.deno], bun: [paths.bun] }, env);
