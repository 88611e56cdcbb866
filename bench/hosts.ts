/** The kinds of host: where each keeps its files, how a child gets there, and what cannot run. */
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { inGvisor } from "../scripts/containers.mjs";
import { cache } from "../scripts/runtimes.mjs";
import type { Host, Row } from "./model.ts";

export const HOST_TITLES: Record<Host, string> = {
  disk: "On a disk",
  tmpfs: "On tmpfs",
  container: "In a container",
  "no-uring": "On a disk, io_uring refused",
  gvisor: "Under gVisor",
};

const FILE_SYSTEMS: Record<number, string> = {
  0xef53: "ext4",
  0x58465342: "XFS",
  0x9123683e: "Btrfs",
  0x2fc12fc1: "ZFS",
  0x794c7630: "overlayfs",
  0x01021994: "tmpfs",
};
const SHARED_MEMORY = "/dev/shm";

export interface Site {
  /** A directory on the host's file system, as a child sees it. */
  directory: string;
  /** The words that go before a child's command. */
  prefix: string[];
  refuseIoUring: boolean;
}

const temporaries: string[] = [];

export function temporaryDirectory(parent: string): string {
  temporaries.push(fs.mkdtempSync(join(parent, "overlapped-bench-")));
  return temporaries.at(-1)!;
}

export function removeTemporaries(): void {
  for (const directory of temporaries.splice(0)) {
    // overlayfs leaves a directory that even its owner may not list.
    const locked = join(directory, "work", "work");
    if (fs.existsSync(locked)) fs.chmodSync(locked, 0o700);
    fs.rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
  }
}

export function fileSystemOf(directory: string): string | undefined {
  return process.platform === "linux" ? FILE_SYSTEMS[fs.statfsSync(directory).type] : undefined;
}

export function directoryOnDisk(chosen: string | undefined): string {
  const candidates = chosen ? [resolve(chosen)] : [os.tmpdir(), "/var/tmp"];
  const found = candidates.find((each) => fs.existsSync(each) && fileSystemOf(each) !== "tmpfs");
  if (found) return found;
  throw new Error(
    `${candidates.join(" and ")}: missing or on tmpfs. Name a directory on a real disk with --dir`,
  );
}

/** Each child mounts the same layers in a namespace of its own, so the mount ends with it. */
function overlay(root: string): Omit<Site, "refuseIoUring"> {
  for (const name of ["lower", "upper", "work", "merged"]) fs.mkdirSync(join(root, name));
  const options = "lowerdir=lower,upperdir=upper,workdir=work,userxattr";
  const script = `(cd "$0" && mount -t overlay -o ${options} overlay merged) && exec "$@"`;
  const prefix = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", script, root];
  const trial = spawnSync(prefix[0], [...prefix.slice(1), "true"], { encoding: "utf8" });
  if (trial.status !== 0) {
    throw new Error(
      `--host=container needs overlayfs in a user namespace: ${trial.error ?? trial.stderr.trim()}`,
    );
  }
  return { directory: join(root, "merged"), prefix };
}

/** Each child sees this machine's files under an overlay in gVisor's memory, which ends with it. */
function gvisor(directory: string): Site {
  inGvisor([]); // This installs it.
  const flags = [`--root=${join(directory, "state")}`, "--network=none", "--ignore-cgroups"];
  const prefix = [join(cache, "gvisor/usr/bin/runsc"), ...flags, "do", "--quiet"];
  return { directory, prefix, refuseIoUring: false };
}

export function prepareSite(host: Host, disk: string): Site {
  if (host !== "disk" && process.platform !== "linux") {
    throw new Error(`--host=${host} needs Linux`);
  }
  if (host === "tmpfs" && fileSystemOf(SHARED_MEMORY) !== "tmpfs") {
    throw new Error(`--host=tmpfs needs a tmpfs at ${SHARED_MEMORY}`);
  }
  const directory = temporaryDirectory(host === "tmpfs" ? SHARED_MEMORY : disk);
  if (host === "gvisor") return gvisor(directory);
  return host === "container"
    ? { ...overlay(directory), refuseIoUring: true }
    : { directory, prefix: [], refuseIoUring: host === "no-uring" };
}

/** Why `row` is not measured on `host`, in a run on `hosts`. */
export function reasonToSkip(row: Row, host: Host, hosts: readonly Host[]): string | undefined {
  if (row.linuxOnly && process.platform !== "linux") return "it needs Linux";
  if (row.needsDevice && host === "tmpfs") return "tmpfs has no device to read from";
  if (row.mounts && host !== "disk" && host !== "no-uring") return "it makes its own mounts";
  if (row.mounts && process.getuid!() !== 0) return "it needs root, to mount a file system";
  if (row.noFiles && host === "tmpfs") return "it touches no file";
  if (row.long && host !== hosts[0]) return "it is long, so a run takes it on its first host only";
  if (row.needsProgram && spawnSync(row.needsProgram, ["--version"]).error) {
    return `${row.needsProgram} is not installed`;
  }
}
