/** A directory held by a descriptor, on the `at` calls and, on Linux, `openat2`. */
import type { OpenFlags } from "../../arguments.ts";
import { errnoOf } from "../../error_codes.ts";
import { hasCode, IoError, orThrow, osError } from "../../errors.ts";
import { libc, syscall } from "../../ffi/libc.ts";
import { type CallWithData, cString } from "../../ffi/native_call.ts";
import { arch, os } from "../../ffi/runtime.ts";
import { struct } from "../../struct.ts";
import type { Wait } from "../../wait.ts";
import type { CachedPath } from "../cache_calls.ts";
import { DECLINED, type Descriptor } from "../descriptor.ts";
import {
  type Directory,
  type DirectoryOpener,
  type Entry,
  type Errand,
  leadsOut,
} from "../directory.ts";
import { ABI, BSD_STAT, LINUX, OPEN_HOW, STATX, SYS } from "./abi.ts";
import { openatCall } from "./calls.ts";
import { cachedPathOn, opensAtOnce, type Storage, storageOfMount } from "./mounts.ts";
import { isFinal, isLinkRefusal, openCached, openWith, PATH_MAX, type Route } from "./open.ts";
import { scratchStat } from "./stat.ts";

const IS_LINUX = os === "linux";
/** Only Linux can hold a directory that may be searched but not listed. */
const HOLD = (IS_LINUX ? LINUX.O_PATH : ABI.O_RDONLY) | ABI.O_DIRECTORY | ABI.O_CLOEXEC;
const BENEATH = LINUX.RESOLVE_BENEATH | LINUX.RESOLVE_NO_MAGICLINKS;
/** What the links under /proc show when they stand for something that has no path. */
const PATHLESS = /^[a-z_]+:\[.*\]$|^anon_inode:/;

/** Asked each time, since a seccomp filter can come later, and does not apply to the ring. */
function hasOpenat2(): boolean {
  return IS_LINUX && syscall(SYS.openat2) === -errnoOf("EINVAL");
}

/** Restates a failure of `openat2`, or gives null if the path must be walked. */
function orWalk(error: unknown, errand: Errand): null {
  // The kernel says the same of a loop and of a link under /proc. The walk tells them apart.
  if (hasCode(error, "ELOOP")) return null;
  throw hasCode(error, "EXDEV") ? leadsOut(errand) : error;
}

function lstatCall(fd: number, name: string, bytes: Uint8Array): CallWithData {
  const { AT_SYMLINK_NOFOLLOW } = ABI;
  return IS_LINUX
    ? {
      name: "statx",
      number: SYS.statx,
      args: [fd, cString(name), AT_SYMLINK_NOFOLLOW, LINUX.STATX_BASIC_STATS, bytes],
    }
    : {
      name: os === "darwin" && arch === "x86_64" ? "fstatat$INODE64" : "fstatat",
      args: [fd, cString(name), bytes, AT_SYMLINK_NOFOLLOW],
    };
}

function attributesIn(view: DataView): { mode: number; uid: number; gid: number } {
  const bsd = os === "darwin" ? BSD_STAT.darwin : BSD_STAT.freebsd;
  return {
    mode: view.getUint16(IS_LINUX ? STATX.stx_mode : bsd.st_mode, true),
    uid: view.getUint32(IS_LINUX ? STATX.stx_uid : bsd.st_uid, true),
    gid: view.getUint32(IS_LINUX ? STATX.stx_gid : bsd.st_gid, true),
  };
}

class PosixDirectory implements Directory {
  readonly #fd: number;
  #mount: number | undefined;
  /** The holder and each call under way. A reused descriptor would send a call somewhere else. */
  #users = 1;

  constructor(fd: number) {
    this.#fd = fd;
  }

