/** The file of random data: making it, choosing offsets in it and checking bytes against it. */
import { Buffer } from "node:buffer";
import { randomFillSync } from "node:crypto";
import fs from "node:fs";

export const MIB = 1 << 20;
export const FILE_BYTES = 256 * MIB;
export const PAGE = 4096;

export function createDataFile(path: string): void {
  const chunk = new Uint8Array(MIB);
  const fd = fs.openSync(path, "wx");
  for (let written = 0; written < FILE_BYTES; written += MIB) {
    fs.writeFileSync(fd, randomFillSync(chunk));
  }
  fs.fsyncSync(fd); // Or writeback would run during the first rows.
  fs.closeSync(fd);
}

/** Reads the whole file, which also puts it in the page cache. Returns the bytes read. */
export function readThrough(path: string): number {
  const chunk = new Uint8Array(MIB);
  const fd = fs.openSync(path, "r");
  let total = 0;
  for (let count; (count = fs.readSync(fd, chunk, 0, MIB, null)) > 0;) total += count;
  fs.closeSync(fd);
  return total;
}

/** The offset of every page, once each. */
export function pageOffsets(order: "random" | "sequential"): Int32Array {
  const offsets = Int32Array.from({ length: FILE_BYTES / PAGE }, (_, page) => page * PAGE);
  if (order === "sequential") return offsets;
  for (let i = offsets.length - 1; i > 0; i--) {
    const j = Math.floor(Math.random() * (i + 1));
    [offsets[i], offsets[j]] = [offsets[j], offsets[i]];
  }
  return offsets;
}

export function bytesAt(path: string, offset: number, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  const fd = fs.openSync(path, "r");
  const count = fs.readSync(fd, bytes, 0, length, offset);
  fs.closeSync(fd);
  return bytes.subarray(0, count);
}

export function expectBytes(actual: Uint8Array, path: string, offset: number, length = PAGE): void {
  if (Buffer.compare(actual, bytesAt(path, offset, length)) !== 0) {
    throw new Error(`wrong bytes at offset ${offset}`);
  }
}

export function expectSize(actual: unknown, expected: number): void {
  if (actual !== expected) throw new Error(`got ${actual} bytes instead of ${expected}`);
}
