// Runs the suite on Linux as if on macOS, over the stand-in for libSystem in tests/os/macos/.
// It takes the options of npm test, and --machine=arm64 or x64. The name tests/ runs every file.
import { execFileSync, spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { environmentWithRuntimes, fail, installDependencies, root } from "./runtimes.mjs";
import { parseOptions } from "./suite.mjs";

const MACHINES = { arm64: ["-DAPPLE_SILICON"], x64: [] };

/**
 * What runs on each machine when no file is named, as arguments for test.mjs. The machines differ in
 * symbols, pages and variadic calls. The quick part has POSIX AIO, and the rest adds `threads`.
 */
const chosen = {
  arm64: [
    [
      "--quick",
      ...["tests/base/", "tests/engine/", "tests/handle/", "tests/os/macos/", "backends/posix_aio"],
      ...["tests/files/read_file", "tests/files/write_file", "tests/files/copy_file"],
      ...["tests/sandbox/methods", "tests/sandbox/paths", "tests/sandbox/sandbox"],
    ],
    ["--rest", "tests/os/macos/", "tests/handle/counts", "tests/engine/close"],
  ],
  x64: [["--quick", "tests/os/macos/", "tests/handle/metadata", "tests/sandbox/methods"]],
};

function build(library, flags) {
  const folder = join(root, "tests/os/macos/libsystem");
  const sources = fs.readdirSync(folder).filter((name) => name.endsWith(".c"));
  const options = "-O1 -Wall -Werror -shared -fPIC -fvisibility=hidden -ftls-model=initial-exec " +
    "-nostdlib -fno-stack-protector -U_FORTIFY_SOURCE -Wl,-z,nodelete";
  const args = [...options.split(" "), ...flags, ...sources, "-lgcc", "-o", library];
  execFileSync("gcc", args, { cwd: folder, stdio: "inherit" });
}

function rewrite(path, from, to) {
  const source = fs.readFileSync(path, "utf8");
  if (!source.includes(from)) fail(`${path} no longer has ${from}`);
  fs.writeFileSync(path, source.replace(from, () => to));
}

/**
 * Copies the checkout, and tells the copy that it is on a Mac. That reaches every Worker and child
 * process, while the runtimes themselves go on knowing that they are on Linux.
 */
function makeCopy(copy, arch) {
  const left = [".git", "node_modules"].map((name) => join(root, name));
  fs.cpSync(root, copy, { recursive: true, filter: (path) => !left.includes(path) });
  fs.symlinkSync(join(root, "node_modules"), join(copy, "node_modules"));
  const library = join(copy, "libSystem.B.so");
  build(library, MACHINES[arch]);
  const platform = join(copy, "src/base/platform.ts");
  const host = JSON.stringify({ process: { platform: "darwin", arch } });
  rewrite(platform, "globalThis as unknown as Host", `${host} as Host`);
  rewrite(platform, '"/usr/lib/libSystem.B.dylib"', JSON.stringify(library));
  // Deno's own errors have Linux's numbers, so the copy has to go by their names.
  rewrite(
    join(copy, "src/base/runtime_errors.ts"),
    "number !== undefined",
    "number !== undefined && !code",
  );
}

const args = process.argv.slice(2);
const { machine, named } = parseOptions(args, [], {
  choices: { machine: Object.keys(MACHINES) },
  flags: { isolate: "a process for each file" },
});
if (process.platform !== "linux") fail("The stand-in runs only on Linux. On a Mac, run npm test.");
installDependencies();

const passed = args.filter((arg) => !arg.startsWith("--machine"));
for (const arch of machine ? [machine] : named ? ["arm64"] : Object.keys(MACHINES)) {
  const copy = fs.mkdtempSync(join(tmpdir(), "overlapped-macos-"));
  try {
    makeCopy(copy, arch);
    console.log(`macOS on ${arch}, over the stand-in`);
    const env = { ...environmentWithRuntimes(), OVERLAPPED_STAND_IN: arch };
    for (const part of named ? [[]] : chosen[arch]) {
      const command = [join(copy, "scripts/test.mjs"), ...passed, ...part];
      const { status } = spawnSync(process.execPath, command, { env, stdio: "inherit" });
      if (status !== 0) process.exitCode = 1;
    }
  } finally {
    fs.rmSync(copy, { recursive: true });
  }
}
