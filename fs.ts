/**
 * A drop-in for `node:fs/promises`: a program changes only the import. `open`, `readFile`,
 * `writeFile`, `appendFile`, `copyFile`, `stat`, `lstat`, `access`, `readdir`, `cp` and `rm` run on
 * the engine, and the rest are the runtime's own.
 *
 * @example
 * ```ts
 * import fs from "@overlapped/io/fs";
 *
 * await fs.writeFile("note.txt", "hello");
 * await using file = await fs.open("note.txt");
 * const { bytesRead } = await file.read(new Uint8Array(16), { timeout: 1000 });
 * console.log(bytesRead); // 5
 * ```
 *
 * @module
 */
export * from "node:fs/promises";
export type {
  CancellableTransfers,
  ConfinedFs,
  FileHandle,
  FsPromises,
  Open,
  TransferOptions,
} from "./src/node_fs/node_types.ts";
export {
  appendFile,
  copyFile,
  default,
  open,
  readFile,
  writeFile,
} from "./src/node_fs/promises.ts";
export { access, cp, lstat, readdir, rm, stat } from "./src/node_fs/names.ts";
export { confine } from "./src/node_fs/confine.ts";
