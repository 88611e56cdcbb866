/** Replaces a file in one step: a new one is filled and synced beside it, and then takes its name. */
import { checkOpenMode, type OpenFlags } from "../base/arguments.ts";
import type { Core } from "../engine/core.ts";
import { hasCode, IoError } from "../base/errors.ts";
import { globals } from "../base/globals.ts";
import type { Attributes, Descriptor } from "../os/descriptor.ts";
import { recover, type Routine } from "../os/calls/routine.ts";
import type { Wait } from "../runtime/wait.ts";
import { type FinalName, FOR_READING, type Location } from "./location.ts";
import { OpenFile } from "./open_file.ts";

export interface Replacement {
  /** Its `create`, `createNew` and `mode` apply as they do to an open. */
  readonly flags: OpenFlags;
  /** The file whose mode it gets. Default: the one that it replaces. */
  readonly modeFrom?: Attributes;
  /** Called first if there is a file already. It throws to keep that file. */
  approve?(): Routine<void>;
  fill(temporary: OpenFile): Routine<unknown>;
}

/**
 * The mode that a new file with this owner takes from `model`. The special bits setuid and setgid are
 * dropped unless the owner and the group are the same, as they would grant another user's rights.
 */
export function modeFor(owner: Omit<Attributes, "mode">, model: Attributes): number {
  return model.mode & (owner.uid === model.uid && owner.gid === model.gid ? 0o7777 : 0o1777);
}

/**
 * Leaves the group and the others only the rights that both had. It is for a new file that could not get
 * the old one's group or ACL, where the same bits would let different users in.
 */
function withoutGroupRights(mode: number): number {
  const shared = mode & (mode >> 3) & 0o7;
  return mode & ~0o77 | shared << 3 | shared;
}

/**
 * Throws an error of `chmod` unless it is a refusal. FAT has one mode for the whole mount, and on any file
 * system only the file's owner may change it.
 */
export function ignoreRefusedMode(error: unknown): void {
  if (!["EPERM", "ENOTSUP", "ENOSYS"].some((code) => hasCode(error, code))) throw error;
}

export function setModeIfAllowed(descriptor: Descriptor, mode: number): Routine<void> {
  return recover(descriptor.setMode(mode), ignoreRefusedMode);
}

/** Gives the new file as much of the owner, the attributes and the mode as the process may. */
function* keepAccess(temporary: Descriptor, final: FinalName, model: Attributes): Routine<void> {
  const { directory, name, context, existing } = final;
  let owner = yield* temporary.stat();
  const { uid, gid } = existing ?? owner;
  if (
    temporary.setOwner && uid != null && gid != null && (uid !== owner.uid || gid !== owner.gid)
  ) {
    yield* temporary.setOwner(uid, gid);
    owner = yield* temporary.stat();
  }
  const hasAcl = !existing || !directory.copyAttributes ||
    (yield* directory.copyAttributes(name, temporary, context));
  const sameReaders = hasAcl && (owner.gid === null || owner.gid === gid);
  const mode = modeFor(owner, model);
  yield* setModeIfAllowed(temporary, sameReaders ? mode : withoutGroupRights(mode));
}

/** The errors of a directory that the caller may not read, or whose file system cannot sync one. */
const CANNOT_SYNC = ["EACCES", "EPERM", "EINVAL", "EBADF", "EISDIR", "ENOTSUP", "ENOSYS", "EMFILE"];

/**
 * Calls `fsync` on the directory, so that the rename survives a power cut. Where the directory cannot be
 * opened or synced this is skipped: the file then has all of the old content or all of the new.
 */
function* syncDirectory(core: Core, { directory, context }: FinalName, wait: Wait): Routine<void> {
  if (!directory.needsSync) return;
  try {
    const opened = new OpenFile(
      (yield* directory.open(".", FOR_READING, context, wait))!,
      core,
      wait,
    );
    yield* opened.closeAfter(opened.sync());
  } catch (error) {
    if (error instanceof IoError && !CANNOT_SYNC.includes(error.code)) throw error;
  }
}

function requireReplaceable({ existing, context }: FinalName, flags: OpenFlags): void {
  if (existing ? flags.createNew : !flags.create) {
    throw new IoError(existing ? "EEXIST" : "ENOENT", context);
  }
  if (!existing || existing.isFile) return;
  const reason = "atomic replaces only a regular file: write to anything else in place";
  throw new IoError("EINVAL", { ...context, reason });
}

export function* replace(location: Location, wait: Wait, how: Replacement): Routine<void> {
  const final = yield* location.findName(wait, !how.flags.createNew);
  const { directory, context, existing } = final;
  // The open of the temporary file ignores the timeout and the signal. If it were given up on, it could
  // create the file after the `finally` below has run. The sync of the directory ignores them too.
  const unlimited = wait.unlimited();
  // The temporary name does not contain the real one, so that a long name cannot cause ENAMETOOLONG.
  const hidden = `.${globals.crypto().randomUUID()}.tmp`;
  const model = how.modeFrom ?? existing;
  let named = false;

  function* complete(temporary: OpenFile): Routine<void> {
    yield* how.fill(temporary);
    if (model) yield* keepAccess(temporary.descriptor, final, model);
    // A file made with O_TMPFILE is linked before `fsync`, because btrfs does not log a file that has no
    // name.
    if (!named) yield* directory.giveName!(temporary.descriptor, hidden, context);
    named = true;
    yield* temporary.sync();
  }

  try {
    requireReplaceable(final, how.flags);
    if (existing && how.approve) yield* how.approve();
    final.authorize(hidden);
    wait.check();
    // Until its mode is set, nobody else can open it.
    const mode = model ? 0o600 : how.flags.mode;
    let descriptor = directory.createNameless
      ? yield* directory.createNameless(mode, context)
      : null;
    if (descriptor === null) {
      const flags = { ...checkOpenMode({ write: true, createNew: true, mode }), exclusive: true };
      descriptor = (yield* directory.open(hidden, flags, context, unlimited))!;
      named = true;
    }
    const temporary = new OpenFile(descriptor, location.core, wait);
    yield* temporary.closeAfter(complete(temporary));
    wait.check();
    yield* directory.rename(hidden, final.name, !how.flags.createNew, {
      ...context,
      syscall: "rename",
    });
    named = false;
    yield* syncDirectory(location.core, final, unlimited);
  } finally {
    if (named) yield* recover(directory.remove(hidden, false, context), () => {});
    final.close();
  }
}
