/** The numeric descriptors that one `confine` has opened. It takes no others. */
import process from "node:process";
import { FileHandle } from "./file_handle.ts";
import { integerOf } from "./node_arguments.ts";
import { systemError } from "./node_errors.ts";
import type { OpenFile } from "./open_file.ts";
import type { Routine } from "./steps.ts";

const MAX_FD = 2 ** 31 - 1;
/**
 * The next number for a file that has no POSIX descriptor. It is above any real one, so that `node:fs` gives
 * EBADF for it and does not use some other file.
 */
let nextNumber = 2 ** 30;

export class Descriptors {
  readonly #files = new Map<number, Pick<WeakRef<OpenFile>, "deref">>();

  /** Gives the file's own descriptor where it has one, so that a child can be given it. */
  numberFor(file: OpenFile): number {
    const native = Number(file.handle.native);
    const fd = process.platform !== "win32" && native >= 0 ? native : nextNumber++;
    this.#files.set(fd, { deref: () => file });
    return fd;
  }

  /** Makes a FileHandle whose `fd` also works as a number. The entry is weak, so a dropped one is still collected. */
  handleFor(file: OpenFile): FileHandle {
    const handle = new FileHandle(file);
    if (handle.fd >= 0) this.#files.set(handle.fd, new WeakRef(file));
    return handle;
  }

  get(fd: unknown, syscall: string): OpenFile {
    const file = this.#files.get(integerOf("fd", fd, 0, MAX_FD))?.deref();
    if (!file || file.closed) throw systemError("EBADF", { syscall });
    return file;
  }

  forget(fd: number, file: OpenFile): void {
    if (this.#files.get(fd)?.deref() === file) this.#files.delete(fd);
  }

  *close(fd: unknown): Routine<void> {
    const file = this.get(fd, "close");
    this.forget(fd as number, file);
    yield* file.close();
  }
}
