/** The calls of a Sandbox that make and move names, and change what they name. */
import { hasCode, IoError } from "../base/errors.ts";
import type { FinalName } from "../files/location.ts";
import { type CallContext, unlessMissing } from "../os/directory.ts";
import { namesIn } from "../os/paths.ts";
import { recover, type Routine } from "../os/calls/routine.ts";
import { MOST_SYMLINKS } from "../os/symlinks.ts";
import { authorizeSymlink } from "../runtime/permissions.ts";
import type { Wait } from "../runtime/wait.ts";
import { READING_AND_WRITING, type Root, WRITING } from "./root.ts";
import { asWritten, endsInSeparator, THE_NAME_ITSELF, Walk, WHERE_IT_LEADS } from "./walk.ts";

export function mkdir(root: Root, mode: number, context: CallContext): Routine<void> {
  return root.at(THE_NAME_ITSELF, WRITING, context, ({ directory, name }) => {
    if (name === ".") throw new IoError("EEXIST", context);
    return directory.mkdir(name, mode, context);
  });
}

/** Goes into a directory, or gives false and stays if nothing has the name. */
function* descendIfPresent(walk: Walk, name: string, context: CallContext): Routine<boolean> {
  if (name !== "." && name !== ".." && !(yield* walk.directory.inspect(name, context))) {
    return false;
  }
  yield* walk.descend(name);
  return true;
}

/** Goes along the path as if what is missing had been made, so that a refusal comes before any change. */
function* rehearse(root: Root, walk: Walk, context: CallContext): Routine<void> {
  const names = namesIn(context.path);
  const missing: string[] = [];
  const deepest: string[][] = [];
  for (const [index, name] of names.entries()) {
    if (missing.length === 0) {
      const present = yield* recover(descendIfPresent(walk, name, context), (error) => {
        const taken = index === names.length - 1 && hasCode(error, "ENOTDIR");
        throw taken ? new IoError("EEXIST", context) : error;
      });
      if (!present) missing.push(name);
    } else if (name === "..") {
      deepest.push([...walk.trail, ...missing]);
      missing.pop();
    } else if (name !== ".") missing.push(name);
  }
  for (const trail of [asWritten(context.path), [...walk.trail, ...missing], ...deepest]) {
    root.authorize(trail, WRITING, context);
  }
}

export function* mkdirRecursive(
  root: Root,
  mode: number,
  context: CallContext,
): Routine<void> {
  const walk = new Walk(root.directory, context);
  try {
    yield* recover(rehearse(root, walk, context), (error) => {
      throw root.explain(error, WRITING, context);
    });
    walk.close();
    for (const name of namesIn(context.path)) {
      if (yield* descendIfPresent(walk, name, context)) continue;
      yield* recover(walk.directory.mkdir(name, mode, context), (error) => {
        if (!hasCode(error, "EEXIST")) throw error;
      });
      yield* walk.descend(name);
    }
  } finally {
    walk.close();
  }
}

/** Refuses a path that ends in `.` or `..`. */
export function requireName({ name }: Walk, context: CallContext): void {
  if (name !== ".") return;
  throw new IoError("EINVAL", { ...context, reason: "the path must end in a name" });
}

/** Does what POSIX does when a directory is moved or replaced, for an OS that has other rules. */
function* prepareRename(
  source: Walk,
  target: Walk,
  isDirectory: boolean,
  context: CallContext,
): Routine<void> {
  const [from, to] = [source, target].map(({ trail }) => `${trail.join("/")}/`.toLowerCase());
  if (from === to) return;
  if (isDirectory && to.startsWith(from)) {
    throw new IoError("EINVAL", { ...context, reason: "a directory cannot be moved into itself" });
  }
  const present = yield* unlessMissing(target.directory.lstat(target.name, context));
  if (present === null) return;
  if (present.isDirectory !== isDirectory) {
    throw new IoError(isDirectory ? "ENOTDIR" : "EISDIR", context);
  }
  if (isDirectory) yield* target.directory.remove(target.name, true, context);
}

