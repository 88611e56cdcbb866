// Runs a command in a new OCI container, under gVisor or runc. Its root is an overlay that root owns,
// with this machine's programs and the checkout mounted read-only. It has no network but loopback.
import { execFile } from "node:child_process";
import fs from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { cache, fail, root } from "./runtimes.mjs";
import { once, requirePrograms, requireRoot, unpackFromDebian } from "./setup.mjs";

/** The default profile of Podman and CRI-O. Like Docker's, it refuses io_uring. */
const PROFILE = "/usr/share/containers/seccomp.json";

/** The part of Docker's default capabilities that has to do with files and processes. */
const CAPABILITIES = ["CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "SETGID", "SETUID"]
  .map((name) => `CAP_${name}`);

/** The profile as `linux.seccomp`: the rules that hold on x86-64 with those capabilities. */
function seccompOfProfile() {
  if (!fs.existsSync(PROFILE)) {
    fail(`This needs ${PROFILE}. On Debian: apt-get install golang-github-containers-common`);
  }
  const { defaultAction, defaultErrnoRet, syscalls } = JSON.parse(fs.readFileSync(PROFILE, "utf8"));
  const held = (capability) => CAPABILITIES.includes(capability);
  const applies = ({ includes, excludes }) =>
    (includes?.arches?.includes("amd64") ?? true) && (includes?.caps?.every(held) ?? true) &&
    !excludes?.arches?.includes("amd64") && !excludes?.caps?.some(held);
  return { defaultAction, defaultErrnoRet, syscalls: syscalls.filter(applies) };
}

const bind = (path, mode) => ({ destination: path, source: path, options: ["rbind", mode] });
const mount = (type, destination, ...options) => ({ type, source: type, destination, options });

/** Fills `folder` with the skeleton of a root, and returns the mounts that complete it. */
function makeRoot(folder, executables) {
  for (const name of ["tmp", "var/tmp"]) {
    fs.mkdirSync(join(folder, name), { recursive: true });
    fs.chmodSync(join(folder, name), 0o1777);
  }
  const system = ["/usr", "/etc", "/bin", "/sbin", "/lib", "/lib64"];
  const links = system.filter((path) => fs.lstatSync(path).isSymbolicLink());
  for (const path of links) fs.symlinkSync(fs.readlinkSync(path), join(folder, path));
  const shown = [...system.filter((path) => !links.includes(path)), root];
  const others = executables.filter((path) => !shown.some((parent) => path.startsWith(parent)));
  return [
    mount("proc", "/proc"),
    mount("sysfs", "/sys", "ro"),
    mount("tmpfs", "/dev", "mode=755"),
    mount("devpts", "/dev/pts", "newinstance", "ptmxmode=0666"),
    mount("tmpfs", "/dev/shm", "mode=1777"),
    ...[...shown, ...others].map((path) => bind(path, "ro")),
  ];
}

/** Returns a stand-in for `execute` in suite.mjs. `start` is a script that runs the bundle at $1. */
function executor({ start, uid, seccomp }, executables) {
  // The runtimes keep their compiled code here, from one container to the next.
  const home = join(cache, `container-home-${uid}`);
  fs.mkdirSync(home, { recursive: true });
  fs.chownSync(home, uid, uid);

  return async (args, env, limit, report) => {
    const bundle = fs.mkdtempSync(join(tmpdir(), "overlapped-container-"));
    const reports = dirname(join(root, report));
    fs.chownSync(reports, uid, uid);
    // gVisor would put a tmpfs over an empty /tmp, so the tests' files go to /var/tmp.
    const own = { HOME: home, NODE_COMPILE_CACHE: join(home, "node"), TMPDIR: "/var/tmp" };
    const settings = Object.entries({ ...env, ...own, XDG_CACHE_HOME: undefined });
    const granted = uid === 0 ? CAPABILITIES : [];
    const config = {
      ociVersion: "1.0.2",
      root: { path: "root" },
      mounts: [
        ...makeRoot(join(bundle, "root"), executables),
        bind(home, "rw"),
        bind(reports, "rw"),
      ],
      process: {
        // Process 1 ignores signals that it has no handler for, and must reap orphans.
        args: ["/bin/sh", "-c", '"$@"; exit $?', "sh", ...args],
        env: settings.filter(([, value]) => value !== undefined).map((pair) => pair.join("=")),
        cwd: root,
        user: { uid, gid: uid },
        capabilities: { bounding: CAPABILITIES, effective: granted, permitted: granted },
        noNewPrivileges: true,
      },
      linux: { namespaces: ["pid", "mount", "ipc", "network"].map((type) => ({ type })), seccomp },
    };
    fs.writeFileSync(join(bundle, "config.json"), JSON.stringify(config));

    // The mounts and the processes all end with these namespaces, even if the container has frozen.
    const isolate = ["--mount", "--pid", "--kill-child", "--mount-proc"];
    const words = [...isolate, "sh", "-ec", start, "sh", bundle, basename(bundle)];
    const options = { timeout: limit * 1000, killSignal: "SIGKILL", maxBuffer: 1 << 28 };
    const result = await new Promise((resolve) => {
      execFile("unshare", words, options, (error, stdout, stderr) => {
        const ending = error?.killed
          ? `was still running after ${limit} s`
          : `ended with ${error?.signal ?? `exit code ${error?.code}`}`;
        resolve({ output: stdout + stderr, problem: error ? ending : undefined });
      }).stdin.end();
    });
    fs.rmSync(bundle, { recursive: true, maxRetries: 5 });
    return result;
  };
}

/** As root under gVisor, which keeps the overlay's upper layer in its own memory. */
export function inGvisor(executables) {
  requireRoot("gVisor");
  // Debian 12 has no runsc. That of Debian 13 is one static executable.
  const folder = join(cache, "gvisor");
  const from = { suite: "trixie", arch: "amd64", packages: ["runsc"] };
  once(folder, "runsc", () => unpackFromDebian(from, folder));
  const start = `exec "${folder}/usr/bin/runsc" --root="$1/state" --network=none --ignore-cgroups \\
    --overlay2=root:memory run --bundle="$1" "$2"`;
  return executor({ start, uid: 0 }, executables);
}

/** As an ordinary user under runc, with a seccomp profile. */
export function inRunc(executables) {
  requireRoot("runc");
  requirePrograms({ runc: "runc" });
  const start = `cd "$1"; mv root lower; mkdir root upper work
    mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work overlay root
    exec runc --root=state run "$2"`;
  return executor({ start, uid: 1000, seccomp: seccompOfProfile() }, executables);
}