  async inspect(name: string, errand: Errand): Promise<Entry | null> {
    const { bytes, view } = struct(STATX.sizeof);
    const result = await this.#run(errand, lstatCall(this.#fd, name, bytes));
    if (result === -errnoOf("ENOENT")) return null;
    orThrow(result, errand.syscall, errand.path);
    const attributes = attributesIn(view);
    const type = attributes.mode & ABI.S_IFMT;
    if (type === ABI.S_IFLNK) return { kind: "link", target: await this.#readLink(name, errand) };
    const kind = type === ABI.S_IFREG ? "file" : type === ABI.S_IFDIR ? "directory" : "other";
    return { kind, attributes };
  }

  async #readLink(name: string, errand: Errand): Promise<string> {
    const bytes = new Uint8Array(PATH_MAX);
    const args = [this.#fd, cString(name), bytes, bytes.length];
    const length = await this.#run(errand, { name: "readlinkat", args });
    // It has stopped being a link. A link to itself has the walk look again.
    if (length === -errnoOf("EINVAL") || length === -errnoOf("ENOENT")) return name;
    orThrow(length, errand.syscall, errand.path);
    let target: string;
    try {
      target = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true })
        .decode(bytes.subarray(0, length));
    } catch {
      throw new IoError("EINVAL", { ...errand, reason: "the target of a link is not UTF-8" });
    }
    return PATHLESS.test(target) && !this.#isLocal() ? "/" : target;
  }

  async enter(name: string, errand: Errand): Promise<Directory> {
    const bits = HOLD | ABI.O_NOFOLLOW;
    let fd = this.#openCached(name, bits);
    if (!isFinal(fd)) fd = await this.#openName(name, bits, 0, errand);
    return new PosixDirectory(orThrow(fd, errand.syscall, errand.path));
  }

  open(name: string, flags: OpenFlags, errand: Errand, wait: Wait): Promise<Descriptor> {
    const route: Route = {
      local: this.#isLocal(),
      now: (bits) => this.#openCached(name, bits | ABI.O_NOFOLLOW),
      later: (bits) => this.#openName(name, bits, flags.mode, errand),
    };
    return openWith(route, errand.path, flags, wait);
  }

  openBeneath(
    path: string,
    flags: OpenFlags,
    errand: Errand,
    wait: Wait,
  ): Promise<Descriptor | null> {
    const route: Route = {
      local: this.#isLocal(),
      now: (bits) => this.#openCached(path, bits),
      later: (bits) => this.#openat2(path, bits, flags.mode, errand),
    };
    return openWith(route, errand.path, flags, wait).catch((error) => orWalk(error, errand));
  }

  cachedPath(path: string, write: boolean): CachedPath | null {
    return cachedPathOn(this.#storage(), this.#fd, path, write);
  }

  async enterBeneath(path: string, errand: Errand): Promise<Directory | null> {
    let fd = this.#openCached(path, HOLD);
    if (!isFinal(fd)) fd = await this.#openat2(path, HOLD, 0, errand);
    if (fd < 0) return orWalk(osError(fd, errand.syscall, errand.path), errand);
    return new PosixDirectory(fd);
  }

  mkdir(name: string, errand: Errand): Promise<void> {
    return this.#change(errand, "mkdirat", cString(name), 0o777);
  }

  remove(name: string, isDirectory: boolean, errand: Errand): Promise<void> {
    return this.#change(errand, "unlinkat", cString(name), isDirectory ? ABI.AT_REMOVEDIR : 0);
  }

  rename(from: string, to: string, errand: Errand): Promise<void> {
    return this.#change(errand, "renameat", cString(from), this.#fd, cString(to));
  }

  close(): void {
    if (--this.#users === 0) libc.close(this.#fd);
  }

  async #run(errand: Errand, call: CallWithData): Promise<number> {
    this.#users++;
    try {
      return await errand.run(call);
    } finally {
      this.close();
    }
  }

  async #change(errand: Errand, name: string, ...args: CallWithData["args"]): Promise<void> {
    const result = await this.#run(errand, { name, args: [this.#fd, ...args] });
    orThrow(result, errand.syscall, errand.path);
  }

  #isLocal(): boolean {
    return this.#storage() !== "other";
  }

  #storage(): Storage {
    if (!IS_LINUX) return "other";
    this.#mount ??= scratchStat.loadCached(this.#fd) === 0 ? scratchStat.mountId : -1;
    return storageOfMount(this.#mount);
  }

  /** It stays on this mount, since another could make this thread wait. */
  #openCached(path: string, bits: number): number {
    if (!opensAtOnce(this.#storage(), bits)) return DECLINED;
    return openCached(this.#fd, path, bits, BENEATH | LINUX.RESOLVE_NO_XDEV);
  }

  async #openName(name: string, bits: number, mode: number, errand: Errand): Promise<number> {
    const call = openatCall(this.#fd, cString(name), bits | ABI.O_NOFOLLOW, mode);
    const result = await this.#run(errand, call);
    return isLinkRefusal(result) ? -errnoOf("ELOOP") : result;
  }

  /** It gives ELOOP for whatever is left to the walk. */
  async #openat2(path: string, bits: number, mode: number, errand: Errand): Promise<number> {
    if (!hasOpenat2()) return -errnoOf("ELOOP");
    const { bytes, view } = struct(OPEN_HOW.sizeof);
    view.setUint32(OPEN_HOW.flags, bits, true);
    view.setUint32(OPEN_HOW.mode, bits & ABI.O_CREAT ? mode : 0, true);
    view.setUint32(OPEN_HOW.resolve, BENEATH, true);
    const args = [this.#fd, cString(path), bytes, bytes.length];
    const result = await this.#run(errand, { name: "openat2", number: SYS.openat2, args });
    // Any rename on the machine can make the kernel give up on `..`. The walk is not troubled by it.
    return result === -errnoOf("EAGAIN") ? -errnoOf("ELOOP") : result;
  }
}

export const openPosixDirectory: DirectoryOpener = async (absolute, errand) => {
  const fd = await errand.run(openatCall(ABI.AT_FDCWD, cString(absolute), HOLD));
  return new PosixDirectory(orThrow(fd, errand.syscall, errand.path));
};
