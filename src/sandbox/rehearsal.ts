/** Goes along a path that does not exist yet, so that a Sandbox can refuse it before anything is changed. */
import { hasCode, IoError } from "../base/errors.ts";
import { WRITING } from "../files/resolver.ts";
import { recover, type Routine } from "../os/calls/routine.ts";
import type { CallContext } from "../os/directory.ts";
import { namesIn } from "../os/paths.ts";
import type { Access } from "../runtime/permissions.ts";
import { asWritten, type Lookup } from "./lookup.ts";

/** The Sandbox's way of resolving a path, and its checks of rules and of the runtime's permissions. */
export interface Confinement {
  lookup(context: CallContext): Lookup;
  refusal(name: string, write: boolean, context: CallContext): Error | null;
  requireWritable(trail: readonly string[], context: CallContext): void;
  authorize(trail: readonly string[] | null, access: Access, context: CallContext): void;
  explain(error: unknown, access: Access, context: CallContext): unknown;
}

/** Goes into a directory, or gives false and stays if nothing has the name. */
function* descendIfPresent(lookup: Lookup, name: string, context: CallContext): Routine<boolean> {
  if (name !== "." && name !== ".." && !(yield* lookup.directory.inspect(name, context))) {
    return false;
  }
  yield* lookup.descend(name);
  return true;
}

/** Goes along the path as if what is missing had been made, so that a refusal comes before any change. */
function* rehearse(root: Confinement, lookup: Lookup, context: CallContext): Routine<void> {
  const names = namesIn(context.path);
  const missing: string[] = [];
  // Directories that are made and then left by `..`, such as `a` in `a/../b`.
  const deepest: string[][] = [];
  for (const [index, name] of names.entries()) {
    const refusal = root.refusal(name, false, context);
    if (refusal) throw refusal;
    if (missing.length === 0) {
      const present = yield* recover(descendIfPresent(lookup, name, context), (error) => {
        const taken = index === names.length - 1 && hasCode(error, "ENOTDIR");
        throw taken ? new IoError("EEXIST", context) : error;
      });
      if (!present) missing.push(name);
    } else if (name === "..") {
      deepest.push([...lookup.trail!, ...missing]);
      missing.pop();
    } else if (name !== ".") missing.push(name);
  }
  // What is there already is only passed through, so a readOnly rule matters only where something is made.
  for (const trail of missing.length > 0 ? [[...lookup.trail!, ...missing], ...deepest] : deepest) {
    root.requireWritable(trail, context);
  }
  for (const trail of [asWritten(context.path), [...lookup.trail!, ...missing], ...deepest]) {
    root.authorize(trail, WRITING, context);
  }
}

export function* mkdirRecursive(
  root: Confinement,
  mode: number,
  context: CallContext,
): Routine<void> {
  const lookup = root.lookup(context);
  try {
    yield* recover(rehearse(root, lookup, context), (error) => {
      throw root.explain(error, WRITING, context);
    });
    lookup.close();
    for (const name of namesIn(context.path)) {
      if (yield* descendIfPresent(lookup, name, context)) continue;
      // A directory may have been swapped for a link since the rehearsal.
      root.requireWritable([...lookup.trail!, name], context);
      yield* recover(lookup.directory.mkdir(name, mode, context), (error) => {
        if (!hasCode(error, "EEXIST")) throw error;
      });
      yield* lookup.descend(name);
    }
  } finally {
    lookup.close();
  }
}

/**
 * Goes along the target of a new symlink, through the links that are there now, and throws if it leads out.
 * Beyond a name that is missing or no directory, it only counts names and `..`. It gives true if the target
 * is an existing directory, which Windows must know to make the link.
 */
export function* tryTarget(
  root: Confinement,
  names: string[],
  context: CallContext,
): Routine<boolean> {
  const lookup = root.lookup(context);
  let missing = 0;
  try {
    for (const name of names) {
      const refusal = root.refusal(name, false, context);
      if (refusal) throw refusal;
      if (missing > 0) missing += name === ".." ? -1 : name === "." ? 0 : 1;
      else {
        yield* recover(lookup.descend(name), (error) => {
          if (!(error instanceof IoError) || error.code === "ENOTCAPABLE") throw error;
          missing = 1;
        });
      }
    }
    return missing === 0;
  } finally {
    lookup.close();
  }
}
