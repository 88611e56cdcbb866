/** `open` and the whole-file functions of the `fs` entry point, and its default export. */
import runtime from "node:fs/promises";
import { resolve } from "node:path";
import process from "node:process";
import * as io from "../../mod.ts";
import { CallOrder, type Paths } from "./call_order.ts";
import { copyModeOf, isSelfCopy, leftPartialCopy } from "./copy_rules.ts";
import { withPermit } from "./descriptor_limit.ts";
import { type FileFunctions, fileFunctions, type RuntimeFile } from "./file_functions.ts";
import { FileHandle } from "./file_handle.ts";
import { RuntimeMetadata } from "./file_metadata.ts";
import * as names from "./names.ts";
import { pathOf } from "./node_arguments.ts";
import { toNodeError } from "./node_errors.ts";
import type { FsPromises, Open } from "./node_types.ts";
import { OpenFile } from "./open_file.ts";
import { awaiting, drive } from "./steps.ts";
import { isVirtual } from "./virtual_paths.ts";

const paths: Paths = {
  resolve(path): string {
    try {
      return resolve(path);
    } catch {
      // The working directory has been removed, or may not be read.
      return path;
    }
  },
  isStream: (path) =>
    runtime.stat(path).then((stats) => !stats.isFile() && !stats.isDirectory(), () => false),
};

const order = new CallOrder(paths);

const functions: FileFunctions = fileFunctions({
  order,
  takesBytes: false,
  isStream: paths.isStream,
  stat: (path) => awaiting(() => runtime.stat(path)),
  open: (path, options) => awaiting(() => io.open(path, { ...options, connect: false })),
  readFile: (path, options) => awaiting(() => io.readFile(path, options)),
  writeFile: (path, data, options) => awaiting(() => io.writeFile(path, data, options)),
  metadataOf: (handle, path) => new RuntimeMetadata(handle, path.toString()),
  openOtherwise: (path, flags, mode) =>
    awaiting(() => runtime.open(path, flags, mode) as Promise<unknown> as Promise<RuntimeFile>),
  admit: (file) => file,
});

/** As in `node:fs/promises`. Flags that the engine lacks, such as `O_SYNC`, give the runtime's own FileHandle. */
export const open: Open = (async (path, flags, mode) => {
  if (isVirtual(path)) return await runtime.open(path, flags, mode);
  const file = await drive(functions.open(path, flags, mode));
  return file instanceof OpenFile ? new FileHandle(file) : file;
}) as Open;

/** As in `node:fs/promises`, on the engine. */
export const readFile: typeof runtime.readFile =
  ((path: never, options: never) =>
    isVirtual(path)
      ? runtime.readFile(path, options)
      : drive(functions.readFile(path, options))) as typeof runtime.readFile;

/** As in `node:fs/promises`, on the engine. */
export const writeFile: typeof runtime.writeFile = (path, data, options): Promise<void> =>
  isVirtual(path)
    ? runtime.writeFile(path, data, options)
    : drive(functions.writeFile(path, data, options));

/** As in `node:fs/promises`, on the engine. */
export const appendFile: typeof runtime.appendFile = (path, data, options): Promise<void> =>
  isVirtual(path)
    ? runtime.appendFile(path, data, options)
    : drive(functions.appendFile(path, data, options));

/** As in `node:fs/promises`. `COPYFILE_EXCL`, `COPYFILE_FICLONE_FORCE` and Windows use the runtime's. */
export const copyFile: typeof runtime.copyFile = async (
  source,
  destination,
  given,
): Promise<void> => {
  const [path, dest, mode] = [
    pathOf(source, "src"),
    pathOf(destination, "dest"),
    copyModeOf(given),
  ];
  // On Windows, Node's CopyFileW also keeps times, attributes and alternate streams.
  if (
    (mode & ~runtime.constants.COPYFILE_FICLONE) !== 0 || typeof path !== "string" ||
    typeof dest !== "string" || isVirtual(path) || isVirtual(dest) ||
    process.platform === "win32"
  ) {
    const waitsForPeer = async (): Promise<boolean> =>
      await paths.isStream(path) || await paths.isStream(dest);
    return await order.run({ reads: path, writes: dest, inLibrary: false }, (call) =>
      withPermit(
        () => runtime.copyFile(order.pathFor(call, path), order.pathFor(call, dest), mode),
        { waitsForPeer },
      ));
  }
  await order.run({ reads: path, writes: dest, inLibrary: true }, async (call) => {
    const to = order.pathFor(call, dest);
    try {
      await io.copyFile(order.pathFor(call, path), to);
    } catch (error) {
      if (isSelfCopy(error)) return;
      // Node removes a partial copy. That is skipped if a later call has begun to write to the same path.
      if (leftPartialCopy(error) && order.holdOffLater(call)) {
        await runtime.lstat(to).then((stats) => stats.isFile() ? runtime.unlink(to) : undefined)
          .catch(() => {});
      }
      throw toNodeError(error, { syscall: "copyfile", path, dest });
    }
  });
};

/** Every function of `node:fs/promises`, and `constants`. */
const fs: FsPromises = { ...runtime, ...names, open, readFile, writeFile, appendFile, copyFile };
export default fs;
