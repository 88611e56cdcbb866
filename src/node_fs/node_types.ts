/** The public types: those of `node:fs/promises`, with a signal and a timeout for reads and writes. */
import type { Buffer } from "node:buffer";
import type * as callbacks from "node:fs";
import type { Mode, PathLike } from "node:fs";
import type * as promises from "node:fs/promises";
import type { WaitOptions } from "../../mod.ts";

/** The part of a buffer and of a file that a read or write covers, and what may end it. */
export interface TransferOptions extends WaitOptions {
  /** Where to start in the buffer. Default: 0. */
  offset?: number | null;
  /** How many bytes. Default: the rest of the buffer. */
  length?: number | null;
  /** Where to start in the file. Default: the current position, which then advances. */
  position?: number | bigint | null;
}

/** The overloads that take `signal` and `timeout`. Both cancel the operation in the OS. */
export interface CancellableTransfers {
  /** Reads into `buffer`. */
  read<View extends NodeJS.ArrayBufferView>(
    buffer: View,
    options: TransferOptions,
  ): Promise<promises.FileReadResult<View>>;
  /** Reads into `options.buffer`, or into a new Buffer of 16 KiB. */
  read<View extends NodeJS.ArrayBufferView = Buffer>(
    options: TransferOptions & { buffer?: View },
  ): Promise<promises.FileReadResult<View>>;
  /** Writes from `buffer`. If it is interrupted, the error's `bytesTransferred` says what went out. */
  write<View extends NodeJS.ArrayBufferView>(
    buffer: View,
    options: TransferOptions,
  ): Promise<{ bytesWritten: number; buffer: View }>;
}

/** The `FileHandle` of `node:fs/promises`, whose `read` and `write` also take `signal` and `timeout`. */
export type FileHandle = promises.FileHandle & CancellableTransfers;

/** The type of `open`. */
export type Open = (path: PathLike, flags?: string | number, mode?: Mode) => Promise<FileHandle>;

/** The shape of `node:fs/promises`. */
export type FsPromises = Omit<typeof promises, "open" | "default"> & { open: Open };

/**
 * The shape of `node:fs` and of `node:fs/promises` at once, for the files of some Sandboxes. A
 * function that both have takes the overloads of both.
 */
export type ConfinedFs = Omit<typeof callbacks, "promises" | "default" | "watch"> & FsPromises & {
  /** It fails with `ENOTSUP`. Without a listener its type is that of the promises. */
  watch: typeof callbacks.watch;
  /** The same functions, for packages that look for `fs.promises`. */
  promises: ConfinedFs;
};