export function rename(root: Root, from: CallContext, to: CallContext): Routine<void> {
  return root.at(
    THE_NAME_ITSELF,
    READING_AND_WRITING,
    from,
    (source) =>
      root.at(THE_NAME_ITSELF, WRITING, to, function* (target): Routine<void> {
        requireName(source, from);
        requireName(target, to);
        const { directory, name } = source;
        const slash = source.slash || target.slash;
        if (slash || !directory.renamesAsPosix) {
          const { isDirectory } = yield* directory.lstat(name, from);
          if (slash && !isDirectory) throw new IoError("ENOTDIR", source.slash ? from : to);
          if (!directory.renamesAsPosix) yield* prepareRename(source, target, isDirectory, to);
        }
        yield* directory.rename(name, target.name, true, from, target.directory);
      }),
  );
}

/** Refuses a path at which only a directory could be made. */
function* requireFileName(walk: Walk, context: CallContext): Routine<void> {
  if (walk.name !== "." && !walk.slash) return;
  yield* walk.directory.lstat(walk.name, context);
  throw new IoError("EEXIST", context);
}

export function link(root: Root, from: CallContext, to: CallContext): Routine<void> {
  const ending = endsInSeparator(from.path) ? WHERE_IT_LEADS : THE_NAME_ITSELF;
  return root.at(
    ending,
    READING_AND_WRITING,
    from,
    (source) =>
      root.at(THE_NAME_ITSELF, READING_AND_WRITING, to, function* (target): Routine<void> {
        if (source.name === ".") throw new IoError("EPERM", from);
        yield* requireFileName(target, to);
        yield* recover(
          source.directory.link(source.name, target.directory, target.name, from),
          (error) => {
            throw hasCode(error, "EEXIST") ? new IoError("EEXIST", to) : error;
          },
        );
      }),
  );
}

/**
 * Goes along a link's target, through the links that are there now, and throws if it leads out.
 * Past a name that is no directory yet, the text decides. It says whether a directory is at the end.
 */
function* tryTarget(root: Root, names: string[], context: CallContext): Routine<boolean> {
  const walk = new Walk(root.directory, context);
  let missing = 0;
  try {
    for (const name of names) {
      if (missing > 0) missing += name === ".." ? -1 : name === "." ? 0 : 1;
      else {
        yield* recover(walk.descend(name), (error) => {
          if (!(error instanceof IoError) || error.code === "ENOTCAPABLE") throw error;
          missing = 1;
        });
      }
    }
    return missing === 0;
  } finally {
    walk.close();
  }
}

export function symlink(root: Root, target: string, context: CallContext): Routine<void> {
  return root.at(THE_NAME_ITSELF, WRITING, context, function* (walk): Routine<void> {
    authorizeSymlink();
    yield* requireFileName(walk, context);
    const toDirectory = yield* tryTarget(
      root,
      [...walk.trail.slice(0, -1), ...namesIn(target)],
      context,
    );
    yield* walk.directory.symlink(target, walk.name, toDirectory, context);
  }, true);
}

/** Changes the mode or the times of what a path leads to. */
export function* changeInfo(
  root: Root,
  context: CallContext,
  change: (walk: Walk) => Routine<void>,
): Routine<void> {
  for (let tries = 0;; tries++) {
    // If the caches know that the name is no link, nothing else needs to be asked.
    const cached = endsInSeparator(context.path)
      ? null
      : root.cachedInfo(context.path, false, WRITING);
    const plain = cached !== null && cached !== "ENOENT" && !cached.isSymlink;
    const walk = yield* root.locate(plain ? THE_NAME_ITSELF : WHERE_IT_LEADS, WRITING, context);
    try {
      return yield* change(walk);
    } catch (error) {
      // The name has become a link since it was inspected.
      if (!hasCode(error, "ELOOP") || tries === MOST_SYMLINKS) throw error;
    } finally {
      walk.close();
    }
  }
}

/** The name that an atomic write replaces. */
export function* findName(
  root: Root,
  context: CallContext,
  wait: Wait,
  follow: boolean,
): Routine<FinalName> {
  // The runtime's own rename needs both.
  const access = READING_AND_WRITING;
  const walk = yield* root.locateWithin(wait, { follow, create: true }, access, context);
  const { directory, name, entry } = walk;
  return {
    directory,
    name,
    context,
    existing: entry && entry.info,
    authorize(temporary) {
      if (walk.walked) root.authorize([...walk.trail.slice(0, -1), temporary], access, context);
    },
    close: () => walk.close(),
  };
}
