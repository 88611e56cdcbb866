// Fetches what the runs on other systems need, from Debian and npm, into folders outside the checkout.
import { spawnSync } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fail } from "./runtimes.mjs";

// Programs such as mke2fs are there, and need no root to make an image.
if (process.platform === "linux") process.env.PATH += ":/usr/sbin:/sbin";

/** Runs a command and returns what it printed, or exits with that if it fails. */
export function run(command, args, options = {}) {
  const { status, error, stdout, stderr } = spawnSync(command, args, {
    encoding: "utf8",
    maxBuffer: 1 << 26,
    ...options,
  });
  if (status === 0) return stdout;
  const cause = error?.message ?? `${stdout ?? ""}${stderr ?? ""}`.slice(-4000);
  fail(`Cannot set up: ${command} failed.\n${cause}`);
}

export const hasProgram = (name) => spawnSync("sh", ["-c", `command -v ${name}`]).status === 0;

/** Exits unless each program is there. `programs` gives the Debian package of each. */
export function requirePrograms(programs) {
  const missing = Object.keys(programs).filter((name) => !hasProgram(name));
  if (missing.length === 0) return;
  const packages = [...new Set(missing.map((name) => programs[name]))].join(" ");
  fail(`This needs ${missing.join(", ")}. On Debian: apt-get install ${packages}`);
}

export function requireRoot(what) {
  if (process.getuid() !== 0) fail(`The tests on ${what} need root, for their mounts.`);
}

const formatters = {
  ext4: { from: "e2fsprogs", flags: ["-q", "-b", "4096", "-E", "lazy_journal_init"] },
  xfs: { from: "xfsprogs", flags: ["-q"] },
  btrfs: { from: "btrfs-progs", flags: ["-q"] },
  vfat: { from: "dosfstools", flags: ["-F", "32"] },
};

/** Makes a sparse image of an empty file system. `size` is as `truncate` takes it. */
export function makeImage(type, path, size) {
  const { from, flags } = formatters[type];
  requirePrograms({ [`mkfs.${type}`]: from });
  run("truncate", ["--size", size, path]);
  run(`mkfs.${type}`, [...flags, path]);
  return path;
}

/** A new folder, which is removed when this process ends. */
export function temporaryFolder(name) {
  const folder = mkdtempSync(join(tmpdir(), `overlapped-${name}-`));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Does `work` unless it has been done to its end before, as a stamp in `folder` tells. */
export function once(folder, name, work) {
  const stamp = join(folder, `.done-${name}`);
  if (existsSync(stamp)) return;
  console.error(`Setting up ${name} in ${folder}`);
  mkdirSync(folder, { recursive: true });
  work();
  writeFileSync(stamp, "");
}

/** The Debian mirror that this machine uses, if it has one. */
export function debianMirror() {
  const chosen = process.env.OVERLAPPED_DEBIAN_MIRROR;
  if (chosen) return chosen;
  const codename = /^VERSION_CODENAME=(\w+)/m.exec(readFileSync("/etc/os-release", "utf8"))?.[1];
  const query = ["indextargets", "--format", "$(REPO_URI)", `Codename: ${codename}`];
  const { stdout } = spawnSync("apt-get", [...query, "Origin: Debian"], { encoding: "utf8" });
  return stdout?.split("\n").find(Boolean);
}

/** Unpacks an npm package, for any system, as `package` in `folder`. */
export function unpackFromNpm(spec, folder) {
  mkdirSync(folder, { recursive: true });
  const cwd = folder;
  const archive = run("npm", ["pack", "--silent", spec], { cwd }).trim().split("\n").at(-1);
  run("tar", ["-xzf", archive], { cwd });
  rmSync(join(folder, archive));
}

/**
 * Unpacks Debian packages, and those that they depend on, into `folder`. A package named in `alone`
 * comes without its dependencies, but for the one that it stands for. No script of theirs runs.
 */
export function unpackFromDebian({ suite, arch, packages, alone = [] }, folder) {
  const mirror = debianMirror() ??
    fail("apt knows no Debian mirror. Run apt-get update, or set OVERLAPPED_DEBIAN_MIRROR.");
  // With a state of its own, apt checks signatures as always and leaves this machine's alone.
  const state = `${folder}.apt`;
  const archives = join(state, "archives");
  rmSync(state, { recursive: true, force: true });
  for (const path of [folder, join(state, "lists/partial"), join(archives, "partial")]) {
    mkdirSync(path, { recursive: true });
  }
  const keyring = "/usr/share/keyrings/debian-archive-keyring.gpg";
  writeFileSync(
    join(state, "sources.list"),
    `deb [signed-by=${keyring}] ${mirror} ${suite} main\n`,
  );
  writeFileSync(join(state, "status"), "");
  writeFileSync(
    join(state, "apt.conf"),
    `#clear APT::Update; #clear APT::Architectures;
    APT { Architecture "${arch}"; Architectures { "${arch}"; }; Install-Recommends "false"; };
    Acquire { Languages "none"; Retries "3"; };
    Dir { State "${state}"; State::status "${state}/status"; Cache "${state}"; };
    Dir::Etc { SourceList "${state}/sources.list"; SourceParts "-"; };
    Debug::NoLocking "true";\n`,
  );
  const apt = (program, ...args) =>
    run(program, ["-c", join(state, "apt.conf"), ...args], {
      cwd: archives,
      env: { ...process.env, LC_ALL: "C" },
    });
  apt("apt-get", "update", "--error-on=any");
  apt("apt-get", "install", "--yes", "--download-only", ...packages);
  for (const name of alone) {
    apt("apt-get", "download", /Depends: (\S+)/.exec(apt("apt-cache", "depends", name))[1]);
  }
  for (const name of readdirSync(archives).filter((name) => name.endsWith(".deb"))) {
    run("dpkg-deb", ["--extract", join(archives, name), folder]);
  }
  rmSync(state, { recursive: true });
}
