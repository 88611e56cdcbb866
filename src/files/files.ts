/** Whole files by path. Any number of these calls may be started at once, and those on one path keep their order. */
import { checkOptions, type Target } from "../base/arguments.ts";
import { withCallers } from "../base/callers.ts";
import { IoError } from "../base/errors.ts";
import { builtin } from "../base/globals.ts";
import { fromRuntime } from "../base/runtime_errors.ts";
import type { Path, WaitOptions } from "../base/types.ts";
import { decodeUtf8 } from "../base/utf8.ts";
import { chosenEngine, coreOf, type EngineChoice } from "../engine/engine.ts";
import { targetOf } from "../os/paths.ts";
import { runtime } from "../runtime/current.ts";
import { Copy, type CopyMode } from "./copy.ts";
import { PathLocation } from "./location.ts";
import { readCall, type ReadLimits } from "./read.ts";
import { startWhole } from "./whole_call.ts";
import { startWrite, Write, type WriteData, type WriteMode } from "./write.ts";

/** Options of {@linkcode readFile}. The timeout is for the whole call. */
export interface ReadFileOptions extends ReadLimits, EngineChoice {}

/** Options of {@linkcode writeFile}. The timeout is for the whole call. */
export interface WriteFileOptions extends WriteMode, WaitOptions, EngineChoice {
  /** @deprecated It has no effect: a failed append always says how many bytes went out. */
  inexact?: boolean;
}

/** Options of {@linkcode copyFile}. */
export interface CopyFileOptions extends CopyMode, EngineChoice {}

function locate(target: Target, options: EngineChoice): PathLocation {
  checkOptions(options);
  return new PathLocation(target, coreOf(chosenEngine(options)));
}

/**
 * Reads all of anything that {@linkcode open} opens. A file too large for a `Uint8Array` is refused
 * at once with `EFBIG`.
 *
 * @example
 * ```ts
 * import { readFile, writeFile } from "@overlapped/io";
 *
 * await writeFile("note.txt", "hello");
 * console.log(new TextDecoder().decode(await readFile("note.txt")));
 * ```
 */
export function readFile(
  path: Path,
  options: ReadFileOptions = {},
): Promise<Uint8Array<ArrayBuffer>> {
  return readPath("readFile", path, options);
}

async function readPath(
  name: "readFile" | "readTextFile",
  path: Path,
  options: ReadFileOptions,
): Promise<Uint8Array<ArrayBuffer>> {
  const target = targetOf(path);
  const call = readCall(name, locate(target, options), options);
  try {
    return await (isEmbedded(target) ? readEmbedded(target, options.maxBytes) : startWhole(call));
  } catch (error) {
    throw withCallers(error);
  }
}

/** Whether the path may name a file inside a compiled program, which only the runtime can read. */
function isEmbedded({ absolute }: Target): boolean {
  return runtime.files.isEmbedded?.(absolute) === true;
}

async function readEmbedded(
  { path, absolute }: Target,
  maxBytes = Infinity,
): Promise<Uint8Array<ArrayBuffer>> {
  const bytes = await builtin<{ readFile(path: string): Promise<Uint8Array> }>("node:fs/promises")
    .readFile(absolute).catch((error) => {
      throw fromRuntime(error, "open", path);
    });
  if (bytes.length > maxBytes) throw new IoError("EFBIG", { syscall: "readFile", path });
  return new Uint8Array(bytes);
}

/**
 * Reads all of a file as UTF-8, as `Deno.readTextFile` does: a byte order mark is kept, and bytes that
 * are not UTF-8 become U+FFFD.
 *
 * @example
 * ```ts
 * import { readTextFile, writeFile } from "@overlapped/io";
 *
 * await writeFile("note.txt", "hello");
 * console.log(await readTextFile("note.txt")); // hello
 * ```
 */
export async function readTextFile(
  path: Path,
  options: ReadFileOptions = {},
): Promise<string> {
  return decodeUtf8(await readPath("readTextFile", path, options));
}

/**
 * Writes a whole file, in place unless `atomic` is set. A stream is written as its chunks arrive, and is
 * cancelled if the call fails. Bytes are not copied at the call: leave them unchanged until it settles.
 *
 * @example
 * ```ts
 * import { writeFile } from "@overlapped/io";
 *
 * await writeFile("settings.json", JSON.stringify({ theme: "dark" }), { atomic: true });
 * ```
 */
export async function writeFile(
  path: Path,
  data: WriteData,
  options: WriteFileOptions = {},
): Promise<void> {
  const call = new Write(locate(targetOf(path), options), data, options);
  try {
    await startWrite(call);
  } catch (error) {
    throw withCallers(error);
  }
}

/**
 * Copies a file with its mode and its holes, by the kernel's own copy where there is one. It opens the
 * source before it touches the destination, and refuses to copy a file onto itself.
 *
 * @example
 * ```ts
 * import { copyFile, writeFile } from "@overlapped/io";
 *
 * await writeFile("original.bin", new Uint8Array(1 << 20).fill(1));
 * await copyFile("original.bin", "backup.bin", {
 *   atomic: true,
 *   onProgress: (copied, total) => console.log(`${copied} of ${total}`),
 * });
 * ```
 */
export async function copyFile(
  from: Path,
  to: Path,
  options: CopyFileOptions = {},
): Promise<void> {
  const source = targetOf(from);
  const call = new Copy(locate(source, options), locate(targetOf(to), options), options);
  try {
    if (!isEmbedded(source)) return await startWhole(call);
    const { signal, timeout } = options;
    const bytes = await readEmbedded(source);
    await startWrite(new Write(call.writes, bytes, { atomic: call.atomic, signal, timeout }));
    call.onProgress?.(bytes.length, bytes.length);
  } catch (error) {
    throw withCallers(error);
  }
}
