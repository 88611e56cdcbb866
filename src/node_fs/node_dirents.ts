/** The entries of a directory as `node:fs` gives them. */
import { Buffer } from "node:buffer";
import fs from "node:fs";
import type { DirEntry, FileInfo } from "../../mod.ts";

/**
 * The `UV_DIRENT_` number that the constructor of a Dirent takes. For the DirEntry of a FIFO, a socket or a
 * device, which does not say which it is, that is 0.
 */
export function typeOf(kind: DirEntry & Partial<FileInfo> | FileInfo): number {
  if (kind.isFile) return 1;
  if (kind.isDirectory) return 2;
  if (kind.isSymlink) return 3;
  return kind.isFifo ? 4 : kind.isSocket ? 5 : kind.isCharDevice ? 6 : kind.isBlockDevice ? 7 : 0;
}

const Dirent = fs.Dirent as new (name: string, type: number, parent: unknown) => fs.Dirent;

/** Not every runtime's constructor takes a name that is a Buffer. */
export function direntOf(name: string | Buffer, type: number, parent: string | Buffer): fs.Dirent {
  const dirent = new Dirent(name.toString(), type, parent);
  if (typeof name === "string") return dirent;
  const field = { value: name, enumerable: true, writable: true, configurable: true };
  return Object.defineProperty(dirent, "name", field);
}

/** Strings that have these code units sort in another order than their UTF-8 does. */
const HIGH = /[\ud800-\uffff]/;

/** Sorts by the bytes of the names, as the scandir(3) of Node does. */
export function sortByName(entries: DirEntry[]): DirEntry[] {
  if (!entries.some(({ name }) => HIGH.test(name))) {
    return entries.sort((first, second) => first.name < second.name ? -1 : 1);
  }
  return entries.map((entry) => ({ entry, key: entry.bytes ?? Buffer.from(entry.name) }))
    .sort((first, second) => Buffer.compare(first.key, second.key))
    .map(({ entry }) => entry);
}
