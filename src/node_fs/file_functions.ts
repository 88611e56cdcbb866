/** `open`, `readFile`, `writeFile` and `appendFile`, over the whole file system or a part of it. */
import type { Buffer } from "node:buffer";
import { constants } from "node:fs";
import type { Handle, IoError, OpenMode, WriteMode } from "../../mod.ts";
import type { Call, CallOrder, Paths } from "./call_order.ts";
import { whenDescriptorsAllow, withPermit } from "./descriptor_limit.ts";
import {
  checkFileSize,
  Chunks,
  type Contents,
  contentsOf,
  decode,
  tooLarge,
} from "./file_contents.ts";
import { FileHandle } from "./file_handle.ts";
import type { Metadata } from "./file_metadata.ts";
import { booleanOf, MAX_LENGTH, modeOf, optionsOf, pathOf } from "./node_arguments.ts";
import { checkAborted, checkAbortedThisTurn, failedWith, toNodeError } from "./node_errors.ts";
import { OpenFile } from "./open_file.ts";
import { APPEND, flagsOf, openModeOf, READ, REPLACE } from "./open_flags.ts";

/** What these functions need of a FileHandle, which may be the runtime's. */
export type AnyFileHandle = Pick<FileHandle, "readFile" | "writeFile" | "stat" | "sync" | "close">;

/** With this option, reads of the path do not wait for the write once it has opened the file. */
const READS_PASS: unique symbol = Symbol.for("overlapped-io.readsPass");

type WriteOptions = WriteMode & { flush?: boolean; signal?: AbortSignal; [READS_PASS]?: boolean };

/** Where the files are. */
export interface FileSystem extends Pick<Paths, "isStream"> {
  readonly order: CallOrder;
  stat(path: string): Promise<{ size: number }>;
  open(path: string, options: OpenMode & { signal?: AbortSignal }): Promise<Handle>;
  readFile(path: string, options: { maxBytes: number; signal?: AbortSignal }): Promise<Uint8Array>;
  writeFile(path: string, data: Contents, options?: WriteOptions): Promise<void>;
  metadataOf(handle: Handle, path: string): Metadata;
  /** Takes the flags and the paths that the library cannot express. */
  openOtherwise(path: string | Buffer, flags: number, mode: number): Promise<AnyFileHandle>;
  /** Takes a FileHandle of the runtime's that was given in place of a path. */
  admit(file: AnyFileHandle): AnyFileHandle;
}

/** The functions, before they are given the overloads of `node:fs/promises`. */
export interface FileFunctions {
  open(path: unknown, flags?: unknown, mode?: unknown): Promise<AnyFileHandle>;
  readFile(path: unknown, options?: unknown): Promise<string | Buffer>;
  writeFile(path: unknown, data: unknown, options?: unknown): Promise<void>;
  appendFile(path: unknown, data: unknown, options?: unknown): Promise<void>;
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
  path: string,
  signal?: AbortSignal,
): unknown {
  const { syscall, code } = (error ?? {}) as IoError;
  const inTransfer = (step === "read" && code === "EISDIR") ||
    (syscall !== "open" && TRANSFER_ERRORS.includes(code));
  return toNodeError(error, inTransfer ? { syscall: step } : { syscall: "open", path }, signal);
}

