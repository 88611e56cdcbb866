/** Copying files and trees inside a Sandbox. */
import { constants } from "node:fs";
import { dirname, posix } from "node:path";
import type { FileInfo, Sandbox } from "../../mod.ts";
import { orderOf } from "./confined_files.ts";
import { listWhole } from "./confined_listing.ts";
import { realpath } from "./confined_names.ts";
import {
  childOf,
  inside,
  nullIfMissing,
  reporting,
  textPathOf,
  unconfinable,
} from "./confined_paths.ts";
import { copyModeOf, isSelfCopy } from "./copy_rules.ts";
import { withPermit } from "./descriptor_limit.ts";
import { booleanOf, invalidType, objectOf } from "./node_arguments.ts";
import { codedError, systemError } from "./node_errors.ts";
import { isSameFile } from "./node_stats.ts";

interface TreeCopy {
  sandbox: Sandbox;
  dereference: boolean;
  errorOnExist: boolean;
  force: boolean;
  preserveTimestamps: boolean;
  recursive: boolean;
  verbatimSymlinks: boolean;
  mode: number;
  filter?: (from: string, to: string) => unknown;
}

/** As in `node:fs/promises`. */
export async function copyFile(
  sandbox: Sandbox,
  from: unknown,
  to: unknown,
  given?: unknown,
): Promise<void> {
  const [path, dest] = [textPathOf(from, "copyfile", "src"), textPathOf(to, "copyfile", "dest")];
  const call = { syscall: "copyfile", path, dest };
  const mode = copyModeOf(given);
  if (mode & constants.COPYFILE_FICLONE_FORCE) throw unconfinable(call, "COPYFILE_FICLONE_FORCE");
  const exclusive = (mode & constants.COPYFILE_EXCL) !== 0;
  const copy = async (): Promise<void> => {
    if (exclusive) {
      await sandbox.stat(inside(path));
      await withPermit(async () =>
        (await sandbox.open(inside(dest), { write: true, createNew: true, mode: 0o600 })).close()
      );
    }
    try {
      await sandbox.copyFile(inside(path), inside(dest));
    } catch (error) {
      if (exclusive) await sandbox.remove(inside(dest)).catch(() => {});
      if (!isSelfCopy(error)) throw error;
    }
  };
  const request = { reads: path, writes: dest, inLibrary: !exclusive };
  await reporting(call, () => orderOf(sandbox).run(request, copy));
}

function refusal(code: string, osCode: string, path: string, reason: string): Error {
  return Object.assign(systemError(osCode, { syscall: "cp", path }, reason), {
    code,
    name: "SystemError",
  });
}

function describe({ sandbox, dereference }: TreeCopy, path: string): Promise<FileInfo> {
  const syscall = dereference ? "stat" : "lstat";
  return reporting({ syscall, path }, () => sandbox[syscall](inside(path)));
}

async function realParent(sandbox: Sandbox, path: string): Promise<string> {
  return await realpath(sandbox, dirname(path)) as string;
}

/** Node stores an absolute target. A Sandbox refuses those, so this is a relative one to the same place. */
async function copyLink(
  { sandbox, verbatimSymlinks }: TreeCopy,
  from: string,
  to: string,
  present: FileInfo | null,
): Promise<void> {
  let target = await sandbox.readLink(inside(from));
  if (!verbatimSymlinks && !posix.isAbsolute(target)) {
    const [source, destination] = [await realParent(sandbox, from), await realParent(sandbox, to)];
    const place = posix.join(inside(source), target);
    // What leads out stays as it is, for the Sandbox to refuse.
    target = /^\.\.(?:\/|$)/.test(place)
      ? posix.join(posix.relative(destination, "/"), place)
      : posix.relative(destination, `/${place}`) || ".";
  }
  if (present?.isSymlink) await sandbox.remove(inside(to));
  await sandbox.symlink(target, inside(to));
}

async function copyDirectory(
  copy: TreeCopy,
  from: string,
  to: string,
  info: FileInfo,
  present: FileInfo | null,
): Promise<void> {
  const { sandbox } = copy;
  if (!present) await sandbox.mkdir(inside(to));
  for (const { name } of await listWhole(sandbox, from)) {
    await copyEntry(copy, childOf(from, name), childOf(to, name), false);
  }
  if (!present) await sandbox.chmod(inside(to), info.mode & 0o7777);
}

