// Finds Deno and Bun, installing the pinned versions from npm when they are missing.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("..", import.meta.url));

const windows = process.platform === "win32";
const modules = join(root, "node_modules");
const pinned = {
  deno: join(modules, "deno", windows ? "deno.exe" : "deno"),
  bun: join(modules, "bun", "bin", "bun.exe"), // Bun's package uses this name on every OS.
};

export function fail(message) {
  console.error(message);
  process.exit(2);
}

/** Runs `npm ci` unless the development dependencies are already there. */
export function installDependencies() {
  const { devDependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const packages = Object.keys(devDependencies).map((name) => join(modules, name));
  if ([...packages, ...Object.values(pinned)].every((path) => existsSync(path))) return;
  console.error("Installing the development dependencies with npm ci");
  // npm is a .cmd file on Windows, which only a shell can start. Stdout is kept for results.
  const { status } = spawnSync("npm", ["ci", "--include=dev", "--no-audit", "--no-fund"], {
    cwd: root,
    shell: windows,
    stdio: ["ignore", 2, 2],
  });
  if (status !== 0) fail("npm ci failed. It needs npm on the PATH and access to a registry.");
}

/** The executable for `name`: the one in its environment variable, else this one or the pinned. */
export function runtimePath(name) {
  const preset = process.env[`OVERLAPPED_${name.toUpperCase()}`];
  if (preset) return preset;
  if (process.versions[name]) return process.execPath;
  installDependencies();
  return pinned[name];
}

/** The environment for a child that may start either runtime. */
export function environmentWithRuntimes() {
  return {
    ...process.env,
    OVERLAPPED_DENO: runtimePath("deno"),
    OVERLAPPED_BUN: runtimePath("bun"),
    DENO_NO_UPDATE_CHECK: "1",
  };
}