/** Makes the functions for one file system. */
export function fileFunctions(system: FileSystem): FileFunctions {
  const { order } = system;

  function handleIn(value: unknown): AnyFileHandle | null {
    if (typeof value !== "object" || value === null) return null;
    if (value instanceof FileHandle) return value;
    return "fd" in value && "readFile" in value
      ? system.admit(value as unknown as AnyFileHandle)
      : null;
  }

  async function openFile(
    path: string | Buffer,
    flags: number,
    mode: number,
    signal?: AbortSignal,
  ): Promise<AnyFileHandle> {
    const how = openModeOf(flags, mode);
    if (how === null || typeof path !== "string") {
      return await system.openOtherwise(path, flags, mode);
    }
    try {
      const handle = await system.open(path, signal ? { ...how, signal } : how);
      return new FileHandle(new OpenFile(handle, how), system.metadataOf(handle, path));
    } catch (error) {
      throw toNodeError(error, { syscall: "open", path }, signal);
    }
  }

  async function open(path: unknown, flags?: unknown, mode?: unknown): Promise<AnyFileHandle> {
    return await openFile(pathOf(path), flagsOf(flags, READ), modeOf(mode, DEFAULT_MODE));
  }

  /** Opens, uses and closes a file, for the flags and paths that the library's whole-file calls lack. */
  function throughHandle<Value>(
    call: Call,
    path: string | Buffer,
    { flags, mode, source }: { flags: number; mode: number; source?: Chunks },
    use: (file: AnyFileHandle) => Promise<Value>,
  ): Promise<Value> {
    const work = async (): Promise<Value> => {
      const { signal } = call.request;
      checkAborted(signal);
      const file = await openFile(order.pathFor(call, path), flags, mode, signal);
      return await use(file).finally(() => file.close());
    };
    const mayRepeat = (): boolean => !source?.started;
    // The producer of a stream may be waiting for another of these calls to take its chunk.
    return source?.waits
      ? whenDescriptorsAllow(work, mayRepeat)
      : withPermit(work, { mayRepeat, waitsForPeer: () => system.isStream(path) });
  }

  async function readFile(source: unknown, options?: unknown): Promise<string | Buffer> {
    const { encoding, flag, signal } = optionsOf(options);
    const given = handleIn(source);
    if (given) return await given.readFile(options);
    checkAborted(signal);
    const [path, flags] = [pathOf(source), flagsOf(flag || null, READ)];
    if (flags !== READ || typeof path !== "string") {
      const read = async (file: AnyFileHandle): Promise<string | Buffer> => {
        // The FileHandles of Deno and Bun would read all of it.
        if (!(file instanceof FileHandle)) checkFileSize(Number((await file.stat()).size));
        return await file.readFile({ encoding, signal });
      };
      return await order.run(
        { reads: path, writes: flags & CHANGES_FILE ? path : undefined, inLibrary: false, signal },
        (call) => throughHandle(call, path, { flags, mode: DEFAULT_MODE }, read),
      );
    }
    try {
      const how = signal ? { ...PLAIN_READ, signal } : PLAIN_READ;
      const bytes = await order.run(
        { reads: path, inLibrary: true, signal },
        (call) => system.readFile(order.pathFor(call, path), how),
      );
      if (signal) await checkAbortedThisTurn(signal);
      return decode(bytes, encoding);
    } catch (error) {
      if (!failedWith(error, "EFBIG")) throw wholeFileError(error, "read", path, signal);
      const size = await system.stat(path).then((info) => info.size, () => 0);
      throw tooLarge(size > MAX_LENGTH ? size : undefined);
    }
  }

  async function write(
    target: unknown,
    data: unknown,
    options: unknown,
    usual: number,
  ): Promise<void> {
    const { encoding, flag, flush, mode: givenMode, signal } = optionsOf(options);
    const flushes = booleanOf("options.flush", flush ?? undefined);
    const given = handleIn(target);
    if (given) return await given.writeFile(data, options);
    const contents = contentsOf(data, encoding);
    checkAborted(signal);
    const path = pathOf(target);
    const flags = flagsOf(flag || null, usual);
    const mode = modeOf(givenMode, DEFAULT_MODE);
    const plain = flags & ~constants.O_EXCL;
    const source = contents instanceof Chunks ? contents : undefined;
    const inLibrary = (plain === REPLACE || plain === APPEND) && typeof path === "string";
    const start = (call: Call): Promise<void> => {
      if (source?.waits) source.onStart = () => order.letReadsPass(call);
      if (!inLibrary) {
        return throughHandle(call, path, { flags, mode, source }, async (file) => {
          await file.writeFile(contents, { signal });
          if (flushes) await file.sync();
        });
      }
      // The usual calls have a shorter route.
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
      await order.run({ writes: path, inLibrary, signal }, start);
    } catch (error) {
      if (source?.failure && source.failure.error === error) throw error;
      throw wholeFileError(error, "write", path.toString(), signal);
    }
    checkAborted(signal);
  }

  return {
    open,
    readFile,
    writeFile: (path, data, options) => write(path, data, options, REPLACE),
    appendFile: (path, data, options) => write(path, data, options, APPEND),
  };
}
