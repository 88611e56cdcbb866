/** What the calls on trees share: the names of their entries, and descriptions of many at once. */
import { hasCode, IoError, needsFfi } from "../../base/errors.ts";
import type { DirEntry, FileInfo, WalkEntry } from "../../base/types.ts";
import { encodeName, mayBeLossy, textOf } from "../../base/utf8.ts";
import { all, recover, type Routine } from "../../os/calls/routine.ts";
import type { CallContext, Directory } from "../../os/directory.ts";
import { isText } from "../../os/paths.ts";
import { ffiAllowed } from "../../runtime/ffi.ts";
import { type Access, authorizeBeneath, isOrdinaryDirectory } from "../../runtime/permissions.ts";

/** How many calls on names go into one trip. More would leave the other threads idle. */
export const BATCH = 256;

export function joined(directory: string, name: string): string {
  return directory === "" ? name : `${directory}/${name}`;
}

/** The context of an entry, by its path from the top of the tree. */
export function beneath(
  { syscall, path, nanoseconds }: CallContext,
  relative: string,
): CallContext {
  const whole = path.endsWith("/") || relative === "" ? path + relative : `${path}/${relative}`;
  return { syscall, path: whole, nanoseconds };
}

/**
 * Throws the runtime's own error unless its permission flags allow this access to an entry. `top` is the
 * absolute path of the tree, or null if everything in it is known to be allowed.
 */
export function authorizeEntry(
  top: string | null,
  relative: string,
  access: Access,
  context: CallContext,
): void {
  if (top === null) return;
  const absolute = relative === "" ? top : `${top.replace(/\/$/, "")}/${relative}`;
  authorizeBeneath(isOrdinaryDirectory(absolute), {
    path: beneath(context, relative).path,
    absolute,
  }, access);
}

/** Whether an error says that an entry has gone, or is no longer a directory, since it was listed. */
export function hasVanished(error: unknown): boolean {
  return hasCode(error, "ENOENT") || hasCode(error, "ENOTDIR") || hasCode(error, "ELOOP");
}

/** Without FFI a listing puts U+FFFD for bytes that are not UTF-8, and that name then seems to have vanished. */
export function refuseLostName(name: string, { syscall, path }: CallContext): void {
  if (mayBeLossy(name) && !ffiAllowed()) throw needsFfi(syscall, "a name that is not UTF-8", path);
}

/** Gives the `lstat` of each entry, or its error. `context` is that of the directory. */
export function describeAll(
  directory: Directory,
  entries: DirEntry[],
  context: CallContext,
): Routine<(FileInfo | IoError)[]> {
  const names = entries.map(({ name }) => name);
  if (directory.lstatAll) return directory.lstatAll(names, context);
  return all(names.map((name) =>
    recover(directory.lstat(name, beneath(context, name)), (error) => {
      if (error instanceof IoError) return error;
      throw error;
    })
  ));
}

/** The public form of an entry. Its description, if there is one, is newer than its listing. */
export function walkEntryOf(listed: DirEntry, path: string, info: FileInfo | undefined): WalkEntry {
  const { isFile, isDirectory, isSymlink } = info ?? listed;
  const entry: WalkEntry = { name: listed.name, path, isFile, isDirectory, isSymlink };
  if (info) entry.info = info;
  return isText(path)
    ? entry
    : { ...entry, name: textOf(listed.name), path: textOf(path), bytes: encodeName(path) };
}
