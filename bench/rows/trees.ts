/** Walking, copying and removing a tree, beside coreutils and `node:fs`. */
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { copy, remove, Sandbox, walk } from "../library.ts";
import type { Contender, Row } from "../model.ts";
import { timed } from "../timing.ts";
import { bytesInTree, kept, keptTree, TREE_FILES } from "../trees.ts";

type Calls = Pick<Sandbox, "walk" | "copy" | "remove">;

const WARM_UP_MS = 500;

const shell = (script: string, ...args: string[]): string =>
  execFileSync("sh", ["-ec", script, "sh", ...args], { encoding: "utf8" });

function bytesUnder(path: string): number {
  return shell('find "$1" -type f -printf "%s\\n"', path).split("\n").reduce((a, b) => a + +b, 0);
}

function expectWhole(bytes: number | void): void {
  if (bytes !== bytesInTree(TREE_FILES)) throw new Error(`the tree has ${bytes} bytes`);
}

async function walkWithNodeFs(directory: string): Promise<number> {
  const sizes = (await fs.promises.readdir(directory)).map(async (name) => {
    const path = `${directory}/${name}`, stats = await fs.promises.lstat(path);
    return stats.isDirectory() ? walkWithNodeFs(path) : stats.size;
  });
  return (await Promise.all(sizes)).reduce((a, b) => a + b, 0);
}

/** `tree` is only read. `spare` is made or removed. A walk gives the bytes in the files. */
interface Job {
  title: string;
  /** The library's speed over that of the command. */
  target: number;
  /** A script that gets ready for a run. Like `command`, it has the two paths as $1 and $2. */
  prepare: string;
  command: string;
  library(calls: Calls, tree: string, spare: string): Promise<number | void>;
  builtin(tree: string, spare: string): Promise<number | void>;
  check?(spare: string): void;
}

const JOBS: Record<string, Job> = {
  walk: {
    title: "`walk` with `lstat`",
    target: 0.6,
    prepare: "",
    command: 'du -s "$1"',
    async library(calls, tree) {
      let bytes = 0;
      for await (const { isFile, info } of calls.walk(tree, { stat: true })) {
        if (isFile) bytes += info!.size;
      }
      return bytes;
    },
    builtin: walkWithNodeFs,
  },
  copy: {
    title: "`copy`",
    target: 1,
    prepare: 'rm -rf "$2"',
    command: 'cp -r "$1" "$2"',
    library: (calls, tree, spare) => calls.copy(tree, spare),
    builtin: (tree, spare) => fs.promises.cp(tree, spare, { recursive: true }),
    check: (spare) => expectWhole(bytesUnder(spare)),
  },
  remove: {
    title: "`remove`",
    target: 1,
    prepare: 'rm -rf "$2"; cp -r "$1" "$2"',
    command: 'rm -rf "$2"',
    library: (calls, _, spare) => calls.remove(spare, { recursive: true }),
    builtin: (_, spare) => fs.promises.rm(spare, { recursive: true }),
    check(spare) {
      if (fs.existsSync(spare)) throw new Error("the tree is still there");
    },
  },
};

/**
 * Names leave the kernel's cache only with their mount, or for the whole machine. So a cold tree is on
 * a file system of its own, whose image is read with direct I/O. The device goes with the mount.
 */
function remount(image: string, directory: string): void {
  shell(
    `if mountpoint -q "$2"; then umount "$2"; fi
    device=$(losetup --find --show --direct-io=on "$1")
    mount "$device" "$2" || failed=1
    losetup --detach "$device"; exit \${failed:-0}`,
    image,
    directory,
  );
}

function imageOf(directory: string): string {
  const name = `tree-${TREE_FILES}`, tree = keptTree(directory, TREE_FILES);
  return kept(directory, "tree.ext4", (image) => {
    shell('mkfs.ext4 -q -N 100000 -E lazy_itable_init=0 "$1" 1G', image);
    const mounted = fs.mkdtempSync(join(directory, "mount-"));
    shell('mount -o loop "$1" "$2"; cp -r "$3" "$2/$4"; umount "$2"', image, mounted, tree, name);
  });
}

function treeRow(name: string, cold: boolean, confined: boolean): Row {
  const job = JOBS[name];
  return {
    id: `tree-${name}${cold ? "-cold" : ""}${confined ? "-box" : ""}`,
    title: `${job.title} of a ${cold ? "cold" : "cached"} tree${confined ? " in a Sandbox" : ""}`,
    unit: "ops/s",
    targets: [{ figure: "ratio", against: "limit", bound: "at least", limit: job.target }],
    linuxOnly: true,
    needsDevice: cold,
    mounts: cold,
    roundWeight: name === "walk" && !cold ? 1 : 2,
    contenders(paths) {
      const image = cold ? imageOf(paths.kept) : undefined;
      const root = image ? fs.mkdtempSync(join(paths.kept, "mount-")) : paths.kept;
      if (image) remount(image, root);
      const names = [`tree-${TREE_FILES}`, "spare"];
      const [tree, spare] = [keptTree(root, TREE_FILES), join(root, names[1])];
      let sandbox: Sandbox | undefined;
      async function prepare(): Promise<void> {
        await sandbox?.close();
        shell(job.prepare, tree, spare);
        if (image) remount(image, root);
        if (confined) sandbox = await Sandbox.open(root, { write: true });
      }

      function contender(
        role: "library" | "builtin",
        run: () => Promise<number | void>,
      ): Contender {
        let bytes: number | void;
        const { round } = timed({
          name: role,
          role,
          prepare,
          loop: async () => void (bytes = await run()),
          check: () => job.check ? job.check(spare) : expectWhole(bytes),
        }, { count: TREE_FILES });
        if (role === "builtin") return { name: "node:fs/promises", role, round };
        // Walks are the quickest way to have the threads started and the code compiled.
        async function warmUp(): Promise<void> {
          for (const end = performance.now() + WARM_UP_MS; performance.now() < end;) {
            await JOBS.walk.library({ walk, copy, remove }, tree, "");
          }
        }
        return { name: role, role, round, warmUp };
      }

      const coreutils: Contender = {
        name: job.command.split(' "')[0],
        role: "limit",
        async round() {
          await prepare();
          // The shell's clock leaves out the time that a runtime takes to start a child.
          const script = `TIMEFORMAT="%R %U %S"; time ${job.command}`;
          const { status, stderr } = spawnSync("bash", ["-c", script, "bash", tree, spare]);
          if (status !== 0) throw new Error(String(stderr));
          job.check?.(spare);
          const [real, user, system] = String(stderr).replaceAll(",", ".").split(" ").map(Number);
          return { value: TREE_FILES / real, cpuUs: (user + system) * 1e6 / TREE_FILES };
        },
      };
      return confined
        ? [contender("library", () => job.library(sandbox!, names[0], names[1])), coreutils]
        : [
          contender("library", () => job.library({ walk, copy, remove }, tree, spare)),
          contender("builtin", () => job.builtin(tree, spare)),
          coreutils,
        ];
    },
  };
}

export const TREES: Row[] = [false, true].flatMap((cold) =>
  Object.keys(JOBS).flatMap((name) => [treeRow(name, cold, false), treeRow(name, cold, true)])
);

/** The geometric mean of the jobs' targets. */
export const TREE_TARGET: number = Object.values(JOBS)
  .reduce((mean, { target }, _, { length }) => mean * target ** (1 / length), 1);
