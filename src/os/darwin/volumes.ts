/**
 * Which volumes of macOS are on a local disk. It comes from the kernel's own copy of the mount
 * table, since `fstatfs` asks the file system, and a network one can block.
 */
import { arch } from "../../base/platform.ts";
import { struct } from "../../base/struct.ts";
import { decodeUtf8 } from "../../base/utf8.ts";
import { timers } from "../../runtime/timers.ts";
import { callSync } from "../calls/native_call.ts";
import { DARWIN, DARWIN_STATFS as STATFS } from "../abi/posix_abi.ts";

/** `MNT_LOCAL` alone is not enough, as a FUSE file system can claim it. */
const DISK = ["apfs", "hfs"];
/** Every Mac has these, and no file can be made on them. */
const VIRTUAL = ["devfs", "autofs", "nullfs"];

/** The table is read again once it is this many milliseconds old. */
const LIFETIME = 1000;

let table: { local: Set<number>; allLocal: boolean; readAt: number } | undefined;

function current(): NonNullable<typeof table> {
  const now = timers.now();
  if (table && now - table.readAt < LIFETIME) return table;
  const name = arch === "x86_64" ? "getfsstat$INODE64" : "getfsstat";
  // A spare entry shows whether the list was cut short by a new mount.
  const room = Math.max(callSync({ name, args: [0, 0, DARWIN.MNT_NOWAIT] }), 0) + 1;
  const { bytes, view } = struct(room * STATFS.sizeof);
  const count = callSync({ name, args: [bytes, bytes.length, DARWIN.MNT_NOWAIT] });
  table = { local: new Set(), allLocal: count > 0 && count < room, readAt: now };
  for (let at = 0; at < count * STATFS.sizeof; at += STATFS.sizeof) {
    const start = at + STATFS.f_fstypename;
    const type = decodeUtf8(bytes.subarray(start, bytes.indexOf(0, start)));
    if (DISK.includes(type) && view.getUint32(at + STATFS.f_flags, true) & DARWIN.MNT_LOCAL) {
      table.local.add(view.getUint32(at + STATFS.f_fsid, true));
    } else if (!VIRTUAL.includes(type)) table.allLocal = false;
  }
  return table;
}

/** `device` is an `st_dev`. A volume that is newer than the table counts as remote. */
export function isLocalVolume(device: number): boolean {
  return current().local.has(device);
}

/**
 * Whether every mounted volume is local. Symlinks, firmlinks and letter case hide which volume a path is
 * on, so a path counts as local only if this holds.
 */
export function allVolumesLocal(): boolean {
  return current().allLocal;
}
