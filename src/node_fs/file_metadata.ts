/** The attributes of an open file. The library has no `fchown` and no 64-bit `ino`, so those come from `node:fs`. */
import fs from "node:fs";
import process from "node:process";
import { promisify } from "node:util";
import type { Handle } from "../../mod.ts";
import { failedWith, systemError } from "./node_errors.ts";
import { type AnyStats, EXACT_TIMES, isSameFile, statsOf } from "./node_stats.ts";
import { awaiting, type Routine, type Step } from "./steps.ts";

/** Reads and changes the attributes of one open file. Times are in seconds. */
export interface Metadata {
  stat(bigint: boolean): Step<AnyStats> | Routine<AnyStats>;
  chmod(mode: number): Step<void>;
  chown(uid: number, gid: number): Step<void> | Routine<void>;
  utimes(atime: number, mtime: number): Step<void>;
}

const { O_RDONLY, O_WRONLY, O_NONBLOCK = 0 } = fs.constants;

/** Whether `node:fs` takes a Handle's descriptor. A Windows HANDLE is none, and Deno refuses one that it did not open. */
let takesDescriptors = process.platform !== "win32";

/** For `chown` it uses the descriptor where the runtime accepts it, and otherwise opens the same file again. */
export class RuntimeMetadata implements Metadata {
  readonly #handle: Handle;
  readonly #path: string;

  constructor(handle: Handle, path: string) {
    this.#handle = handle;
    this.#path = path;
  }

  /** Only the runtime can make a `BigIntStats`, whose `ino` may need all of its 64 bits. */
  stat(bigint: boolean): Step<AnyStats> {
    return awaiting(async () =>
      (bigint ? await this.#fstat(true) : null) ??
        statsOf(await this.#handle.stat(EXACT_TIMES), bigint)
    );
  }

  chmod(mode: number): Step<void> {
    return awaiting(() => this.#handle.chmod(mode));
  }

  chown(uid: number, gid: number): Step<void> {
    return awaiting(() => this.#change("fchown", (fd) => promisify(fs.fchown)(fd, uid, gid)));
  }

  utimes(atime: number, mtime: number): Step<void> {
    return awaiting(() => this.#handle.utime(atime, mtime));
  }

  /** Gives null if the runtime cannot use the descriptor. */
  async #fstat(bigint: boolean): Promise<AnyStats | null> {
    const fd = Number(this.#handle.native);
    if (!takesDescriptors || fd < 0) return null;
    try {
      return await promisify(fs.fstat)(fd, { bigint });
    } catch (error) {
      if (!failedWith(error, "EBADF")) throw error;
      takesDescriptors = false;
      return null;
    }
  }

  async #change(syscall: string, change: (fd: number) => Promise<void>): Promise<void> {
    const fd = Number(this.#handle.native);
    if (await this.#fstat(false)) return await change(fd);
    const info = await this.#handle.stat();
    const paths = process.platform === "linux" && fd >= 0
      ? [this.#path, `/proc/self/fd/${fd}`]
      : [this.#path];
    // Opening a FIFO or a device once more could be seen by its peer.
    for (const path of info.isFile || info.isDirectory ? paths : []) {
      for (const access of [O_WRONLY, O_RDONLY]) {
        const again = await fs.promises.open(path, access | O_NONBLOCK).catch(() => null);
        try {
          if (again && isSameFile(await again.stat(), info)) return await change(again.fd);
        } finally {
          await again?.close();
        }
      }
    }
    throw systemError(
      "ENOTSUP",
      { syscall },
      "the file cannot be opened again: use the call that takes a path",
    );
  }
}
