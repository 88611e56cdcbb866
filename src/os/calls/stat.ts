import { fileInfoOf } from "../../base/file_info.ts";
import { globals } from "../../base/globals.ts";
import { arch, os } from "../../base/platform.ts";
import { get64, set64, type Struct, struct } from "../../base/struct.ts";
import { floorDivide, type Times, withNanoseconds } from "../../base/times.ts";
import type { FileInfo } from "../../base/types.ts";
import type { Argument, Link } from "./chain.ts";
import { callSync, type NativeCall } from "./native_call.ts";
import { checked, libc } from "../abi/libc.ts";
import { ABI, BSD_STAT, LINUX, STATX, SYS, TIMESPEC } from "../abi/posix_abi.ts";

const IS_LINUX = os === "linux";
const BSD = os === "darwin" ? BSD_STAT.darwin : BSD_STAT.freebsd;
const TIMES = IS_LINUX
  ? {
    atime: STATX.stx_atime,
    mtime: STATX.stx_mtime,
    ctime: STATX.stx_ctime,
    birthtime: STATX.stx_btime,
  }
  : { atime: BSD.st_atim, mtime: BSD.st_mtim, ctime: BSD.st_ctim, birthtime: BSD.st_birthtim };
const INODE = IS_LINUX ? STATX.stx_ino : BSD.st_ino;
const EMPTY_PATH = /* @__PURE__ */ new Uint8Array(1);
const MASK = LINUX.STATX_BASIC_STATS | LINUX.STATX_BTIME | LINUX.STATX_MNT_ID |
  LINUX.STATX_DIOALIGN;

/** Enough for any block size in use, where the OS does not say what direct I/O needs. */
export const SAFE_ALIGNMENT = 4096;

/** The call that writes the `Stat` of a name in a directory to `into`. */
export function statAtCall(
  directory: number,
  name: Argument,
  into: Argument,
  flags = ABI.AT_SYMLINK_NOFOLLOW,
): Link {
  return IS_LINUX
    ? { name: "statx", number: SYS.statx, args: [directory, name, flags, MASK, into] }
    : {
      name: os === "darwin" && arch === "x86_64" ? "fstatat$INODE64" : "fstatat",
      args: [directory, name, into, flags],
    };
}

/** A `struct statx` on Linux, and a `struct stat` elsewhere. */
export class Stat {
  static readonly SIZE: number = STATX.sizeof;
  static readonly MODE_OFFSET: number = IS_LINUX ? STATX.stx_mode : BSD.st_mode;
  readonly #struct: Struct;
  readonly #start: number;

  /** One that is given memory only reads it: the calls below fill memory of its own. */
  constructor(memory: Struct = struct(Stat.SIZE), start = 0) {
    this.#struct = memory;
    this.#start = start;
  }

  /** The call that fills it with fresh values, which may wait on a remote file system. */
  call<Fd extends Argument>(fd: Fd): NativeCall<Fd | number | Uint8Array> {
    const bytes = this.#struct.bytes;
    return IS_LINUX
      ? {
        name: "statx",
        number: SYS.statx,
        args: [fd, EMPTY_PATH, LINUX.AT_EMPTY_PATH, MASK, bytes],
      }
      : {
        name: os === "darwin" && arch === "x86_64" ? "fstat$INODE64" : "fstat",
        args: [fd, bytes],
      };
  }

