/** The flags that a Sandbox's `open` lacks, and that a few more calls can stand in for. */
import { constants } from "node:fs";
import { type FileInfo, type Handle, IoError, type OpenMode } from "../../mod.ts";
import { childOf, nullIfMissing, unconfinable } from "./confined_paths.ts";
import type { Mounts } from "./mounts.ts";
import { failedWith } from "./node_errors.ts";
import { isSameFile } from "./node_stats.ts";
import { closing } from "./open_file.ts";
import { openModeOf } from "./open_flags.ts";
import { recover, type Routine, twin } from "./steps.ts";

const { O_CREAT, O_EXCL, O_TRUNC } = constants;
// Not every OS has these.
const { O_DIRECTORY = 0, O_NOFOLLOW = 0, O_NONBLOCK = 0 } = constants as Partial<typeof constants>;
const STOOD_IN_FOR = O_CREAT | O_EXCL | O_TRUNC | O_DIRECTORY | O_NOFOLLOW | O_NONBLOCK;

/** How often an open begins again because the name was given to another file meanwhile. */
const ATTEMPTS = 8;

/**
 * It looks at the name, opens it, and checks that it opened what it saw. Only then does it truncate,
 * so a symlink that is put there meanwhile changes nothing.
 */
export function* openInSteps(
  mounts: Mounts,
  path: string,
  flags: number,
  mode: number,
): Routine<[Handle, OpenMode]> {
  const has = (bit: number): boolean => (flags & bit) !== 0;
  const call = { syscall: "open", path };
  const how = openModeOf(flags & ~STOOD_IN_FOR, mode);
  if (how === null || (has(O_TRUNC) && !how.write)) {
    throw unconfinable(call, `an open with the flags 0o${flags.toString(8)}`);
  }
  if (has(O_CREAT) && has(O_DIRECTORY)) throw new IoError("EINVAL", call);

  function* create(access: OpenMode): Routine<Handle | null> {
    // `createNew` would refuse a symlink to nothing, whose target is to be made.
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
    if (handle && (seen || (how.write && has(O_EXCL | O_NOFOLLOW)))) return [handle, how];
    // It was made through a handle that writes, or another call may have made it first.
    if (handle) yield* closing(handle);
    mustCreate = false;
  }
  throw new IoError("EAGAIN", call);
}
