// Runs the suite on other C libraries and file systems. It takes the options of npm test.
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { inGvisor } from "./containers.mjs";
import { bunOnMusl, runtimesOnOldGlibc } from "./libcs.mjs";
import { environmentWithRuntimes, fail, installDependencies, runtimePath } from "./runtimes.mjs";
import { run } from "./setup.mjs";
import { conformance, findTestFiles, parseOptions, runFiles, summarize } from "./suite.mjs";

/** The words that start a program after `script`, in a mount namespace that ends with it. */
function after(script, argument) {
  const asRoot = process.getuid() === 0 ? [] : ["--user", "--map-root-user"];
  const shell = ["sh", "-ec", `${script}; shift; exec "$@"`, "sh", argument];
  const prefix = ["unshare", ...asRoot, "--mount", ...shell];
  run(prefix[0], [...prefix.slice(1), "true"]); // One clear message, instead of one for each file.
  return prefix;
}

/** Each test file gets a new file system as its temporary folder. */
function withFilesOn(name, mount) {
  const folder = mkdtempSync(join(tmpdir(), `overlapped-${name}-`));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  mkdirSync(join(folder, "tmp"));
  return {
    name,
    executables: { deno: runtimePath("deno"), bun: runtimePath("bun"), node: runtimePath("node") },
    prefix: after(mount, folder),
    env: { TMPDIR: join(folder, "tmp") },
  };
}

const hosts = {
  musl: () => ({ name: "musl", executables: { bun: bunOnMusl() } }),
  "old-glibc"() {
    const { version, executables, librt } = runtimesOnOldGlibc();
    // The library may open librt by its full path, and must then find the one of the same glibc.
    const prefix = after('mount --bind "$1" /usr/lib/x86_64-linux-gnu/librt.so.1', librt);
    return { name: `glibc ${version}`, executables, prefix };
  },
  overlayfs: () =>
    withFilesOn(
      "overlayfs",
      `layers=$(mktemp -d "$1/XXXXXX"); mkdir "$layers/lower" "$layers/upper" "$layers/work"
      mount -t overlay -o "lowerdir=$layers/lower,upperdir=$layers/upper,workdir=$layers/work" \\
        overlay "$1/tmp"`,
    ),
  tmpfs: () => withFilesOn("tmpfs", 'mount -t tmpfs tmpfs "$1/tmp"'),
  gvisor() {
    const executables = Object.fromEntries(["deno", "bun", "node"].map((r) => [r, runtimePath(r)]));
    // In CI a back end that is not usable fails, and gVisor lacks some.
    const env = { CI: undefined };
    return { name: "gvisor", executables, env, execute: inGvisor(Object.values(executables)) };
  },
};

/** What runs when no file is named. */
const chosen = [...conformance, "tests/files/", "tests/sandbox/"];

/** What runs with --short: the parts that lean most on the C library, or on the file system. */
const forLibc = [
  "files/hosts",
  "files/copy_file",
  "handle/counts",
  "handle/listen_pipe",
  "engine/timeouts",
  "sandbox/sandbox",
];
const forFiles = [
  "files/hosts",
  "files/copy_file",
  "files/write_file",
  "fast_path/small",
  "handle/counts",
  "sandbox/sandbox",
];
const short = {
  musl: forLibc,
  "old-glibc": forLibc,
  overlayfs: forFiles,
  tmpfs: forFiles,
  gvisor: ["handle/counts"],
};

const options = parseOptions(process.argv.slice(2), chosen, {
  choices: { host: Object.keys(hosts) },
  flags: { short: "only the part that CI runs" },
});
if (process.platform !== "linux" || process.arch !== "x64") {
  fail("The other hosts are set up only on x86-64 Linux.");
}
installDependencies();

const results = [];
for (const [key, setUp] of Object.entries(hosts)) {
  if (options.host && options.host !== key) continue;
  const part = options.short ? findTestFiles(short[key]) : options.files;
  const files = options.files.filter((file) => part.includes(file));
  if (files.length === 0) continue;
  const { name, executables, prefix = [], env, execute } = setUp();
  const runtimes = options.runtimes.filter((runtime) => runtime in executables);
  if (runtimes.length === 0) continue;
  console.log(`Testing on ${name}`);
  const environment = { ...environmentWithRuntimes(), ...env, OVERLAPPED_HOST: name };
  const commands = {};
  for (const runtime of runtimes) {
    environment[`OVERLAPPED_${runtime.toUpperCase()}`] = executables[runtime];
    commands[runtime] = [...prefix, executables[runtime]];
  }
  results.push(
    await runFiles({ ...options, files, runtimes, host: name, execute }, commands, environment),
  );
}
process.exitCode = summarize(results);
