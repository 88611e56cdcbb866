/** Files through `node:fs`, which every runtime has. Failures are the runtime's own errors. */
import type { OpenFlags } from "../base/arguments.ts";
import { fileInfoOf } from "../base/file_info.ts";
import { builtin } from "../base/globals.ts";
import { dateOf, TIME_FIELDS, withNanoseconds } from "../base/times.ts";
import type { FileInfo } from "../base/types.ts";
import type { FileCall, Files, RuntimeFile } from "./runtime.ts";

type Callback<Value> = (error: Error | null, value: Value) => void;
type TransferArguments = [
  fd: number,
  bytes: Uint8Array,
  start: number,
  length: number,
  position: number | null,
];

type Numbers = Pick<FileInfo, "size" | "mode" | "dev" | "ino">;

const NUMBERS = ["size", "mode", "dev", "ino", "nlink", "uid", "gid", "rdev", "blksize", "blocks"];

/** What `node:fs` says of a file. */
export interface NodeStats extends Numbers {
  isFile(): boolean;
  isDirectory(): boolean;
  isSymbolicLink(): boolean;
  isBlockDevice(): boolean;
  isFIFO(): boolean;
  uid: number;
  gid: number;
}

export interface NodeDirent extends Pick<NodeStats, "isFile" | "isDirectory" | "isSymbolicLink"> {
  name: string;
}

/** The functions of `node:fs` that take a callback, as their `Sync` twins are declared. */
interface Calls {
  open(path: string, flags: number, mode?: number): number;
  read(...args: TransferArguments): number;
  write(...args: TransferArguments): number;
  fsync(fd: number): void;
  fdatasync(fd: number): void;
  ftruncate(fd: number, length: number): void;
  fstat(fd: number, options?: { bigint: boolean }): NodeStats;
  close(fd: number): void;
  stat(path: string, options?: { bigint: boolean }): NodeStats;
  lstat(path: string, options?: { bigint: boolean }): NodeStats;
  readdir(path: string, options: { withFileTypes: true }): NodeDirent[];
  readlink(path: string): string;
  mkdir(path: string, mode: number): void;
  rmdir(path: string): void;
  unlink(path: string): void;
  rm(path: string, options: { recursive: true }): void;
  rename(from: string, to: string): void;
  link(existing: string, path: string): void;
  symlink(target: string, path: string, type: string): void;
  utimes(path: string, atime: string | Date, mtime: string | Date): void;
  lutimes(path: string, atime: string | Date, mtime: string | Date): void;
  futimes(fd: number, atime: string | Date, mtime: string | Date): void;
  chmod(path: string, mode: number): void;
  fchmod(fd: number, mode: number): void;
  chown(path: string, uid: number, gid: number): void;
}

type WithCallback<Call> = Call extends (...args: infer Args) => infer Value
  ? (...args: [...Args, Callback<Value>]) => void
  : never;

/** The parts of `node:fs` in use. */
export type NodeFs =
  & { [Name in keyof Calls]: WithCallback<Calls[Name]> }
  & { [Name in keyof Calls as `${Name}Sync`]: Calls[Name] }
  & {
    constants: Record<string, number>;
    realpathSync: { native(path: string): string };
    promises: {
      realpath(path: string): Promise<string>;
      opendir(path: string): Promise<AsyncIterable<NodeDirent>>;
    };
  };

let fsModule: NodeFs | undefined;

export function nodeFs(): NodeFs {
  return fsModule ??= builtin<NodeFs>("node:fs");
}

function promised<Value>(start: (callback: Callback<Value>) => void): Promise<Value> {
  return new Promise((resolve, reject) =>
    start((error, value) => error ? reject(error) : resolve(value))
  );
}

/** Makes a `FileCall` of one call of the runtime's API, from its asynchronous and its blocking form. */
export function* fileCall<Value>(start: () => Promise<Value>, block: () => Value): FileCall<Value> {
  return yield { start, block };
}

