// Runs a short check on the oldest supported Deno, Bun and Node. It takes the options of npm test.
import { spawnSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import {
  cache,
  fail,
  findExecutable,
  installDependencies,
  installNode,
  npmInstall,
} from "./runtimes.mjs";
import { findTestFiles, parseOptions, runFiles, summarize } from "./suite.mjs";

/** The README names these too. */
const oldest = { deno: "2.8.3", bun: "1.4.0" };

const OLDEST_NODE = "22.18.0";

/** That Node has no FFI, so it runs the tests of files. */
const forNode = findTestFiles([
  ...["counts", "cursors", "position_handle"].map((name) => `handle/${name}`),
  ...["read_file", "write_file", "copy_file", "call_order", "options"].map((name) =>
    `files/${name}`
  ),
  "node_fs/whole_files",
]);

/** What runs when no file is named: the parts that lean most on the runtime. */
const shortCheck = [
  ...["adopt", "counts", "cursors", "queue", "without_ffi"].map((name) => `handle/${name}`),
  "engine/close",
  "handle/batches",
  "handle/streams/interop",
  "files/read_file",
  "runtime/flags",
];

const folder = join(cache, `deno-${oldest.deno}-bun-${oldest.bun}`);

function isInstalled(name) {
  const path = findExecutable(folder, name);
  if (!path) return false;
  const { stdout } = spawnSync(path, ["--version"], { encoding: "utf8" });
  return stdout?.match(/\d+\.\d+\.\d+/)?.[0] === oldest[name];
}

function install() {
  console.error(`Installing Deno ${oldest.deno} and Bun ${oldest.bun} in ${folder}`);
  mkdirSync(folder, { recursive: true });
  const manifest = { private: true, dependencies: oldest };
  writeFileSync(join(folder, "package.json"), JSON.stringify(manifest));
  npmInstall(folder, "install", "--prefix=.");
  const missing = Object.keys(oldest).find((name) => !isInstalled(name));
  if (missing) fail(`Could not install ${missing} ${oldest[missing]}. Delete ${folder} to retry.`);
}

const options = { ...parseOptions(process.argv.slice(2), shortCheck), share: true };
installDependencies();
if (!Object.keys(oldest).every(isInstalled)) install();
console.log(`Testing on Deno ${oldest.deno} and Bun ${oldest.bun}`);
const paths = { deno: findExecutable(folder, "deno"), bun: findExecutable(folder, "bun") };
const env = {
  ...process.env,
  OVERLAPPED_DENO: paths.deno,
  OVERLAPPED_BUN: paths.bun,
  DENO_NO_UPDATE_CHECK: "1",
};
const commands = { deno: [paths.deno], bun: [paths.bun] };
const results = [await runFiles(options, commands, env)];

console.log(`Testing on Node ${OLDEST_NODE}`);
const preload = new URL("../tests/support/old_node.mjs", import.meta.url);
const nodeOptions = `--import=${preload} --disable-warning=ExperimentalWarning`;
const files = options.named ? options.files : forNode;
results.push(
  await runFiles(
    { ...options, files, backend: "threads" },
    { node: [installNode(OLDEST_NODE)] },
    { ...env, NODE_OPTIONS: nodeOptions },
  ),
);
process.exitCode = summarize(results);