  /** The same for a name in a directory. By default a link there is not followed. */
  callAt(directory: number, name: Argument, flags?: number): Link {
    return statAtCall(directory, name, this.#struct.bytes, flags);
  }

  /**
   * Fills it on this thread, and gives 0 or the negated `errno`. On Linux, `AT_STATX_DONT_SYNC` keeps a
   * network file system from asking its server, so only a local one is sure to give fresh values.
   */
  loadCached(fd: number): number {
    if (!IS_LINUX) return callSync(this.call(fd));
    const flags = LINUX.AT_EMPTY_PATH | LINUX.AT_STATX_DONT_SYNC;
    return checked(libc.statxSyscall(SYS.statx, fd, EMPTY_PATH, flags, MASK, this.#struct.bytes));
  }

  get mode(): number {
    return this.#u16(Stat.MODE_OFFSET);
  }

  /** One of the `S_IF` constants. */
  get type(): number {
    return this.mode & ABI.S_IFMT;
  }

  get size(): number {
    return this.#i64(IS_LINUX ? STATX.stx_size : BSD.st_size);
  }

  get blocks(): number {
    return this.#i64(IS_LINUX ? STATX.stx_blocks : BSD.st_blocks);
  }

  get owner(): number {
    return this.#u32(IS_LINUX ? STATX.stx_uid : BSD.st_uid);
  }

  get links(): number {
    return os === "darwin"
      ? this.#u16(BSD.st_nlink)
      : this.#u32(IS_LINUX ? STATX.stx_nlink : BSD.st_nlink);
  }

  /** Linux's id of the mount, or -1. */
  get mountId(): number {
    return this.#has(LINUX.STATX_MNT_ID) ? this.#u32(STATX.stx_mnt_id) : -1;
  }

  get directAlignment(): number {
    const needed = Math.max(
      this.#u32(STATX.stx_dio_mem_align),
      this.#u32(STATX.stx_dio_offset_align),
    );
    return this.#has(LINUX.STATX_DIOALIGN) && needed > 0 ? needed : SAFE_ALIGNMENT;
  }

  /** Whether it is one of Linux's terminal aliases, such as /dev/ptmx, which open something new each time. */
  get isTerminalAlias(): boolean {
    return IS_LINUX && this.#u32(STATX.stx_rdev_major) === 5;
  }

  toFileInfo(nanoseconds = false): FileInfo {
    const hasBirth = !IS_LINUX || this.#has(LINUX.STATX_BTIME);
    const info = fileInfoOf({
      size: this.size,
      mtime: this.#time(TIMES.mtime),
      atime: this.#time(TIMES.atime),
      ctime: this.#time(TIMES.ctime),
      birthtime: hasBirth ? this.#time(TIMES.birthtime) : null,
      mode: this.mode,
      dev: this.device,
      ino: this.#u64(INODE),
      nlink: this.links,
      uid: this.owner,
      gid: this.#u32(IS_LINUX ? STATX.stx_gid : BSD.st_gid),
      rdev: this.#device(IS_LINUX ? STATX.stx_rdev_major : BSD.st_rdev),
      blksize: this.#u32(IS_LINUX ? STATX.stx_blksize : BSD.st_blksize),
      blocks: this.blocks,
    });
    if (!nanoseconds) return info;
    return withNanoseconds(
      info,
      (field) =>
        this.#struct.view.getBigInt64(this.#start + TIMES[field], true) * 1_000_000_000n +
        BigInt(this.#u32(TIMES[field] + 8)),
    );
  }

  get device(): number {
    return this.#device(IS_LINUX ? STATX.stx_dev_major : BSD.st_dev);
  }

  get identity(): string {
    return `${this.device} ${this.inode}`;
  }

  get inode(): bigint {
    return this.#struct.view.getBigUint64(this.#start + INODE, true);
  }

  /** A `dev_t`. Linux gives a major number at this offset, and a minor one after it. */
  #device(offset: number): number {
    if (os === "freebsd") return this.#u64(offset);
    if (!IS_LINUX) return this.#u32(offset);
    const minor = this.#u32(offset + 4);
    return (minor & 0xff) + this.#u32(offset) * 2 ** 8 + (minor >>> 8) * 2 ** 20;
  }

  #time(offset: number): Date {
    return new (globals.Date())(
      this.#i64(offset) * 1000 + Math.floor(this.#u32(offset + 8) / 1e6),
    );
  }

  #has(bit: number): boolean {
    return IS_LINUX && (this.#u32(STATX.stx_mask) & bit) !== 0;
  }

  #u16(offset: number): number {
    return this.#struct.view.getUint16(this.#start + offset, true);
  }

  #u32(offset: number): number {
    return this.#struct.view.getUint32(this.#start + offset, true);
  }

  #i64(offset: number): number {
    return get64(this.#struct.view, this.#start + offset);
  }

  #u64(offset: number): number {
    return this.#u32(offset + 4) * 2 ** 32 + this.#u32(offset);
  }
}

/** Shared by all callers on this thread, so its values must be read before anything else can fill it. */
export const scratchStat: Stat = /* @__PURE__ */ new Stat();

/** The argument of `utimensat` and `futimens`. */
export function timespecsOf({ atime, mtime }: Times): Uint8Array {
  const { bytes, view } = struct(2 * TIMESPEC.sizeof);
  for (const [index, time] of [atime, mtime].entries()) {
    const seconds = floorDivide(time, 1_000_000_000n);
    set64(view, index * TIMESPEC.sizeof + TIMESPEC.tv_sec, seconds);
    set64(view, index * TIMESPEC.sizeof + TIMESPEC.tv_nsec, time - seconds * 1_000_000_000n);
  }
  return bytes;
}
