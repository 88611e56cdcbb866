/**
 * Which file systems answer from the kernel's own caches. It comes from Linux's mount table, since
 * asking a FUSE or network file system what it is can itself block.
 */
import { memoized } from "../../base/memo.ts";
import { timers } from "../../runtime/timers.ts";
import { readProcFile } from "../calls/fd_calls.ts";
import { LINUX } from "../abi/posix_abi.ts";

/**
 * `memory` never waits for a device, `disk` may on a cache miss, and `other` may at any time.
 * `overlay` is as `disk` once a file is open. Opening one may copy all of it to the upper layer, or wait
 * for a lower layer that a container cannot see the type of.
 */
export type Storage = "memory" | "disk" | "overlay" | "other";

const MEMORY = ["tmpfs", "ramfs"];
/** ZFS is left out: it has a cache of its own, and reads a whole record to change a page of it. */
const DISK = ["ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "bcachefs", "erofs"];

/** The table is kept for this many milliseconds or, if longer, this many times what reading it took. */
const LIFETIME = 1000;

interface Mount {
  type: string;
  storage: Storage;
}

/** A directory that is a mount point, or has one beneath it. */
interface Node {
  mount?: Mount;
  children?: Map<string, Node>;
}

let table: { byId: Map<number, Mount>; root: Node; expires: number } | undefined;

function storageOfType(type: string, options: string): Storage {
  // On a mount with the `sync` option, every write waits for the device.
  if (/,sync\b/.test(options)) return "other";
  if (type === "overlay") return type;
  return MEMORY.includes(type) ? "memory" : DISK.includes(type) ? "disk" : "other";
}

const unescaped = (path: string): string =>
  path.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8)));

function readTable(): NonNullable<typeof table> {
  const started = timers.now();
  const [byId, root] = [new Map<number, Mount>(), {} as Node];
  const lowerLayers: [overlay: Mount, path: string][] = [];
  for (const line of readProcFile("/proc/thread-self/mountinfo").split("\n")) {
    const fields = line.split(" ");
    if (fields.length < 8) continue;
    const [type, , options] = fields.slice(fields.indexOf("-", 6) + 1);
    let node = root;
    for (const name of unescaped(fields[4]).split("/").filter(Boolean)) {
      node.children ??= new Map();
      if (!node.children.has(name)) node.children.set(name, {});
      node = node.children.get(name)!;
    }
    byId.set(Number(fields[0]), node.mount = { type, storage: storageOfType(type, options) });
    for (const [, paths] of options.matchAll(/,lowerdir\+?=([^,]+)/g)) {
      for (const path of paths.split(/:+/)) lowerLayers.push([node.mount, unescaped(path)]);
    }
  }
  for (const [overlay, path] of lowerLayers) {
    if (path[0] === "/" && storageIn(root, path) === "other") overlay.storage = "other";
  }
  const now = timers.now();
  return { byId, root, expires: now + LIFETIME * Math.max(1, now - started) };
}

function storageIn(root: Node, path: string): Storage {
  let { mount } = root;
  for (let node: Node | undefined = root, start = 1; node?.children && start > 0;) {
    const end = path.indexOf("/", start);
    node = node.children.get(end < 0 ? path.slice(start) : path.slice(start, end));
    mount = node?.mount ?? mount;
    start = end + 1;
  }
  return mount?.storage ?? "other";
}

const current = /* @__PURE__ */ memoized(() =>
  table && timers.now() < table.expires ? table : table = readTable()
);

/** Whether an open with these `O_` flags ends at once, if the kernel has the names cached. */
export function opensAtOnce(storage: Storage, bits: number): boolean {
  return storage === "overlay" ? (bits & LINUX.O_PATH) !== 0 : storage !== "other";
}

/** A mount that is newer than the table counts as `other`, which is slower but always right. */
export function storageOfMount(id: number): Storage {
  return current().byId.get(id)?.storage ?? "other";
}

/** For an absolute path with no symlink, `.` or `..` in it. */
export function storageOfPath(path: string): Storage {
  return storageIn(current().root, path);
}

/** The name of a mount's file system, such as "ext4". */
export function typeOfMount(id: number): string | undefined {
  return current().byId.get(id)?.type;
}
