/** Trees of small files, shaped like a `node_modules`. */
import fs from "node:fs";
import { join } from "node:path";
import process from "node:process";

/** How many there are of something that has `count` at full size. See `--size`. */
export function sized(count: number): number {
  return Math.ceil(count * Number(process.env.OVERLAPPED_BENCH_SIZE ?? 100) / 100);
}

/** Gives the path of something that `make` fills, unless an earlier row has made it. */
export function kept(directory: string, name: string, make: (path: string) => void): string {
  const path = join(directory, name);
  if (!fs.existsSync(path)) {
    fs.rmSync(`${path}.part`, { recursive: true, force: true });
    make(`${path}.part`);
    fs.renameSync(`${path}.part`, path);
  }
  return path;
}

const FILES_PER_DIRECTORY = 12;
const DIRECTORIES_PER_PACKAGE = 7;

/** Most files are under 4 KiB, and one in fifty has 64 KiB. */
const sizeOf = (file: number): number => file % 50 === 49 ? 65536 : 100 + file * 7919 % 4500;

export function makeTree(root: string, files: number): void {
  const text = "export const name = value;\n".repeat(2500);
  for (let file = 0; file < files; file++) {
    const index = Math.floor(file / FILES_PER_DIRECTORY), part = index % DIRECTORIES_PER_PACKAGE;
    const directory = join(root, `package-${index - part}`, part === 0 ? "" : `lib/part-${part}`);
    if (file % FILES_PER_DIRECTORY === 0) fs.mkdirSync(directory, { recursive: true });
    fs.writeFileSync(join(directory, `file-${file}.js`), text.slice(0, sizeOf(file)));
  }
}

export function keptTree(directory: string, files: number): string {
  return kept(directory, `tree-${files}`, (path) => makeTree(path, files));
}

export function bytesInTree(files: number): number {
  return Array.from({ length: files }, (_, file) => sizeOf(file)).reduce((a, b) => a + b);
}

export const TREE_FILES: number = sized(16_300);
