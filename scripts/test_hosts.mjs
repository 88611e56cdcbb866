// Runs the suite on other C libraries, file systems, containers and versions of Node. It takes the
// options of npm test.
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { inGvisor, inRunc } from "./containers.mjs";
import { boot, deviceOf, withFileSystems } from "./emulator.mjs";
import { bunOnMusl, runtimesOnOldGlibc } from "./libcs.mjs";
import {
  environmentWithRuntimes,
  fail,
  installDependencies,
  installNode,
  runtimePath,
} from "./runtimes.mjs";
import { makeImage, requirePrograms, requireRoot, run, temporaryFolder } from "./setup.mjs";
import { conformance, findTestFiles, parseOptions, runFiles, summarize } from "./suite.mjs";

const allRuntimes = () =>
  Object.fromEntries(["deno", "bun", "node"].map((name) => [name, runtimePath(name)]));

/** A host on which the words of `prefix` start these executables. */
function here(name, executables, { prefix = [], env, ...more } = {}) {
  const environment = { ...environmentWithRuntimes(), ...env };
  const commands = {};
  for (const [runtime, executable] of Object.entries(executables)) {
    environment[`OVERLAPPED_${runtime.toUpperCase()}`] = executable;
    commands[runtime] = [...prefix, executable];
  }
  return { name, commands, env: environment, share: true, ...more };
}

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
  const folder = temporaryFolder(name);
  mkdirSync(join(folder, "tmp"));
  const env = { TMPDIR: join(folder, "tmp") };
  return here(name, allRuntimes(), { prefix: after(mount, folder), env });
}

/** Each is formatted anew: the kernel would take copies of one image for one file system. */
function onLoopDevice(type, tools) {
  requireRoot(type);
  requirePrograms({ [`mkfs.${type}`]: tools, filefrag: "e2fsprogs" });
  return withFilesOn(
    type,
    `image=$(mktemp "$1/XXXXXX"); truncate --size=16G "$image"; mkfs.${type} -q "$image"
    mount -o loop "$image" "$1/tmp"; rm "$image"; chmod 1777 "$1/tmp"`,
  );
}

/** In CI a back end that is not usable fails its tests. Here hosts/identity says which must be. */
const fewerBackends = { CI: undefined };

function inContainer(name, executorFor) {
  const executables = allRuntimes();
  const execute = executorFor(Object.values(executables));
  return here(name, executables, { env: fewerBackends, execute });
}

/** The tests' files are on an emulated machine's second disk, which `mounts` must show at /mnt. */
async function inEmulator(name, type, mounts) {
  const disk = makeImage(type, join(temporaryFolder(name), "disk"), "16G");
  const { guest, commands, env, checkout } = await boot(withFileSystems, [disk]);
  await guest.prepare(["mkdir -p /mnt", ...mounts(deviceOf(0))]);
  return {
    name,
    commands,
    env: { ...env, TMPDIR: "/mnt" },
    checkout,
    execute: guest.execute,
    jobs: 1,
    limit: 3600,
    stop: () => guest.stop(),
  };
}

/** What runs when no file is named. */
const chosen = [...conformance, "tests/files/", "tests/sandbox/", "tests/hosts/"];

const forLibc = [
  "files/copy_file",
  "handle/counts",
  "handle/listen_pipe",
  "engine/timeouts",
  "sandbox/sandbox",
];
const forFiles = [
  "files/copy_file",
  "files/write_file",
  "files/small",
  "handle/counts",
  "sandbox/sandbox",
];

const forClones = ["hosts/identity", "hosts/clones", "handle/direct", "handle/space", ...forFiles];
const forContainers = [
  "hosts/identity",
  "engine/timeouts",
  ...["read_file", "write_file", "call_order"].map((name) => `files/${name}`),
  ...["counts", "listen_pipe", "queue.", "streams/delivery"].map((name) => `handle/${name}`),
  "sandbox/sandbox",
];

/** The other files have pipes, locks or seccomp filters, which need FFI. */
const withoutFfi = [
  "hosts/identity",
  ...["counts", "cursors", "position_handle"].map((name) => `handle/${name}`),
  ...["read_file", "write_file", "copy_file", "call_order", "options", "text_and_streams"]
    .map((name) => `files/${name}`),
  "node_fs/whole_files",
];

/** It checks which host this is for the C libraries, overlayfs and tmpfs, and knows no other. */
const otherIdentity = ["files/hosts"];

/**
 * `short` is what runs with --short: the parts that lean most on that host. With `quickOn`, only the
 * quick part of those files runs, on that back end. `full` stands in for `chosen`. `leftOut` has the
 * files that assume something which the host lacks. They run there only if they are named.
 */
