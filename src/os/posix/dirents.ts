/** Reads a directory's records from the kernel, a buffer at a time. */
import { errnoOf } from "../../base/error_codes.ts";
import { orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { get64, type Struct } from "../../base/struct.ts";
import type { DirEntry } from "../../base/types.ts";
import { decodeCString } from "../../base/utf8.ts";
import { type Argument, type Link, NOT_RUN, type Output } from "../calls/chain.ts";
import { type CallContext, type Directory, type Listing, unlessMissing } from "../directory.ts";
import { all, chain, type Routine } from "../calls/routine.ts";
import { ABI, DIRENT, SYS } from "../abi/posix_abi.ts";

/** Two of these and the records of their chain fit in 64 KiB. */
const BUFFER_SIZE = 28 * 1024;

/** Opens a directory for reading as the first link of a chain, and gives the result of each link. */
export type OpenToList = (after: Link[]) => Routine<number[]>;

/** The C library's `readdir` would cost a trip to another thread for each name. */
function readCall(fd: Argument, into: Records): Link {
  const args = [fd, into, into.size];
  if (os === "linux") return { name: "getdents64", number: SYS.getdents64, args };
  const name = os === "darwin" ? "__getdirentries64" : "getdirentries";
  return { name, args: [...args, new Uint8Array(8)] };
}

/** The entries that one trip has read. */
class Records implements Output {
  readonly size: number = BUFFER_SIZE;
  readonly entries: DirEntry[] = [];
  /** Those whose type the file system did not give. */
  readonly untyped: DirEntry[] = [];

  take({ bytes, view }: Struct, start: number, count: number): void {
    for (let at = start; at < start + count; at += view.getUint16(at + DIRENT.d_reclen, true)) {
      // The BSDs leave the record of a removed name in place, with no inode.
      if (os !== "linux" && get64(view, at + DIRENT.d_ino) === 0) continue;
      const name = decodeCString(bytes, at + DIRENT.d_name);
      if (name === "." || name === "..") continue;
      const type = bytes[at + DIRENT.d_type];
      (type === ABI.DT_UNKNOWN ? this.untyped : this.entries).push({
        name,
        isFile: type === ABI.DT_REG,
        isDirectory: type === ABI.DT_DIR,
        isSymlink: type === ABI.DT_LNK,
      });
    }
  }
}

/**
 * Each trip reads twice, because for most directories the second read only finds the end. If it finds
 * more, the chain stops there.
 */
function readTwice(fd: Argument, into: Records): Link[] {
  const last = readCall(fd, into);
  last.expect = { value: 0 };
  return [readCall(fd, into), last];
}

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
  #pending: { records: Records; sizes: number[] } | null = null;

  /** `adopt` makes the owner of a descriptor that `open` has given. */
  constructor(open: OpenToList, adopt: (fd: number) => Directory, context: CallContext) {
    this.#open = open;
    this.#adopt = adopt;
    this.#context = context;
  }

  /** One trip opens the directory, reads it and, if that was all, closes it. It gives the result of the open. */
  *start(): Routine<number> {
    const [records, fd] = [new Records(), { link: 0 }];
    const close = { name: "close", args: [fd], cleanup: true };
    const results = yield* this.#open([...readTwice(fd, records), close]);
    if (results[0] >= 0 && results[3] === NOT_RUN) this.#hold(results[0]);
    this.#pending = { records, sizes: results.slice(1, 3) };
    return results[0];
  }

  #hold(fd: number): Directory {
    return this.#directory = this.#adopt(this.#fd = fd);
  }

  *read(): Routine<DirEntry[] | null> {
    if (this.#ended) return null;
    const { syscall, path } = this.#context;
    const records = this.#pending?.records ?? new Records();
    const sizes = this.#pending?.sizes ?? (yield* chain(readTwice(this.#fd, records)));
    this.#pending = null;
    const { entries, untyped } = records;
    for (let index = 0; index < 2 && sizes[index] !== -errnoOf("EINTR"); index++) {
      // A directory that has been removed gives ENOENT, and is empty.
      if ((this.#ended = sizes[index] === 0 || sizes[index] === -errnoOf("ENOENT"))) break;
      orThrow(sizes[index], syscall, path);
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
