/**
 * Asynchronous file, pipe and device I/O for Deno, Bun and Node, on the OS's own completion interfaces:
 * io_uring, Linux AIO, POSIX AIO and Windows overlapped I/O. Timeouts and aborts really cancel, and
 * no byte is lost when they do. Importing it loads no library and asks for no permission.
 *
 * @example
 * ```ts
 * import { open } from "@overlapped/io";
 *
 * await using file = await open("pages.db", { read: true, write: true, create: true });
 * await file.writeAt(new Uint8Array(4096).fill(1), 8192);
 * const pages = [0, 1, 2].map(() => new Uint8Array(4096));
 * const counts = await Promise.all(pages.map((page, index) => file.readAt(page, index * 4096)));
 * console.log(counts); // [4096, 4096, 4096]
 * ```
 *
 * @module
 */
export { allocBuffer, Engine, releaseBuffer } from "./src/engine/engine.ts";
export type { Allocator, EngineChoice, EngineOptions, EngineStats } from "./src/engine/engine.ts";
export { IoError, type IoErrorDetails } from "./src/base/errors.ts";
export { copyFile, readFile, readTextFile, writeFile } from "./src/files/files.ts";
export type { CopyFileOptions, ReadFileOptions, WriteFileOptions } from "./src/files/files.ts";
export * from "./src/files/name_functions.ts";
export type {
  Abortable,
  AsBytes,
  MkdirOptions,
  RenameOptions,
  UtimeOptions,
} from "./src/files/names.ts";
export type { CopyOptions } from "./src/files/trees/copy.ts";
export type { RemoveOptions } from "./src/files/trees/remove.ts";
export type { WalkOptions } from "./src/files/trees/walk.ts";
export type { Policy } from "./src/sandbox/rules.ts";
export type { CopyMode } from "./src/files/copy.ts";
export type { ReadLimits } from "./src/files/read.ts";
export type { WriteData, WriteMode } from "./src/files/write.ts";
export { type AdoptOptions, Handle } from "./src/handle/handle.ts";
export { open, type OpenOptions, openSync, pipe } from "./src/handle/open.ts";
export * from "./src/handle/pipe_listener.ts";
export { PositionHandle, SeekMode } from "./src/handle/position_handle.ts";
export { openSerial, type SerialOptions, type SerialPort } from "./src/handle/serial_port.ts";
export type { StorageCalls } from "./src/handle/storage_calls.ts";
export { type BackendReport, probe, type ProbeReport } from "./src/backends/probe.ts";
export {
  type Completion,
  Queue,
  type QueueOptions,
  type QueueRequest,
} from "./src/handle/queue.ts";
export { Sandbox, type SandboxOptions } from "./src/sandbox/sandbox.ts";
export type * from "./src/base/types.ts";
