/** Removes a name, or a whole tree. No link is followed: each directory is held while it is emptied. */
import { hasCode, IoError } from "../base/errors.ts";
import { globals } from "../base/globals.ts";
import { type CallContext, type Directory, unlessMissing } from "../os/directory.ts";
import { all, type Routine } from "../os/calls/routine.ts";
import { authorizeTree } from "../runtime/permissions.ts";
import { requireName } from "./changes.ts";
import { type Root, WRITING } from "./root.ts";
import { THE_NAME_ITSELF } from "./walk.ts";

/**
 * A directory that lies deeper than this many levels, or characters, is first moved to the top of the
 * tree. That bounds the descriptors, the stack and, without FFI, the length of a path.
 */
const DEEPEST = 32;
const LONGEST = 768;
/** How many subdirectories are noted before the listing stops for them. */
const MOST_NOTED = 4096;
/** How many passes may find nothing to remove from a directory that is still not empty. */
const MOST_IDLE_PASSES = 3;

/** Where a directory lies in the tree. */
interface Place {
  readonly top: Directory;
  /** The names of the directories that have been moved to the top, and are yet to be removed. */
  readonly moved: string[];
  readonly depth: number;
  readonly length: number;
}

const hasAny = (error: unknown, ...codes: string[]): boolean =>
  codes.some((code) => hasCode(error, code));

/** Removes what was no directory at the last look. It says false if it is one now, or has gone. */
function* unlink(directory: Directory, name: string, context: CallContext): Routine<boolean> {
  try {
    yield* directory.remove(name, false, context);
    return true;
  } catch (error) {
    if (hasAny(error, "ENOENT", "EISDIR")) return false;
    // Only Linux has a code of its own for a directory.
    const info = yield* unlessMissing(directory.lstat(name, context));
    if (info?.isDirectory === false) throw error;
    return false;
  }
}

/** Moves a directory to the top, and says whether it could. A mount, for one, is in the way. */
function* moveUp(
  parent: Directory,
  name: string,
  { top, moved }: Place,
  context: CallContext,
): Routine<boolean> {
  const fresh = `.${globals.crypto().randomUUID()}.tmp`;
  try {
    yield* parent.rename(name, fresh, true, context, top);
  } catch (error) {
    if (error instanceof IoError) return false;
    throw error;
  }
  moved.push(fresh);
  return true;
}

/** Makes one pass over a directory, and says whether it removed anything. */
function* empty(directory: Directory, place: Place, context: CallContext): Routine<boolean> {
  const subdirectories: string[] = [];
  let progressed = false;
  const listing = yield* directory.list(context);
  try {
    for (let entries; subdirectories.length < MOST_NOTED && (entries = yield* listing.read());) {
      const files: string[] = [];
      for (const { name, exact = name, isDirectory } of entries) {
        (isDirectory ? subdirectories : files).push(exact);
      }
      const left = directory.removeFiles ? yield* directory.removeFiles(files) : files;
      const gone = yield* all(left.map((name) => unlink(directory, name, context)));
      if (left.length < files.length || gone.includes(true)) progressed = true;
    }
  } finally {
    listing.close();
  }
  for (let name; (name = (place.depth === 0 ? place.moved.pop() : null) ?? subdirectories.pop());) {
    const below = { ...place, depth: place.depth + 1, length: place.length + name.length + 1 };
    const tooDeep = below.depth > DEEPEST || below.length > LONGEST;
    const gone = tooDeep && (yield* moveUp(directory, name, place, context)) ||
      (yield* removeTree(directory, name, tooDeep ? null : below, context));
    if (gone) progressed = true;
  }
  return progressed;
}

/** With no `place`, the directory is the top of a tree. It says false if the name had gone. */
function* removeTree(
  parent: Directory,
  name: string,
  place: Place | null,
  context: CallContext,
): Routine<boolean> {
  // A listing may skip names while others are removed, so it can take several passes.
  for (let idle = 0;;) {
    let failure: unknown;
    let held: Directory | undefined;
    try {
      held = yield* parent.enter(name, context);
      const here = place ?? { top: held, moved: [], depth: 0, length: 0 };
      if (!(yield* empty(held, here, context))) idle++;
    } catch (error) {
      if (!held && hasAny(error, "ENOTDIR", "ELOOP")) {
        if (yield* unlink(parent, name, context)) return true;
      } else if (hasCode(error, "ENOENT")) return false;
      // A directory that cannot be listed may be empty already.
      else if (hasCode(error, "EACCES")) failure = error;
      else throw error;
      idle++;
    } finally {
      held?.close();
    }
    try {
      yield* parent.remove(name, true, context);
      return true;
    } catch (error) {
      if (hasCode(error, "ENOENT")) return false;
      if (failure || !hasAny(error, "ENOTEMPTY", "EEXIST", "ENOTDIR")) throw failure ?? error;
      if (idle < MOST_IDLE_PASSES) continue;
      if (!parent.removeUnlisted || hasCode(error, "ENOTDIR")) throw error;
      yield* parent.removeUnlisted(name, context);
      return true;
    }
  }
}

export function remove(root: Root, recursive: boolean, context: CallContext): Routine<void> {
  return root.at(THE_NAME_ITSELF, WRITING, context, function* (walk): Routine<void> {
    requireName(walk, context);
    const { directory, name } = walk;
    if (recursive && walk.walked) authorizeTree(root.absoluteOf(walk.trail));
    // Most names are files, and then one call does it.
    if (!walk.slash && (yield* unlink(directory, name, context))) return;
    const { isDirectory } = yield* directory.lstat(name, context);
    if (walk.slash && !isDirectory) throw new IoError("ENOTDIR", context);
    if (recursive) yield* removeTree(directory, name, null, context);
    else yield* directory.remove(name, isDirectory, context);
  });
}
