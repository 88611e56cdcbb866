/** Where `copyFile` and `cp` of `node:fs` differ from the library's copies. */
import { constants } from "node:fs";
import { type FileInfo, IoError, type WalkEntry } from "../../mod.ts";
import { booleanOf, integerOf, invalidType, objectOf } from "./node_arguments.ts";
import { codedError } from "./node_errors.ts";

/** Returns the `COPYFILE_` bits. */
export function copyModeOf(mode: unknown): number {
  return integerOf("mode", mode ?? 0, 0, 7);
}

/** Whether the library refused to copy a file onto itself, which for Node succeeds and does nothing. */
export function isSelfCopy(error: unknown): boolean {
  return error instanceof IoError && error.code === "EINVAL" && error.syscall === "copyFile";
}

/** Whether a copy failed after it had begun to write. Node then removes the destination. */
export function leftPartialCopy(error: unknown): boolean {
  return error instanceof IoError && error.syscall !== "open" &&
    ["EIO", "ENOSPC", "EDQUOT", "EFBIG"].includes(error.code);
}

/** The options of `cp`, checked. */
export interface CpOptions {
  dereference: boolean;
  errorOnExist: boolean;
  force: boolean;
  preserveTimestamps: boolean;
  recursive: boolean;
  verbatimSymlinks: boolean;
  mode: number;
  filter?: (from: string, to: string) => unknown;
}

export function cpOptionsOf(value: unknown): CpOptions {
  const given = objectOf("options", value);
  const flag = (name: string, fallback = false): boolean =>
    booleanOf(`options.${name}`, given[name], fallback);
  const { filter } = given;
  if (filter !== undefined && typeof filter !== "function") {
    throw invalidType("options.filter", "of type function", filter);
  }
  const options = {
    dereference: flag("dereference"),
    errorOnExist: flag("errorOnExist"),
    force: flag("force", true),
    preserveTimestamps: flag("preserveTimestamps"),
    recursive: flag("recursive"),
    verbatimSymlinks: flag("verbatimSymlinks"),
    mode: copyModeOf(given.mode),
    filter: filter as CpOptions["filter"],
  };
  if (options.dereference && options.verbatimSymlinks) {
    const message = "dereference excludes verbatimSymlinks";
    throw codedError(TypeError, "ERR_INCOMPATIBLE_OPTION_PAIR", message);
  }
  return options;
}

/** Whether the owner can still add entries to the copy of a directory after the copy has been given its mode. */
const staysOpen = ({ mode }: FileInfo): boolean => (mode & 0o700) === 0o700;

/** Whether the library's `copy` does what these options ask, for a directory whose destination does not exist. */
export function suitsTreeCopy(options: CpOptions, info: FileInfo): boolean {
  return options.recursive && !options.filter && !options.dereference && info.isDirectory &&
    (options.mode & ~constants.COPYFILE_FICLONE) === 0 && staysOpen(info);
}

/**
 * Whether the library's `copy` must skip an entry, for `cp` to copy afterwards: a symlink whose target is to be
 * rewritten, a special file, or a directory that such entries could not be added to later.
 */
export function isLeftToCp({ verbatimSymlinks }: CpOptions, entry: WalkEntry): boolean {
  if (entry.isSymlink) return !verbatimSymlinks;
  return entry.isDirectory ? !staysOpen(entry.info!) : !entry.isFile;
}
