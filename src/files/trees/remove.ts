/** Removes a name, or a whole tree. No link is followed: each directory is emptied through its own descriptor. */
import { checkFlag, checkOptions } from "../../base/arguments.ts";
import { hasCode, IoError } from "../../base/errors.ts";
import { globals } from "../../base/globals.ts";
import type { DirEntry, Path } from "../../base/types.ts";
import { all, recover, type Routine } from "../../os/calls/routine.ts";
import { type CallContext, type Directory, unlessMissing } from "../../os/directory.ts";
import { authorizeTree, READING_AND_WRITING } from "../../runtime/permissions.ts";
import type { Wait } from "../../runtime/wait.ts";
import type { Permit } from "../descriptor_limit.ts";
import { type Abortable, nameCall, requireName } from "../names.ts";
import { type NameCall, type Place, type Resolver, THE_NAME_ITSELF, WRITING } from "../resolver.ts";
import { Branch } from "./branch.ts";
import { BATCH, beneath, hasVanished } from "./entries.ts";
import { Group, inPieces, Tasks } from "./tasks.ts";

/** Options of {@linkcode remove}. */
export interface RemoveOptions extends Abortable {
  /** Removes a directory and all that is in it. */
  recursive?: boolean;
  /** A missing path is no error. */
  force?: boolean;
}

/**
 * `readdir` may skip names while others are being removed, so after ENOTEMPTY a directory is listed again.
 * The call gives up after this many passes that removed nothing.
 */
const MOST_IDLE_PASSES = 3;
/**
 * Without FFI a directory is reached by its full path, which would give ENAMETOOLONG in a deep tree. One
 * whose path from the top is longer than this is first renamed into the top directory.
 */
const LONGEST_PATH = 768;

/** One pass over a directory. */
interface Pass {
  readonly branch: Branch;
  readonly parent: Pass | null;
  readonly idlePasses: number;
  /** The length of its path from the top. */
  readonly length: number;
  group: Group;
  progressed: boolean;
  /** A Sandbox's rule forbids removing something in it, so the directory itself stays too. */
  kept: boolean;
  /** Why it could not be listed. It may be empty already. */
  failure: unknown;
}

/** Decides what a failed unlink means: nothing if the name has gone, true if it is a directory. Else it throws. */
function* isDirectoryAfter(
  error: unknown,
  directory: Directory,
  name: string,
  context: CallContext,
): Routine<boolean> {
  if (hasCode(error, "ENOENT") || hasCode(error, "EISDIR")) return error.code === "EISDIR";
  // For a directory, `unlink` gives EISDIR on Linux but EPERM or EACCES elsewhere, so `lstat` has to tell.
  const info = yield* unlessMissing(directory.lstat(name, context));
  if (info?.isDirectory === false) throw error;
  return info !== null;
}

/** Gives the error, or null. */
function* unlink(directory: Directory, name: string, context: CallContext): Routine<unknown> {
  return (yield* recover(directory.remove(name, false, context), (error) => error)) ?? null;
}

class TreeRemoval {
  readonly #resolver: Resolver;
  readonly #tasks: Tasks;
  /** The first refusal by a rule, which the call ends with. */
  #refusal: Error | null = null;

  constructor(resolver: Resolver, name: string, context: CallContext, wait: Wait) {
    const holder = new Branch(
      () => resolver.locate(THE_NAME_ITSELF, WRITING, context),
      "",
      context,
    );
    this.#resolver = resolver;
    this.#tasks = new Tasks(resolver.core, wait, [holder]);
    this.#begin(new Branch(holder, name, context), null, 0);
  }

