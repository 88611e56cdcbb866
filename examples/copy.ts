/**
 * Copies a file with many reads and writes in flight, or a tree with `copy`, then compares checksums.
 *
 *     npm start [-- FROM TO]
 *
 * With no arguments it copies the runtime's own binary to a temporary folder. A program that only
 * wants the copy would call `copyFile`.
 */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import {
  createReadStream,
  lstatSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readlinkSync,
  rmSync,
  statSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { allocBuffer, copy, open, probe, releaseBuffer } from "../mod.ts";
import { runProgram } from "./support/program.ts";

const IN_FLIGHT = 16;
const CHUNK_BYTES = 256 * 1024;

const mebibytes = (bytes: number): string => `${(bytes / 2 ** 20).toFixed(1)} MiB`;

function printProbe(): void {
  const { runtime, os, arch, selected, backends } = probe();
  console.log(`Using ${selected}, the first usable back end for ${runtime} on ${os} ${arch}`);
  for (const { name, usable, reason, binding } of backends) {
    const state = usable
      ? `usable${binding ? `, through ${binding}` : ""}`
      : `not usable: ${reason}`;
    console.log(`  ${name.padEnd(10)} ${state}`);
  }
}

/** Opening the destination empties it, so every refusal comes first. */
function checkPaths(from: string, to: string): void {
  const source = statSync(from, { bigint: true });
  const destination = statSync(to, { bigint: true, throwIfNoEntry: false });
  if (source.isDirectory()) {
    if (destination) throw new Error(`${to} exists already: a tree is copied to a new name`);
    return;
  }
  if (!source.isFile()) throw new Error(`${from} is not a regular file or a directory`);
  if (destination && !destination.isFile()) throw new Error(`${to} is not a regular file`);
  if (destination?.dev === source.dev && destination.ino === source.ino) {
    throw new Error(`${from} and ${to} are the same file`);
  }
}

/** Shows what `describe` gives on the terminal, for as long as `work` takes. */
async function withProgress(work: Promise<unknown>, describe: () => string): Promise<void> {
  const show = (line: string): unknown =>
    process.stderr.isTTY && process.stderr.write(`\r\x1b[K${line}`);
  const timer = setInterval(() => show(describe()), 50);
  try {
    await work;
  } finally {
    clearInterval(timer);
    show("");
  }
}

async function copyTree(from: string, to: string): Promise<number> {
  let done = { files: 0, bytes: 0 };
  // With the final slash, a symlink to a directory is followed.
  const copying = copy(`${from}/`, to, { onProgress: (totals) => done = totals });
  await withProgress(copying, () => `${done.files} files, ${mebibytes(done.bytes)}`);
  console.log(`The tree has ${done.files} files and links`);
  return done.bytes;
}

async function copyInChunks(from: string, to: string): Promise<number> {
  const { size, mode } = statSync(from);
  await using source = await open(from);
  await using destination = await open(to, {
    write: true,
    create: true,
    truncate: true,
    mode: mode & 0o777,
  });
  let next = 0, copied = 0;

  async function copyChunks(): Promise<void> {
    const buffer = allocBuffer(CHUNK_BYTES);
    while (true) {
      const offset = next;
      next += CHUNK_BYTES;
      const count = await source.readAt(buffer, offset);
      if (count === null) return releaseBuffer(buffer);
      await destination.writeAt(buffer.subarray(0, count), offset);
      copied += count;
    }
  }

  const copying = Promise.all(Array.from({ length: IN_FLIGHT }, copyChunks));
  await withProgress(copying, () => `${mebibytes(copied)} of ${mebibytes(size)}`);
  return copied;
}

/** Reads through the runtime, so that the library does not vouch for itself. */
async function sha256(path: string | Buffer): Promise<string> {
  const hash = createHash("sha256");
  // Bun's createReadStream takes no path of bytes.
  const chunks = createReadStream("", { fd: openSync(path, "r"), highWaterMark: 2 ** 20 });
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest("hex");
}

/** One checksum of the names, the links and the contents in a tree. The paths are bytes, as a name may be any. */
async function sha256OfTree(directory: Buffer): Promise<string> {
  const hash = createHash("sha256");
  for (const name of readdirSync(directory, "buffer").sort(Buffer.compare)) {
    const path = Buffer.concat([directory, Buffer.from("/"), name]);
    const stats = lstatSync(path);
    hash.update(name).update("\0");
    if (stats.isSymbolicLink()) hash.update(readlinkSync(path, "buffer"));
    else if (stats.isDirectory()) hash.update(await sha256OfTree(path));
    else if (stats.isFile()) hash.update(await sha256(path));
  }
  return hash.digest("hex");
}

function temporaryPath(): string {
  const folder = mkdtempSync(join(tmpdir(), "overlapped-copy-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  process.on("SIGINT", () => process.exit(130));
  return join(folder, "copy");
}

await runProgram(async (args) => {
  if (args.length !== 0 && args.length !== 2) throw new Error("usage: npm start [-- FROM TO]");
  const [from = process.execPath, to = temporaryPath()] = args;
  checkPaths(from, to);
  printProbe();

  const isTree = statSync(from).isDirectory();
  console.log(`Copying ${from} to ${to}${isTree ? "" : `, ${IN_FLIGHT} chunks at a time`}`);
  const start = performance.now();
  const bytes = await (isTree ? copyTree : copyInChunks)(from, to);
  const ms = performance.now() - start;
  console.log(
    `Copied ${mebibytes(bytes)} in ${ms.toFixed(0)} ms: ${mebibytes(bytes / ms * 1000)}/s`,
  );

  const [expected, actual] = await Promise.all(
    [from, to].map((path) => isTree ? sha256OfTree(Buffer.from(path)) : sha256(path)),
  );
  if (actual !== expected) throw new Error(`checksums differ: ${expected} became ${actual}`);
  console.log(`Checksums match: SHA-256 ${actual}`);
});
