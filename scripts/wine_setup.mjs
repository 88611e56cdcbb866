// Builds a Debian 13 tree with Wine 10 and the Windows runtimes, once, outside the checkout.
// Neither runtime starts under Debian 12's Wine 8, hence a tree of its own.
import { spawnSync } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fail, root } from "./runtimes.mjs";

const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "overlapped-io");
/** The root directory of the tree. */
export const tree = join(cache, "wine");

const pinned = JSON.parse(readFileSync(join(root, "package.json"), "utf8")).devDependencies;
const packages = {
  deno: { name: "@deno/win32-x64", file: "deno.exe" },
  bun: { name: "@oven/bun-windows-x64", file: "bin/bun.exe" },
};
const folderOf = (runtime) => `/opt/${runtime}-${pinned[runtime]}`;

/** Where `runtime`'s executable is, inside the tree. */
export function executableOf(runtime) {
  return `${folderOf(runtime)}/package/${packages[runtime].file}`;
}

/** Runs a command and returns what it printed, or exits with that if it fails. */
export function run(command, args, options = {}) {
  const { status, error, stdout, stderr } = spawnSync(command, args, {
    encoding: "utf8",
    maxBuffer: 1 << 26,
    ...options,
  });
  if (status === 0) return stdout;
  const cause = error?.message ?? `${stdout ?? ""}${stderr ?? ""}`.slice(-4000);
  fail(`Cannot set Wine up: ${command} failed.\n${cause}`);
}

/** Does `work` unless it has been done to its end before. */
export function once(name, work) {
  const stamp = join(tree, `.done-${name}`);
  if (existsSync(stamp)) return;
  console.error(`Setting up ${name} in ${tree}`);
  work();
  writeFileSync(stamp, "");
}

/** The Debian mirror that this machine uses. Without one, debootstrap takes its own default. */
function mirror() {
  const chosen = process.env.OVERLAPPED_DEBIAN_MIRROR;
  if (chosen) return [chosen];
  const codename = /^VERSION_CODENAME=(\w+)/m.exec(readFileSync("/etc/os-release", "utf8"))?.[1];
  const query = ["indextargets", "--format", "$(REPO_URI)", `Codename: ${codename}`];
  const { stdout } = spawnSync("apt-get", [...query, "Origin: Debian"], { encoding: "utf8" });
  return (stdout ?? "").split("\n").filter(Boolean).slice(0, 1);
}

function installWine() {
  // Whatever these mount stays in their own namespace, so removing the tree never reaches through.
  const isolated = (...command) =>
    run("unshare", ["--mount", ...command], {
      env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" },
    });
  rmSync(tree, { recursive: true, force: true });
  mkdirSync(tree, { recursive: true });
  isolated("debootstrap", "--variant=minbase", "trixie", tree, ...mirror());
  for (const file of ["/etc/resolv.conf", "/etc/hosts"]) copyFileSync(file, join(tree, file));
  isolated("chroot", tree, "apt-get", "update");
  isolated("chroot", tree, "apt-get", "install", "-y", "--no-install-recommends", "wine", "wine64");
  isolated("chroot", tree, "apt-get", "clean");
}

function installRuntime(runtime) {
  const cwd = join(tree, folderOf(runtime));
  mkdirSync(cwd, { recursive: true });
  const spec = `${packages[runtime].name}@${pinned[runtime]}`;
  const archive = run("npm", ["pack", "--silent", spec], { cwd }).trim().split("\n").at(-1);
  run("tar", ["-xzf", archive], { cwd });
  rmSync(join(cwd, archive));
}

/** Makes sure that the tree has Wine and both runtimes. Exits with the reason if it cannot. */
export function setUpTree() {
  if (process.platform !== "linux" || process.arch !== "x64") {
    fail("Wine is set up only on x86-64 Linux. On Windows itself, run npm test.");
  }
  if (process.getuid() !== 0) {
    fail("Wine runs in a chroot, which needs root, debootstrap and unshare. Try again with sudo.");
  }
  once("wine", installWine);
  for (const runtime of Object.keys(packages)) {
    once(`${runtime}-${pinned[runtime]}`, () => installRuntime(runtime));
  }
}