const hosts = {
  musl: { setUp: () => here("musl", { bun: bunOnMusl() }), short: ["files/hosts", ...forLibc] },
  "old-glibc": {
    setUp() {
      const { version, executables, librt } = runtimesOnOldGlibc();
      // The library may open librt by its full path, and must then find the one of the same glibc.
      const prefix = after('mount --bind "$1" /usr/lib/x86_64-linux-gnu/librt.so.1', librt);
      return here(`glibc ${version}`, executables, { prefix });
    },
    short: ["files/hosts", ...forLibc],
  },
  overlayfs: {
    setUp: () =>
      withFilesOn(
        "overlayfs",
        `layers=$(mktemp -d "$1/XXXXXX"); mkdir "$layers/lower" "$layers/upper" "$layers/work"
        mount -t overlay -o "lowerdir=$layers/lower,upperdir=$layers/upper,workdir=$layers/work" \\
          overlay "$1/tmp"`,
      ),
    short: ["files/hosts", ...forFiles],
  },
  tmpfs: {
    setUp: () => withFilesOn("tmpfs", 'mount -t tmpfs tmpfs "$1/tmp"'),
    short: ["files/hosts", "handle/space", ...forFiles],
  },
  xfs: {
    setUp: () => onLoopDevice("xfs", "xfsprogs"),
    short: forClones,
    quickOn: "io_uring",
    leftOut: otherIdentity,
  },
  btrfs: {
    setUp: () => onLoopDevice("btrfs", "btrfs-progs"),
    short: forClones,
    quickOn: "io_uring",
    leftOut: otherIdentity,
  },
  gvisor: {
    setUp: () => inContainer("gvisor", inGvisor),
    short: [...forContainers, "field/gvisor"],
    quickOn: "threads",
    leftOut: [
      ...otherIdentity,
      "files/copy_file", // It reports no holes.
      "handle/serial_port", // Its terminals lack TCGETS2.
      "handle/streams/readable", // A file that is all hole has no blocks, and is not read ahead.
      "handle/open.", // The master of a terminal gives EIO until its other side is opened.
      "handle/listen_pipe", // A server of node:net sees the client that asks whether it is alive.
      "files/small_writes", // Truncating an empty file leaves its mtime alone.
    ],
  },
  runc: {
    setUp: () => inContainer("runc", inRunc),
    short: [...forContainers, "files/copy_file", "files/small", "handle/direct"],
    quickOn: "linux-aio",
    leftOut: otherIdentity,
  },
  "node-24": {
    setUp: () => here("node-24", { node: installNode("24.24.0") }, { env: fewerBackends }),
    short: [...withoutFfi, "field/node_versions"],
    quickOn: "threads",
    full: [],
  },
  "node-26.9": {
    setUp: () => here("node-26.9", { node: installNode("26.9.0") }),
    short: [...forContainers, "files/copy_file", "engine/locks", "field/node_versions"],
    quickOn: "io_uring",
    leftOut: otherIdentity,
  },
  vfat: {
    setUp: () =>
      inEmulator("vfat", "vfat", (disk) => [
        "modprobe -a vfat nls_cp437 nls_ascii nls_utf8",
        `mount -t vfat -o uid=0,umask=0 ${disk} /mnt`,
      ]),
    full: ["hosts/identity", "hosts/vfat"],
  },
  nfs: {
    setUp: () =>
      inEmulator("nfs", "ext4", (disk) => [
        "modprobe -a nfsd nfsv4",
        "mkdir -p /export /var/lib/nfs/v4recovery",
        "touch /var/lib/nfs/etab",
        `mount -t ext4 -o noinit_itable ${disk} /export`,
        "mount -t nfsd nfsd /proc/fs/nfsd",
        "exportfs -i -o rw,fsid=0,no_root_squash,no_subtree_check 127.0.0.1:/export",
        "rpc.mountd --no-nfs-version 2 --no-nfs-version 3",
        "rpc.nfsd --no-nfs-version 3 --grace-time 10",
        "mount.nfs 127.0.0.1:/ /mnt -o vers=4.2",
      ]),
    full: ["hosts/identity", "hosts/nfs"],
  },
};

const options = parseOptions(process.argv.slice(2), chosen, {
  choices: { host: Object.keys(hosts) },
  flags: { short: "only the part that CI runs" },
});
if (process.platform !== "linux" || process.arch !== "x64") {
  fail("The other hosts are set up only on x86-64 Linux.");
}
installDependencies();

function filesFor({ short, full = chosen, leftOut = [] }) {
  if (options.short && !short) return [];
  if (options.named && !options.short) return options.files;
  return findTestFiles(options.short ? short : [...full, ...short ?? []])
    .filter((file) => !options.named || options.files.includes(file))
    .filter((file) => !leftOut.some((name) => file.includes(name)));
}

const results = [];
for (const [key, host] of Object.entries(hosts)) {
  if (options.host && options.host !== key) continue;
  const files = filesFor(host);
  if (files.length === 0) continue;
  const { name, commands, env, stop, ...there } = await host.setUp();
  const runtimes = options.runtimes.filter((runtime) => runtime in commands);
  if (runtimes.length > 0) {
    console.log(`Testing on ${name}`);
    const quickOn = options.short ? host.quickOn : undefined;
    const [part, backend] = [quickOn && "quick", options.backend ?? quickOn];
    const settings = { ...options, ...there, files, runtimes, part, backend, host: name };
    results.push(await runFiles(settings, commands, { ...env, OVERLAPPED_HOST: name }));
  }
  await stop?.();
}
process.exitCode = summarize(results);