/** Calls a function of `node:fs`, or its `Sync` twin. */
export function fsCall<Name extends keyof Calls>(
  name: Name,
  ...args: Parameters<Calls[Name]>
): FileCall<ReturnType<Calls[Name]>> {
  const fs = nodeFs() as unknown as Record<string, (...args: unknown[]) => ReturnType<Calls[Name]>>;
  return fileCall(
    () => promised((done) => fs[name](...args, done)),
    () => fs[`${name}Sync`](...args),
  );
}

/** For the stats of any runtime. Those that were asked for with `bigint` have their times in nanoseconds. */
export function infoOfStats(stats: Numbers, nanoseconds = false): FileInfo {
  if (!nanoseconds) return fileInfoOf(stats);
  const fields = stats as unknown as Record<string, bigint>;
  const known: Record<string, unknown> = {};
  for (const key of NUMBERS) known[key] = fields[key] == null ? null : Number(fields[key]);
  for (const key of TIME_FIELDS) known[key] = dateOf(fields[`${key}Ns`]);
  return withNanoseconds(fileInfoOf(known as Numbers), (field) => fields[`${field}Ns`]);
}

/**
 * Converts a time for `fs.utimes`. That treats a negative number as "now", so a time before 1970 is passed
 * as a Date. It also rounds down, so the seconds are raised by the smallest step, or a microsecond could be
 * lost.
 */
export function timeForUtimes(nanoseconds: bigint): string | Date {
  return nanoseconds < 0n
    ? dateOf(nanoseconds)
    : `${Number(nanoseconds / 1000n) / 1e6 * (1 + Number.EPSILON)}`;
}

export class NodeFile implements RuntimeFile {
  readonly native: number;
  readonly #fs = nodeFs();

  constructor(fd: number) {
    this.native = fd;
  }
  transfer(write: boolean, bytes: Uint8Array, position: number | null): Promise<number> {
    const call = write ? this.#fs.write : this.#fs.read;
    return promised((done) => call(this.native, bytes, 0, bytes.length, position, done));
  }
  transferSync(write: boolean, bytes: Uint8Array, position: number | null): number {
    const call = write ? this.#fs.writeSync : this.#fs.readSync;
    return call(this.native, bytes, 0, bytes.length, position);
  }
  isSeekable(): boolean {
    const stats = this.#fs.fstatSync(this.native);
    return stats.isFile() || stats.isDirectory() || stats.isBlockDevice();
  }
  sync(dataOnly: boolean): Promise<void> {
    return promised((done) => this.#fs[dataOnly ? "fdatasync" : "fsync"](this.native, done));
  }
  syncSync(dataOnly: boolean): void {
    this.#fs[dataOnly ? "fdatasyncSync" : "fsyncSync"](this.native);
  }
  truncate(length: number): FileCall<void> {
    return fsCall("ftruncate", this.native, length);
  }
  *stat(): FileCall<FileInfo> {
    return infoOfStats(yield* fsCall("fstat", this.native));
  }
  *size(): FileCall<number> {
    return (yield* fsCall("fstat", this.native)).size;
  }
  close(): FileCall<void> {
    return fsCall("close", this.native);
  }
}

function nodeFlags(flags: OpenFlags): number {
  const { O_RDWR, O_WRONLY, O_APPEND, O_CREAT, O_EXCL, O_TRUNC } = nodeFs().constants;
  return (flags.write ? (flags.read ? O_RDWR : O_WRONLY) : 0) | (flags.append ? O_APPEND : 0) |
    (flags.create ? O_CREAT : 0) | (flags.createNew ? O_EXCL : 0) | (flags.truncate ? O_TRUNC : 0);
}

export const nodeFiles: Files = {
  *open(path, flags, extra): FileCall<RuntimeFile> {
    return new NodeFile(yield* fsCall("open", path, nodeFlags(flags) | extra, flags.mode));
  },
  stdio: (index) => new NodeFile(index),
  forAnyDescriptor: nodeFs,
  cwd: () => nodeFs().realpathSync.native("."),
};
