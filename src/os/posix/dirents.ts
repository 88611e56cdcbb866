/** Reads a directory's records from the kernel, a buffer at a time. */
import { errnoOf } from "../../base/error_codes.ts";
import { orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { get64 } from "../../base/struct.ts";
import type { DirEntry } from "../../base/types.ts";
import { decodeCString } from "../../base/utf8.ts";
import type { Link, Output } from "../calls/chain.ts";
import { type CallContext, type Directory, type Listing, unlessMissing } from "../directory.ts";
import { all, chain, type Routine } from "../calls/routine.ts";
import { ABI, DIRENT, SYS } from "../abi/posix_abi.ts";

const BUFFER_SIZE = 32 * 1024;

/** The C library's `readdir` would cost a trip to another thread for each name. */
function readCall(fd: number, into: Output): Link {
  const args = [fd, into, into.size];
  if (os === "linux") return { name: "getdents64", number: SYS.getdents64, args };
  const name = os === "darwin" ? "__getdirentries64" : "getdirentries";
  return { name, args: [...args, new Uint8Array(8)] };
}

/** Takes over `directory`, whose descriptor is `fd` and is open for reading. */
export function listingOf(fd: number, directory: Directory, context: CallContext): Listing {
  let ended = false;

  /** Some file systems give `DT_UNKNOWN`, and the type then takes an `lstat`. */
  function* withType(entry: DirEntry): Routine<DirEntry[]> {
    const info = yield* unlessMissing(directory.lstat(entry.name, context));
    if (info === null) return [];
    const { isFile, isDirectory, isSymlink } = info;
    return [{ ...entry, isFile, isDirectory, isSymlink }];
  }

  /**
   * It reads twice in one trip to another thread. For most directories the second read finds the end,
   * which saves a second trip.
   */
  function* read(): Routine<DirEntry[] | null> {
    if (ended) return null;
    const buffers = [0, 1].map((): Output => ({ output: null, size: BUFFER_SIZE }));
    const sizes = yield* chain(buffers.map((into) => readCall(fd, into)));
    const entries: DirEntry[] = [];
    const untyped: DirEntry[] = [];
    for (const [index, size] of sizes.entries()) {
      // A directory that has been removed is empty.
      if ((ended = size === 0 || size === -errnoOf("ENOENT"))) break;
      orThrow(size, context.syscall, context.path);
      parse(buffers[index].output!, entries, untyped);
    }
    return untyped.length === 0 ? entries : entries.concat(...yield* all(untyped.map(withType)));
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

  return { read, close: () => directory.close() };
}