  *run(): Routine<void> {
    yield* this.#tasks.finish();
    if (this.#refusal) throw this.#refusal;
  }

  #begin(branch: Branch, parent: Pass | null, idlePasses: number): void {
    const length = parent ? parent.length + branch.name.length + 1 : 0;
    const group = new Group(parent?.group ?? null, () => this.#leave(pass));
    const pass: Pass = {
      branch,
      parent,
      idlePasses,
      length,
      group,
      progressed: false,
      kept: false,
      failure: null,
    };
    this.#tasks.list(group, branch, (entries) => this.#take(pass, entries), (error) => {
      if (hasCode(error, "EACCES")) pass.failure = error;
      else if (!hasVanished(error)) throw error;
    });
  }

  #take(pass: Pass, entries: DirEntry[]): void {
    const files: string[] = [];
    for (const { name, isDirectory } of entries) {
      const refusal = this.#resolver.refusal(name, true, pass.branch.context);
      this.#refusal ??= refusal;
      if (refusal) pass.kept = true;
      else if (isDirectory) this.#descend(pass, name);
      else files.push(name);
    }
    for (const names of inPieces(files, BATCH)) {
      this.#tasks.push(pass.group, () =>
        recover(
          pass.branch.use((directory) => this.#unlinkAll(pass, directory, names)),
          (error) => {
            if (!hasVanished(error)) throw error;
          },
        ));
    }
  }

  #descend(pass: Pass, name: string): void {
    const branch = new Branch(pass.branch, name, beneath(pass.branch.context, name));
    const moves = pass.length + name.length > LONGEST_PATH && !this.#resolver.core.backend.hasFfi;
    if (moves && !this.#resolver.hasRules) {
      this.#tasks.push(pass.group, () => this.#moveUp(pass, branch));
    } else this.#begin(branch, pass, 0);
  }

  *#moveUp(pass: Pass, branch: Branch): Routine<void> {
    let top = pass;
    while (top.parent) top = top.parent;
    const fresh = `.${globals.crypto().randomUUID()}.tmp`;
    const move = top.branch.use((into) =>
      pass.branch.use((from) => from.rename(branch.name, fresh, true, branch.context, into))
    );
    // The rename can fail, as with EXDEV across a mount. The directory is then emptied where it is.
    const failed = yield* recover(move, () => true);
    if (failed) return this.#begin(branch, pass, 0);
    pass.progressed = true;
    this.#begin(new Branch(top.branch, fresh, branch.context), top, 0);
  }

  *#unlinkAll(pass: Pass, directory: Directory, names: string[]): Routine<void> {
    const { context } = pass.branch;
    const errors = yield* directory.unlinkAll?.(names, context) ??
      all(names.map((name) => unlink(directory, name, beneath(context, name))));
    for (const [index, error] of errors.entries()) {
      const name = names[index];
      if (error === null) pass.progressed = true;
      else if (yield* isDirectoryAfter(error, directory, name, beneath(context, name))) {
        this.#descend(pass, name);
      }
    }
  }

  /** Gives false if the directory is not empty yet, and needs another pass. */
  *#removeEmptied(pass: Pass, parent: Directory, idlePasses: number): Routine<boolean> {
    const { name, context } = pass.branch;
    try {
      yield* parent.remove(name, true, context);
    } catch (error) {
      // ENOTDIR from `rmdir` means that a file or a symlink has taken the name since, so unlink that.
      if (hasCode(error, "ENOTDIR") && (yield* unlink(parent, name, context)) === null) return true;
      if (hasCode(error, "ENOENT")) throw error;
      const stillThere = ["ENOTEMPTY", "EEXIST", "ENOTDIR"].some((code) => hasCode(error, code));
      if (pass.failure || !stillThere) throw pass.failure ?? error;
      if (idlePasses < MOST_IDLE_PASSES) return false;
      if (!parent.removeUnlisted || this.#resolver.hasRules) {
        throw new IoError("ENOTEMPTY", context);
      }
      yield* parent.removeUnlisted(name, context);
    }
    return true;
  }

  /** All that the pass has found is gone, so the directory itself is next. */
  *#leave(pass: Pass): Routine<void> {
    const { branch, parent } = pass;
    branch.close();
    if (pass.kept) return void (parent && (parent.kept = true));
    const idlePasses = pass.idlePasses + (pass.progressed ? 0 : 1);
    const gone = yield* recover(
      branch.parent!.use((directory) => this.#removeEmptied(pass, directory, idlePasses)),
      (error) => {
        if (!hasVanished(error)) throw error;
        return null;
      },
    );
    if (gone === false) this.#begin(branch, parent, idlePasses);
    else if (gone && parent) parent.progressed = true;
  }
}

/** Removes anything but a tree. It gives the name of a tree that is still to be removed, or null. */
function* removeName(
  resolver: Resolver,
  place: Place,
  recursive: boolean,
  context: CallContext,
): Routine<string | null> {
  requireName(place, context);
  const { directory, name, slash } = place;
  const guarded = recursive ? resolver.guardedPath(place.trail, READING_AND_WRITING) : null;
  if (guarded !== null) authorizeTree(guarded);
  if (slash) {
    if (!(yield* directory.lstat(name, context)).isDirectory) throw new IoError("ENOTDIR", context);
  } else {
    // Most names are files, and then one call does it.
    const error = yield* unlink(directory, name, context);
    if (error === null) return null;
    if (!(yield* isDirectoryAfter(error, directory, name, context))) {
      throw new IoError("ENOENT", context);
    }
  }
  if (!recursive) yield* directory.remove(name, true, context);
  return recursive ? name : null;
}

function* removePath(
  resolver: Resolver,
  { recursive, force }: { recursive: boolean; force: boolean },
  context: CallContext,
  wait: Wait,
  permit: Permit,
): Routine<void> {
  const removal = resolver.at(
    { follow: false, traced: recursive },
    WRITING,
    context,
    (place) => removeName(resolver, place, recursive, context),
  );
  const tree = yield* force ? unlessMissing(removal) : removal;
  if (tree === null) return;
  // Each task of the removal takes a permit of its own, and could wait for this one for ever.
  permit.release();
  yield* new TreeRemoval(resolver, tree, context, wait).run();
}

export function remove(resolver: Resolver, path: Path, options: RemoveOptions): NameCall<void> {
  checkOptions(options);
  const recursive = checkFlag("recursive", options.recursive);
  const force = checkFlag("force", options.force);
  const context = resolver.context("remove", path, true);
  const call: NameCall<void> = nameCall(
    context,
    options,
    (permit) => removePath(resolver, { recursive, force }, context, call.wait, permit),
  );
  return call;
}
