/** Opens with flags that `Sandbox.open` has no option for, such as `O_NOFOLLOW`, by making several calls. */
import { constants } from "node:fs";
import { type FileInfo, type Handle, IoError, type OpenMode } from "../../mod.ts";
import { childOf, nullIfMissing, unconfinable } from "./confined_paths.ts";
import type { Mounts } from "./mounts.ts";
import { failedWith } from "./node_errors.ts";
import { isSameFile } from "./node_stats.ts";
import { closing, type FileMode } from "./open_file.ts";
import { openModeOf } from "./open_flags.ts";
import { recover, type Routine, twin } from "./steps.ts";

const { O_APPEND, O_CREAT, O_EXCL, O_TRUNC } = constants;
// Not every OS has these.
const { O_DIRECTORY = 0, O_DSYNC = 0, O_NOFOLLOW = 0, O_NONBLOCK = 0, O_SYNC = 0 } =
  constants as Partial<typeof constants>;
const HANDLED_HERE = O_APPEND | O_CREAT | O_EXCL | O_TRUNC | O_DIRECTORY | O_NOFOLLOW | O_NONBLOCK |
  O_DSYNC | O_SYNC;

/** How often an open begins again because the name was given to another file meanwhile. */
const ATTEMPTS = 8;

/**
 * Looks at the name, opens it, and checks that it opened the file that it saw. Only then does it truncate,
 * so a symlink that is put there meanwhile does not have its target emptied.
 */
export function* openInSteps(
  mounts: Mounts,
  path: string,
  flags: number,
  mode: number,
): Routine<[Handle, FileMode]> {
  const has = (bit: number): boolean => (flags & bit) !== 0;
  const call = { syscall: "open", path };
  const plain = openModeOf(flags & ~HANDLED_HERE, mode);
  if (plain === null || (has(O_TRUNC) && !plain.write)) {
    throw unconfinable(call, `an open with the flags 0o${flags.toString(8)}`);
  }
  // These flags affect only writes.
  const how = plain.write
    ? { ...plain, append: has(O_APPEND), dsync: has(O_DSYNC | O_SYNC) }
    : plain;
  if (has(O_CREAT) && has(O_DIRECTORY)) throw new IoError("EINVAL", call);

  function* create(access: OpenMode): Routine<Handle | null> {
    // Plain O_CREAT creates the target of a dangling symlink, which `createNew` would refuse.
    const createNew = has(O_EXCL | O_NOFOLLOW);
    const creating = mounts.call("open", path, { ...access, write: true, create: true, createNew });
    return yield* recover(creating, (error) => {
      if (has(O_EXCL) || !failedWith(error, "EEXIST")) throw error;
      return null;
    });
  }

  function* openSeen(access: OpenMode, seen: FileInfo): Routine<Handle | null> {
    if (has(O_DIRECTORY) && !seen.isDirectory) throw new IoError("ENOTDIR", call);
    if (has(O_CREAT) && seen.isDirectory) throw new IoError("EISDIR", call);
    if (seen.isSymlink) throw new IoError("ELOOP", call);
    if (has(O_NONBLOCK) && !seen.isFile && !seen.isDirectory) {
      throw unconfinable(call, "O_NONBLOCK on a FIFO or a device");
    }
    const handle = yield* mounts.call("open", has(O_DIRECTORY) ? childOf(path, ".") : path, access);
    let isKept = false;
    try {
      if (!isSameFile(seen, yield* twin(handle, "stat"))) return null;
      if (has(O_TRUNC) && seen.isFile) yield* twin(handle, "truncate", 0);
      isKept = true;
      return handle;
    } finally {
      if (!isKept) yield* closing(handle);
    }
  }

  const lookup = mounts.call(has(O_NOFOLLOW) ? "lstat" : "stat", path);
  let mustCreate = has(O_CREAT) && has(O_EXCL);
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const seen = mustCreate ? null : yield* has(O_CREAT) ? recover(lookup, nullIfMissing) : lookup;
    const handle = yield* seen ? openSeen(how, seen) : create(how);
    if (handle && (seen || (how.write && has(O_EXCL | O_NOFOLLOW)))) {
      // On Linux the bits of O_SYNC include that of O_DSYNC. Only a regular file can be synced.
      return [handle, { ...how, fsyncsWrites: has(O_SYNC & ~O_DSYNC) && (!seen || seen.isFile) }];
    }
    // A new file is opened again if this handle writes and the caller's must not, or if another call may
    // have made it first, so that it has yet to be checked and truncated.
    if (handle) yield* closing(handle);
    mustCreate = false;
  }
  throw new IoError("EAGAIN", call);
}