/** Whether `path`, which may not exist yet, is inside the directory. */
async function isWithin(sandbox: Sandbox, directory: string, path: string): Promise<boolean> {
  let parent = dirname(path);
  while (await sandbox.stat(inside(parent)).catch(nullIfMissing) === null) parent = dirname(parent);
  const [outer, inner] = [await realpath(sandbox, directory), await realpath(sandbox, parent)];
  return childOf(inner as string, "").startsWith(childOf(outer as string, ""));
}

async function copyEntry(copy: TreeCopy, from: string, to: string, top: boolean): Promise<void> {
  const { sandbox, filter } = copy;
  if (filter && !await filter(from, to)) return;
  const info = await describe(copy, from);
  const present = await describe(copy, to).catch(nullIfMissing);
  if (present && isSameFile(info, present)) {
    throw refusal("ERR_FS_CP_EINVAL", "EINVAL", to, "the source and the destination are one file");
  }
  if (present && info.isDirectory !== present.isDirectory) {
    throw info.isDirectory
      ? refusal("ERR_FS_CP_DIR_TO_NON_DIR", "EISDIR", to, "a directory cannot replace a file")
      : refusal("ERR_FS_CP_NON_DIR_TO_DIR", "ENOTDIR", to, "a file cannot replace a directory");
  }
  if (info.isDirectory && await isWithin(sandbox, from, to)) {
    throw refusal("ERR_FS_CP_EINVAL", "EINVAL", to, "a directory cannot be copied into itself");
  }
  if (top) await sandbox.mkdir(inside(dirname(to)), { recursive: true });
  if (info.isDirectory) {
    if (!copy.recursive) {
      throw refusal(
        "ERR_FS_EISDIR",
        "EISDIR",
        from,
        "the path is a directory, and recursive is not set",
      );
    }
    return await copyDirectory(copy, from, to, info, present);
  }
  if (info.isSymlink) return await copyLink(copy, from, to, present);
  if (info.isFifo || info.isSocket) {
    throw refusal(
      info.isFifo ? "ERR_FS_CP_FIFO_PIPE" : "ERR_FS_CP_SOCKET",
      "EINVAL",
      to,
      "only files, directories and symlinks can be copied",
    );
  }
  if (present && !copy.force) {
    if (copy.errorOnExist) {
      throw refusal("ERR_FS_CP_EEXIST", "EEXIST", to, "the destination exists");
    }
    return;
  }
  if (present) await sandbox.remove(inside(to));
  await copyFile(sandbox, from, to, copy.mode);
  if (copy.preserveTimestamps && info.atime && info.mtime) {
    await sandbox.utime(inside(to), info.atime, info.mtime);
  }
}

/** As in `node:fs/promises`. */
export async function cp(
  sandbox: Sandbox,
  from: unknown,
  to: unknown,
  options?: unknown,
): Promise<void> {
  const settings = objectOf("options", options);
  const flag = (name: string, fallback = false): boolean =>
    booleanOf(`options.${name}`, settings[name], fallback);
  const { filter } = settings;
  if (filter !== undefined && typeof filter !== "function") {
    throw invalidType("options.filter", "of type function", filter);
  }
  const copy: TreeCopy = {
    sandbox,
    dereference: flag("dereference"),
    errorOnExist: flag("errorOnExist"),
    force: flag("force", true),
    preserveTimestamps: flag("preserveTimestamps"),
    recursive: flag("recursive"),
    verbatimSymlinks: flag("verbatimSymlinks"),
    mode: copyModeOf(settings.mode),
    filter: filter as TreeCopy["filter"],
  };
  if (copy.dereference && copy.verbatimSymlinks) {
    throw codedError(
      TypeError,
      "ERR_INCOMPATIBLE_OPTION_PAIR",
      "dereference excludes verbatimSymlinks",
    );
  }
  const [path, dest] = [textPathOf(from, "cp", "src"), textPathOf(to, "cp", "dest")];
  await reporting({ syscall: "cp", path, dest }, () => copyEntry(copy, path, dest, true));
}
