/** Deno's own file API. */
import { fileInfoOf } from "../base/file_info.ts";
import type { DirEntry, FileInfo } from "../base/types.ts";
import { fileCall, NodeFile, nodeFiles, nodeFs } from "./node_fs.ts";
import type { FileCall, Files, RuntimeFile } from "./runtime.ts";

/** `Deno.FsFile`. The stdio objects have only the first five of these. */
interface FsFile {
  read(bytes: Uint8Array): Promise<number | null>;
  readSync(bytes: Uint8Array): number | null;
  write(bytes: Uint8Array): Promise<number>;
  writeSync(bytes: Uint8Array): number;
  isTerminal(): boolean;
  seekSync(offset: number, whence: number): number;
  sync(): Promise<void>;
  syncData(): Promise<void>;
  syncSync(): void;
  syncDataSync(): void;
  truncate(length: number): Promise<void>;
  truncateSync(length: number): void;
  stat(): Promise<FileInfo>;
  statSync(): FileInfo;
  close(): void;
}

interface DenoFiles extends Record<"stdin" | "stdout" | "stderr", FsFile> {
  build: { standalone?: boolean };
  cwd(): string;
  readDir(path: string): AsyncIterable<DirEntry>;
  open(path: string, options: object): Promise<FsFile>;
  openSync(path: string, options: object): FsFile;
}

const Deno = (globalThis as unknown as { Deno: DenoFiles }).Deno;

/**
 * A file through `Deno.FsFile`, because Deno's `fs.write` blocks the event loop and loses the count
 * of a write that fails part-way. It has one position, so transfers that name one run one at a time.
 */
class DenoFile implements RuntimeFile {
  readonly native = -1;
  readonly #file: FsFile;
  #last: Promise<unknown> | null = null;
  #pending = 0;

  constructor(file: FsFile) {
    this.#file = file;
  }
  transfer(write: boolean, bytes: Uint8Array, position: number | null): Promise<number> {
    const move = async (): Promise<number> => {
      if (position !== null) this.#file.seekSync(position, 0);
      return await (write ? this.#file.write(bytes) : this.#file.read(bytes)) ?? 0;
    };
    return position === null ? move() : this.#enqueue(move);
  }
  #enqueue(work: () => number | Promise<number>): Promise<number> {
    const run = async (): Promise<number> => {
      try {
        return await work();
      } finally {
        this.#pending--;
      }
    };
    return this.#last = this.#pending++ === 0 ? run() : this.#last!.then(run, run);
  }
  transferSync(write: boolean, bytes: Uint8Array, position: number | null): number {
    if (position !== null) this.#seek(position, 0);
    return (write ? this.#file.writeSync(bytes) : this.#file.readSync(bytes)) ?? 0;
  }
  #seek(offset: number, whence: number): number {
    if (this.#pending > 0) {
      throw Object.assign(new Error("an asynchronous call is using the file"), { code: "EDEADLK" });
    }
    return this.#file.seekSync(offset, whence);
  }
  isSeekable(): boolean {
    try {
      // Devices such as /dev/null accept a seek and stay at 0.
      return !this.#file.isTerminal() && this.#seek(1, 0) === 1 && this.#seek(0, 0) === 0;
    } catch {
      return false;
    }
  }
  sync(dataOnly: boolean): Promise<void> {
    return dataOnly ? this.#file.syncData() : this.#file.sync();
  }
  syncSync(dataOnly: boolean): void {
    this.#file[dataOnly ? "syncDataSync" : "syncSync"]();
  }
  truncate(length: number): FileCall<void> {
    return fileCall(() => this.#file.truncate(length), () => this.#file.truncateSync(length));
  }
  *stat(): FileCall<FileInfo> {
    return fileInfoOf(yield* fileCall(() => this.#file.stat(), () => this.#file.statSync()));
  }
  size(): FileCall<number> {
    return fileCall(() => this.#enqueue(() => this.#file.seekSync(0, 2)), () => this.#seek(0, 2));
  }
  /** Deno closes a file only on the calling thread, through `node:fs` too. */
  // deno-lint-ignore require-yield
  *close(): FileCall<void> {
    this.#file.close();
  }
}

export const denoFiles: Files = {
  *open(path, flags, extra): FileCall<RuntimeFile> {
    if (extra !== 0) return yield* nodeFiles.open(path, flags, extra);
    return new DenoFile(
      yield* fileCall(() => Deno.open(path, flags), () => Deno.openSync(path, flags)),
    );
  },
  stdio(index) {
    const file = new NodeFile(index);
    const stream = new DenoFile([Deno.stdin, Deno.stdout, Deno.stderr][index]);
    file.transfer = stream.transfer.bind(stream);
    file.transferSync = stream.transferSync.bind(stream);
    return file;
  },
  cwd: () => Deno.cwd(),
  readDir: (path) => Deno.readDir(path),
  isEmbedded: (absolute) => Deno.build.standalone === true && absolute.includes("deno-compile-"),
  // Deno keeps a record of each descriptor that `node:fs` opened. Closing one through FFI would leave that
  // record, and Deno would later close whatever file has taken the number.
  closeIfRecorded(fd, file) {
    try {
      // In an older Deno, `node:fs` has numbers of its own, so the same number may stand for another file.
      const { dev, ino } = nodeFs().fstatSync(fd);
      if (dev !== file.dev || ino !== file.ino) return false;
      nodeFs().closeSync(fd);
      return true;
    } catch {
      return false;
    }
  },
};
