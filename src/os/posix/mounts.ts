/**
 * Which file systems answer from the kernel's own caches. It comes from Linux's mount table, since
 * asking a FUSE or network file system what it is can itself block.
 */
import { readProcFile } from "./calls.ts";

/** `memory` never waits for a device, `disk` may on a cache miss, and `other` may at any time. */
export type Storage = "memory" | "disk" | "other";

const MEMORY = ["tmpfs", "ramfs"];
const DISK = [
  "ext2",
  "ext3",
  "ext4",
  "xfs",
  "btrfs",
  "f2fs",
  "bcachefs",
  "zfs",
  "overlay",
  "erofs",
];

/** The table is read again once it is this many milliseconds old. */
const LIFETIME = 1000;

interface Table {
  byId: Map<number, Storage>;
  /** Mount points with a final slash, the deepest and then the latest first. */
  byPath: [prefix: string, storage: Storage][];
  readAt: number;
}

let table: Table | undefined;

function current(): Table {
  const now = performance.now();
  if (table && now - table.readAt < LIFETIME) return table;
  table = { byId: new Map(), byPath: [], readAt: now };
  for (const line of readProcFile("/proc/thread-self/mountinfo").split("\n")) {
    const fields = line.split(" ");
    if (fields.length < 8) continue;
    const type = fields[fields.indexOf("-", 6) + 1];
    const storage = MEMORY.includes(type) ? "memory" : DISK.includes(type) ? "disk" : "other";
    const path = fields[4].replace(
      /\\([0-7]{3})/g,
      (_, octal) => String.fromCharCode(parseInt(octal, 8)),
    );
    table.byId.set(Number(fields[0]), storage);
    table.byPath.unshift([path === "/" ? path : `${path}/`, storage]);
  }
  table.byPath.sort(([a], [b]) => b.length - a.length);
  return table;
}

/** A mount that is newer than the table counts as `other`, which is slower but always right. */
export function storageOfMount(id: number): Storage {
  return current().byId.get(id) ?? "other";
}

/** For an absolute path with no symlink, `.` or `..` in it. */
export function storageOfPath(path: string): Storage {
  for (const [prefix, storage] of current().byPath) {
    if (path.length + 1 === prefix.length ? prefix.startsWith(path) : path.startsWith(prefix)) {
      return storage;
    }
  }
  return "other";
}
