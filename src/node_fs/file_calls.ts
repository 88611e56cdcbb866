/** The calls on an open file, with the arguments of `node:fs`. A FileHandle and a numeric descriptor share them. */
import type { Buffer } from "node:buffer";
import { IoError } from "../../mod.ts";
import { Chunks, type Contents, contentsOf, decode, readOptionsOf } from "./file_contents.ts";
import {
  booleanOf,
  modeOf,
  optionsOf,
  ownerOf,
  secondsOf,
  sizeOf,
  statOptionsOf,
} from "./node_arguments.ts";
import { checkAborted, checkAbortedThisTurn } from "./node_errors.ts";
import type { AnyStats } from "./node_stats.ts";
import type { OpenFile } from "./open_file.ts";
import { recover, type Routine, twin } from "./steps.ts";
import { lenientPosition, readRequest, vectorOf, writeRequest } from "./transfer_arguments.ts";

/** How many bytes were moved, and the buffer or buffers as the caller gave them. */
export type Moved = [count: number, buffer: unknown];

/**
 * As write(2) does, a write that fails part way, as on a full disk, gives its count, and the next one gets the
 * error. A timeout or an abort is still thrown.
 */
function shortCount(error: unknown): number {
  const interrupted = error instanceof IoError && error.name !== "IoError";
  if (error instanceof IoError && !interrupted && error.bytesTransferred > 0) {
    return error.bytesTransferred;
  }
  throw error;
}

export function* read(file: OpenFile, ...args: unknown[]): Routine<Moved> {
  file.requireOpen("read");
  const { buffer, bytes, position, options } = readRequest(args[0], args[1], args[2], args[3]);
  if (bytes.length === 0) return [0, buffer];
  const count = yield* file.run("read", file.read(bytes, position, options), options?.signal);
  return [count ?? 0, buffer];
}

export function* write(file: OpenFile, ...args: unknown[]): Routine<Moved> {
  file.requireOpen("write");
  const { buffer, bytes, position, options } = writeRequest(args[0], args[1], args[2], args[3]);
  if (bytes.length === 0) return [0, buffer];
  const writing = recover(file.write(bytes, position, options), shortCount);
  return [yield* file.run("write", writing, options?.signal), buffer];
}

export function* readv(file: OpenFile, buffers?: unknown, position?: unknown): Routine<Moved> {
  const reading = file.readv(vectorOf(buffers), lenientPosition(position));
  return [yield* file.run("read", reading), buffers];
}

export function* writev(file: OpenFile, buffers?: unknown, position?: unknown): Routine<Moved> {
  const writing = file.writev(vectorOf(buffers), lenientPosition(position));
  return [yield* file.run("write", recover(writing, shortCount)), buffers];
}

export function* readFile(file: OpenFile, given?: unknown): Routine<string | Buffer> {
  const options = readOptionsOf(given);
  const { signal } = options;
  const bytes = yield* file.run("read", file.readRest(signal), signal);
  if (signal) yield* checkAbortedThisTurn(signal);
  return decode(bytes, options);
}

/** An error of the chunks' source is returned and not thrown, or it would be reported as one of this file. */
function* writeContents(
  file: OpenFile,
  contents: Contents,
  flushes: boolean,
  signal?: AbortSignal,
): Routine<{ error: unknown } | void> {
  try {
    yield* file.writeAll(contents, signal);
  } catch (error) {
    if (contents instanceof Chunks && contents.failure?.error === error) return { error };
    throw error;
  }
  if (flushes) yield* fsync(file);
}

export function* writeFile(file: OpenFile, data: unknown, options?: unknown): Routine<void> {
  const { encoding, signal, flush } = optionsOf(options);
  const flushes = booleanOf("options.flush", flush ?? undefined);
  const contents = contentsOf(data, encoding);
  checkAborted(signal);
  const sourceFailure = yield* file.run(
    "write",
    writeContents(file, contents, flushes, signal),
    signal,
  );
  if (sourceFailure) throw sourceFailure.error;
}

export function* fstat(file: OpenFile, options?: unknown): Routine<AnyStats> {
  const { bigint, signal } = statOptionsOf(options);
  checkAborted(signal);
  const stats = yield* file.run("fstat", file.metadata.stat(bigint));
  if (signal) yield* checkAbortedThisTurn(signal);
  return stats;
}

export function* fchmod(file: OpenFile, mode?: unknown): Routine<void> {
  yield* file.run("fchmod", file.metadata.chmod(modeOf(mode)));
}

export function* fchown(file: OpenFile, uid?: unknown, gid?: unknown): Routine<void> {
  yield* file.run("fchown", file.metadata.chown(...ownerOf(uid, gid)));
}

export function* futimes(file: OpenFile, atime?: unknown, mtime?: unknown): Routine<void> {
  const times = [secondsOf("atime", atime), secondsOf("mtime", mtime)] as const;
  yield* file.run("futime", file.metadata.utimes(...times));
}

export function* ftruncate(file: OpenFile, length?: unknown): Routine<void> {
  yield* file.run("ftruncate", file.truncate(sizeOf(length)));
}

export function fsync(file: OpenFile): Routine<void> {
  return file.run("fsync", twin(file.handle, "sync"));
}

export function fdatasync(file: OpenFile): Routine<void> {
  return file.run("fdatasync", twin(file.handle, "datasync"));
}
