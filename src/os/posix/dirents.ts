/** Reads a directory's records from the kernel, a buffer at a time. */
import { errnoOf } from "../../base/error_codes.ts";
import { orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { get64 } from "../../base/struct.ts";
import type { DirEntry } from "../../base/types.ts";
import { decodeCString } from "../../base/utf8.ts";
import { type Argument, type Link, NOT_RUN, type Output } from "../calls/chain.ts";
import { type CallContext, type Directory, type Listing, unlessMissing } from "../directory.ts";
import { all, chain, type Routine } from "../calls/routine.ts";
import { ABI, DIRENT, SYS } from "../abi/posix_abi.ts";

/** Two of these and the records of their chain fit in 64 KiB. */
const BUFFER_SIZE = 28 * 1024;

/** Opens a directory for reading as the first link of a chain, and gives the result of each link. */
export type OpenToList = (sequel: Link[]) => Routine<number[]>;

/** The C library's `readdir` would cost a trip to another thread for each name. */
function readCall(fd: Argument, into: Output): Link {
  const args = [fd, into, into.size];
  if (os === "linux") return { name: "getdents64", number: SYS.getdents64, args };
  const name = os === "darwin" ? "__getdirentries64" : "getdirentries";
  return { name, args: [...args, new Uint8Array(8)] };
}

/** Each trip reads twice, because for most directories the second read only finds the end. */
const newBuffers = (): Output[] => [0, 1].map(() => ({ output: null, size: BUFFER_SIZE }));

/** Some file systems give `DT_UNKNOWN`, and the type then takes an `lstat`. */
function* withType(
  directory: Directory,
  entry: DirEntry,
  context: CallContext,
): Routine<DirEntry[]> {
  const info = yield* unlessMissing(directory.lstat(entry.name, context));
  if (info === null) return [];
  const { isFile, isDirectory, isSymlink } = info;
  return [{ ...entry, isFile, isDirectory, isSymlink }];
}

export class PosixListing implements Listing {
  readonly #open: OpenToList;
  readonly #adopt: (fd: number) => Directory;
  readonly #context: CallContext;
  #fd = -1;
  #directory: Directory | null = null;
  #ended = false;
  /** What the last trip read, and `read` has yet to give. */
  #pending: { buffers: Output[]; sizes: number[] } | null = null;

  /** `adopt` makes the owner of a descriptor that `open` has given. */
  constructor(open: OpenToList, adopt: (fd: number) => Directory, context: CallContext) {
    this.#open = open;
    this.#adopt = adopt;
    this.#context = context;
  }

  /** One trip opens the directory, reads it and, if that was all, closes it. It gives the result of the open. */
  *start(): Routine<number> {
    const [buffers, fd] = [newBuffers(), { link: 0 }];
    const [first, second] = buffers.map((into) => readCall(fd, into));
    second.expect = { value: 0 };
    const results = yield* this.#open([first, second, {
      name: "close",
      args: [fd],
      cleanup: true,
    }]);
    if (results[0] >= 0 && results[3] === NOT_RUN) this.#hold(results[0]);
    this.#pending = { buffers, sizes: results.slice(1, 3) };
    return results[0];
  }

  #hold(fd: number): Directory {
    return this.#directory = this.#adopt(this.#fd = fd);
  }

  *read(): Routine<DirEntry[] | null> {
    if (this.#ended) return null;
    const { syscall, path } = this.#context;
    const buffers = this.#pending?.buffers ?? newBuffers();
    const sizes = this.#pending?.sizes ??
      (yield* chain(buffers.map((into) => readCall(this.#fd, into))));
    this.#pending = null;
    const entries: DirEntry[] = [];
    const untyped: DirEntry[] = [];
    for (let index = 0; index < 2 && sizes[index] !== -errnoOf("EINTR"); index++) {
      // A directory that has been removed gives ENOENT, and is empty.
      if ((this.#ended = sizes[index] === 0 || sizes[index] === -errnoOf("ENOENT"))) break;
      orThrow(sizes[index], syscall, path);
      parse(buffers[index].output!, entries, untyped);
    }
    if (untyped.length === 0) return entries;
    const directory = this.#directory ??
      this.#hold(orThrow((yield* this.#open([]))[0], syscall, path));
    const typed = yield* all(untyped.map((entry) => withType(directory, entry, this.#context)));
    return entries.concat(...typed);
  }

  close(): void {
    this.#directory?.close();
  }
}

function parse(bytes: Uint8Array, entries: DirEntry[], untyped: DirEntry[]): void {
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  for (let at = 0; at < bytes.length; at += view.getUint16(at + DIRENT.d_reclen, true)) {
    // The BSDs leave the record of a removed name in place, with no inode.
    if (os !== "linux" && get64(view, at + DIRENT.d_ino) === 0) continue;
    const name = decodeCString(bytes, at + DIRENT.d_name);
    if (name === "." || name === "..") continue;
    const type = bytes[at + DIRENT.d_type];
    const entry = {
      name,
      isFile: type === ABI.DT_REG,
      isDirectory: type === ABI.DT_DIR,
      isSymlink: type === ABI.DT_LNK,
    };
    (type === ABI.DT_UNKNOWN ? untyped : entries).push(entry);
  }
}
