/** `open`, `readFile`, `writeFile` and `appendFile`, over the whole file system or a part of it. */
import type { Buffer } from "node:buffer";
import { constants } from "node:fs";
import type { Handle, IoError, OpenMode, WriteMode } from "../../mod.ts";
import type { Call, CallOrder, Paths } from "./call_order.ts";
import { whenDescriptorsAllow, withPermit } from "./descriptor_limit.ts";
import * as calls from "./file_calls.ts";
import {
  checkFileSize,
  Chunks,
  type Contents,
  contentsOf,
  decode,
  readOptionsOf,
  tooLarge,
} from "./file_contents.ts";
import { FileHandle } from "./file_handle.ts";
import type { Metadata } from "./file_metadata.ts";
import { booleanOf, MAX_LENGTH, modeOf, optionsOf, pathOf } from "./node_arguments.ts";
import { checkAborted, checkAbortedThisTurn, failedWith, toNodeError } from "./node_errors.ts";
import { OpenFile } from "./open_file.ts";
import { APPEND, flagsOf, openModeOf, READ, REPLACE } from "./open_flags.ts";
import { awaiting, recover, type Routine, Step, stepOf } from "./steps.ts";

type Path = string | Buffer;

/** What these functions need of a FileHandle of the runtime's. */
export type RuntimeFile = Pick<FileHandle, "readFile" | "writeFile" | "stat" | "sync" | "close">;
type AnyFile = OpenFile | RuntimeFile;

/** An internal option of the library's `writeFile`: reads of the path stop waiting for it once the file is open. */
const READS_PASS: unique symbol = Symbol.for("overlapped-io.readsPass");

type WriteOptions = WriteMode & { flush?: boolean; signal?: AbortSignal; [READS_PASS]?: boolean };

/** What the functions are built on: the library's own calls for the `fs` entry point, and Sandboxes for `confine`. */
export interface FileSystem extends Pick<Paths, "isStream"> {
  readonly order: CallOrder;
  /** Whether the calls below take a path that is not UTF-8. */
  readonly takesBytes: boolean;
  stat(path: Path): Step<{ size: number }>;
  open(path: Path, options: OpenMode & { signal?: AbortSignal }): Step<Handle>;
  readFile(path: Path, options: { maxBytes: number; signal?: AbortSignal }): Step<Uint8Array>;
  writeFile(path: Path, data: Contents, options?: WriteOptions): Step<void>;
  metadataOf(handle: Handle, path: Path): Metadata;
  /** Opens with flags, or by a path, that `open` above cannot take. */
  openOtherwise(path: Path, flags: number, mode: number): Step<AnyFile> | Routine<AnyFile>;
  /** Returns a FileHandle of the runtime's that was given in place of a path, or throws if it may not be used. */
  admit(file: RuntimeFile): RuntimeFile;
  /** Finds the file for a descriptor that was given in place of a path. */
  fileAt?(fd: number, syscall: string): OpenFile;
}

/** The functions, before they are given the forms and the overloads of `node:fs`. */
export interface FileFunctions {
  open(path: unknown, flags?: unknown, mode?: unknown): Routine<AnyFile>;
  readFile(path: unknown, options?: unknown): Routine<string | Buffer>;
  writeFile(path: unknown, data: unknown, options?: unknown): Routine<void>;
  appendFile(path: unknown, data: unknown, options?: unknown): Routine<void>;
}

const DEFAULT_MODE = 0o666;
const PLAIN_APPEND = { append: true };
const PLAIN_READ = { maxBytes: MAX_LENGTH };
const CHANGES_FILE = constants.O_CREAT | constants.O_TRUNC;
const TRANSFER_ERRORS = ["EIO", "ENOSPC", "EDQUOT", "EFBIG", "EPIPE", "EFAULT", "EINVAL"];

/** Node names the step that failed, and gives the path only if that was the open. */
function wholeFileError(
  error: unknown,
  step: "read" | "write",
  path: Path,
  signal?: AbortSignal,
): unknown {
  const { syscall, code } = (error ?? {}) as IoError;
  const inTransfer = (step === "read" && code === "EISDIR") ||
    (syscall !== "open" && TRANSFER_ERRORS.includes(code));
  const call = inTransfer ? { syscall: step } : { syscall: "open", path: path.toString() };
  return toNodeError(error, call, signal);
}

function* readFrom(file: AnyFile, options: unknown): Routine<string | Buffer> {
  if (file instanceof OpenFile) return yield* calls.readFile(file, options);
  const checked = readOptionsOf(options);
  const bytes = yield* awaiting(async () => {
    // Node refuses a file of 2 GiB before it reads, but the FileHandles of Deno and Bun would read all of it.
    checkFileSize(Number((await file.stat()).size));
    return await file.readFile({ signal: checked.signal }) as Buffer;
  });
  return decode(bytes, checked);
}

function* writeTo(file: AnyFile, data: unknown, options: unknown): Routine<void> {
  if (file instanceof OpenFile) return yield* calls.writeFile(file, data, options);
  yield* awaiting(async () => {
    await file.writeFile(data, options);
    if (optionsOf(options).flush) await file.sync();
  });
}

/** Makes the functions for one file system. */
export function fileFunctions(system: FileSystem): FileFunctions {
  const { order } = system;
  const isTaken = (path: Path): boolean => system.takesBytes || typeof path === "string";

  function fileIn(value: unknown, syscall: string): AnyFile | null {
    if (typeof value === "number") return system.fileAt?.(value, syscall) ?? null;
    if (typeof value !== "object" || value === null) return null;
    return FileHandle.fileOf(value) ??
      ("fd" in value && "readFile" in value ? system.admit(value as unknown as RuntimeFile) : null);
  }

  function* openFile(
    path: Path,
    flags: number,
    mode: number,
    signal?: AbortSignal,
  ): Routine<AnyFile> {
    const how = openModeOf(flags, mode);
    if (how === null || !isTaken(path)) return yield* system.openOtherwise(path, flags, mode);
    try {
      const handle = yield* system.open(path, signal ? { ...how, signal } : how);
      return new OpenFile(handle, how, system.metadataOf(handle, path));
    } catch (error) {
      throw toNodeError(error, { syscall: "open", path: path.toString() }, signal);
    }
  }

  function* open(path: unknown, flags?: unknown, mode?: unknown): Routine<AnyFile> {
    return yield* openFile(pathOf(path), flagsOf(flags, READ), modeOf(mode, DEFAULT_MODE));
  }

  /** Opens, uses and closes a file, for the flags and paths that the library's whole-file calls lack. */
  function throughHandle<Value>(
    call: Call | null,
    path: Path,
    { flags, mode, source }: { flags: number; mode: number; source?: Chunks },
    use: (file: AnyFile) => Routine<Value>,
  ): Step<Value> {
    const { later, now } = stepOf(function* (): Routine<Value> {
      const signal = call?.request.signal;
      checkAborted(signal);
      const file = yield* openFile(order.pathFor(call, path), flags, mode, signal);
      try {
        return yield* use(file);
      } finally {
        yield* file instanceof OpenFile ? file.close() : awaiting(() => file.close());
      }
    });
    const mayRepeat = (): boolean => !source?.started;
    // A write from a stream takes no permit. Its producer may feed several writes, and be waiting for one that
    // has not got a permit yet.
    return new Step(
      () =>
        source?.waits
          ? whenDescriptorsAllow(later, mayRepeat)
          : withPermit(later, { mayRepeat, waitsForPeer: () => system.isStream(path) }),
      now,
    );
  }

  function* readFile(source: unknown, given?: unknown): Routine<string | Buffer> {
    const options = readOptionsOf(given);
    const { flag, signal } = options;
    const file = fileIn(source, "fstat");
    if (file) return yield* readFrom(file, options);
    checkAborted(signal);
    const [path, flags] = [pathOf(source), flagsOf(flag || null, READ)];
    if (flags !== READ || !isTaken(path)) {
      return yield* order.step(
        { reads: path, writes: flags & CHANGES_FILE ? path : undefined, inLibrary: false, signal },
        (call) =>
          throughHandle(call, path, { flags, mode: DEFAULT_MODE }, (at) => readFrom(at, options)),
      );
    }
    let bytes: Uint8Array;
    try {
      const how = signal ? { ...PLAIN_READ, signal } : PLAIN_READ;
      bytes = yield* order.step(
        { reads: path, inLibrary: true, signal },
        (call) => system.readFile(order.pathFor(call, path), how),
      );
    } catch (error) {
      if (!failedWith(error, "EFBIG")) throw wholeFileError(error, "read", path, signal);
      const { size } = yield* recover(system.stat(path), () => ({ size: 0 }));
      throw tooLarge(size > MAX_LENGTH ? size : undefined);
    }
    if (signal) yield* checkAbortedThisTurn(signal);
    return decode(bytes, options);
  }

  function* write(target: unknown, data: unknown, options: unknown, usual: number): Routine<void> {
    const { encoding, flag, flush, mode: givenMode, signal } = optionsOf(options);
    const flushes = booleanOf("options.flush", flush ?? undefined);
    const file = fileIn(target, "write");
    if (file) return yield* writeTo(file, data, options);
    const contents = contentsOf(data, encoding);
    checkAborted(signal);
    const path = pathOf(target);
    const flags = flagsOf(flag || null, usual);
    const mode = modeOf(givenMode, DEFAULT_MODE);
    const plain = flags & ~constants.O_EXCL;
    const source = contents instanceof Chunks ? contents : undefined;
    const inLibrary = (plain === REPLACE || plain === APPEND) && isTaken(path);
    const start = (call: Call | null): Step<void> => {
      if (call && source?.waits) source.onStart = () => order.letReadsPass(call);
      if (!inLibrary) {
        const use = (at: AnyFile): Routine<void> => writeTo(at, contents, { signal, flush });
        return throughHandle(call, path, { flags, mode, source }, use);
      }
      // A plain write or append makes no options object.
      const how = plain !== flags || mode !== DEFAULT_MODE || signal || flushes || source
        ? {
          append: plain === APPEND,
          createNew: plain !== flags,
          mode,
          flush: flushes,
          signal,
          [READS_PASS]: source?.waits,
        }
        : flags === APPEND
        ? PLAIN_APPEND
        : undefined;
      return system.writeFile(order.pathFor(call, path), contents, how);
    };
    try {
      yield* order.step({ writes: path, inLibrary, signal }, start);
    } catch (error) {
      if (source?.failure && source.failure.error === error) throw error;
      throw wholeFileError(error, "write", path, signal);
    }
    if (signal) yield* checkAbortedThisTurn(signal);
  }

  return {
    open,
    readFile,
    writeFile: (path, data, options) => write(path, data, options, REPLACE),
    appendFile: (path, data, options) => write(path, data, options, APPEND),
  };
}
