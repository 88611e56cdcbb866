/** The public types that have no code of their own. */

/** The name of a way to do I/O. {@linkcode probe} says which are usable. */
export type BackendName = "io_uring" | "linux-aio" | "posix-aio" | "iocp" | "threads";

/** A position in a file, from 0 to 2^63 - 1. A number must be a safe integer. */
export type Offset = number | bigint;

/** A path. Bytes are for a name that is not UTF-8, which needs FFI and a system other than Windows. */
export type Path = string | URL | Uint8Array;

/** A time. A number is in seconds since 1970, and a bigint in nanoseconds. */
export type Time = Date | number | bigint;

/** Options of the calls that give a {@linkcode FileInfo}. */
export interface StatOptions {
  /** Adds `mtimeNs`, `atimeNs`, `ctimeNs` and `birthtimeNs`. */
  nanoseconds?: boolean;
}

/** How long a call may wait, and what may end it. */
export interface WaitOptions {
  /** Milliseconds from the call. -1 or `Infinity` waits for ever, and 0 does not wait. */
  timeout?: number;
  /** Cancels the call. A signal that is already aborted starts nothing. */
  signal?: AbortSignal;
}

/** Options of a read, a write or a lock. The timeout defaults to the handle's `defaultTimeout`. */
export interface IoOptions extends WaitOptions {
  /** From 0 (first) to 7 (last). It orders the backlog, and reaches the OS where that takes one. */
  priority?: number;
}

/** Options of a blocking call. */
export interface SyncOptions {
  /** Milliseconds from the call. -1 or `Infinity` waits for ever, and 0 does not wait. */
  timeout?: number;
}

/** The bytes that a lock covers. */
export interface LockRange {
  /** The first byte. Default: 0. */
  offset?: Offset;
  /** How many bytes, at least 1. Default: all that follow, however the file grows. */
  length?: Offset;
}

/** Options of {@linkcode Handle.lock}. */
export interface LockOptions extends IoOptions, LockRange {
  /** Lets others hold shared locks too. Default: exclusive, which needs a writable handle. */
  shared?: boolean;
  /** Changes a lock that this handle holds on exactly this range. A failure leaves it as it was. */
  convert?: boolean;
}

/** Options of {@linkcode Handle.lockSync}. */
export type LockSyncOptions = Omit<LockOptions, "signal" | "priority">;

/** A part of a file. */
export interface Range {
  /** The first byte. Default: 0. */
  offset?: Offset;
  /** How many bytes. Default: all that follow. */
  length?: Offset;
}

/** A part of a file that is not a hole. It may still hold zeros. */
export interface Extent {
  /** The first byte. */
  offset: number;
  /** How many bytes, at least 1. */
  length: number;
}

/** How a program is going to read a file: the hints of `posix_fadvise`. */
export type Advice = "normal" | "sequential" | "random" | "willNeed" | "dontNeed";

/** Options of {@linkcode Handle.allocate}. */
export interface AllocateOptions {
  /** Leaves the size alone, even if the range ends beyond it. */
  keepSize?: boolean;
}

/** How a serial port frames and paces its bytes. The names are those of Web Serial. */
export interface SerialSettings {
  /** Bits a second. Any rate that the driver takes works. */
  baudRate: number;
  /** Default: 8. */
  dataBits?: 5 | 6 | 7 | 8;
  /** Default: 1. */
  stopBits?: 1 | 2;
  /** Default: `none`. */
  parity?: "none" | "even" | "odd";
  /** `hardware` is RTS and CTS. Default: `none`. */
  flowControl?: "none" | "hardware";
}

/** The lines that a serial port drives. One that is left out stays as it is. */
export interface SerialOutputSignals {
  /** DTR. */
  dataTerminalReady?: boolean;
  /** RTS. */
  requestToSend?: boolean;
  /** Holds the transmit line in the break state. */
  break?: boolean;
}

/** The lines that a serial port reads. */
export interface SerialInputSignals {
  /** CTS. */
  clearToSend: boolean;
  /** DCD. */
  dataCarrierDetect: boolean;
  /** DSR. */
  dataSetReady: boolean;
  /** RI. */
  ringIndicator: boolean;
}

/** Who is at the other end, as of when it connected. Null is what the OS does not tell. */
export interface Peer {
  /** Its process. */
  pid: number | null;
  /** Its effective user. */
  uid: number | null;
  /** Its effective group. */
  gid: number | null;
}

/** How a file is opened. */
export interface OpenMode {
  /** Default: true, unless `write` or `append` is set. */
  read?: boolean;
  /** Allows writes. */
  write?: boolean;
  /** Allows writes, all of which go to the end. */
  append?: boolean;
  /** Creates the file if it is missing. Needs `write` or `append`. */
  create?: boolean;
  /** Creates the file, and fails with `EEXIST` if it is there. Needs `write` or `append`. */
  createNew?: boolean;
  /** Empties the file. Needs `write`, and excludes `append`. */
  truncate?: boolean;
  /** The permission bits of a new file, before the umask. Default: 0o666. */
  mode?: number;
  /** Bypasses the page cache. Offsets and lengths must be multiples of the handle's `alignment`. */
  direct?: boolean;
  /** A write resolves only when its bytes are durable, as if `datasync` followed each. */
  dsync?: boolean;
}

/** What {@linkcode Handle.stat} reports: the fields of `Deno.FileInfo`. Null is what the OS does not keep. */
export interface FileInfo {
  /** The length in bytes. */
  size: number;
  /** Whether it is a regular file. */
  isFile: boolean;
  /** Whether it is a directory. */
  isDirectory: boolean;
  /** Whether it is a symbolic link, which an open file never is. */
  isSymlink: boolean;
  /** Whether it is a block device. */
  isBlockDevice: boolean;
  /** Whether it is a character device. */
  isCharDevice: boolean;
  /** Whether it is a FIFO or a pipe. */
  isFifo: boolean;
  /** Whether it is a socket. */
  isSocket: boolean;
  /** When its content last changed. */
  mtime: Date | null;
  /** When it was last read. */
  atime: Date | null;
  /** When it was made. */
  birthtime: Date | null;
  /** When its content or its metadata last changed. */
  ctime: Date | null;
  /** With the option `nanoseconds`: `mtime` in nanoseconds since 1970, as fine as the host keeps it. */
  mtimeNs?: bigint | null;
  /** The same for `atime`. */
  atimeNs?: bigint | null;
  /** The same for `birthtime`. */
  birthtimeNs?: bigint | null;
  /** The same for `ctime`. */
  ctimeNs?: bigint | null;
  /** The type and permission bits, as in `st_mode`. */
  mode: number;
  /** The device that holds it. */
  dev: number;
  /** Its number on that device, rounded if it is above 2^53. */
  ino: number;
  /** How many names it has. */
  nlink: number | null;
  /** Its owner. */
  uid: number | null;
  /** Its group. */
  gid: number | null;
  /** The device that it stands for. */
  rdev: number | null;
  /** The size of transfer that its file system prefers. */
  blksize: number | null;
  /** The space that it takes, in blocks of 512 bytes. */
  blocks: number | null;
}

/** A name in a directory. A symlink is not followed, and a FIFO or a device is none of the three. */
export interface DirEntry {
  /** The name alone. Bytes that are not UTF-8 become U+FFFD. */
  name: string;
  /** The exact name, only if it is not UTF-8. In a {@linkcode WalkEntry} it is the whole of `path`. */
  bytes?: Uint8Array<ArrayBuffer>;
  /** Whether it is a regular file. */
  isFile: boolean;
  /** Whether it is a directory. */
  isDirectory: boolean;
  /** Whether it is a symlink or a junction. */
  isSymlink: boolean;
}

/** Something beneath the directory of a `walk` or a `copy`. */
export interface WalkEntry extends DirEntry {
  /** Relative to that directory, with `/` between its names on every OS. */
  path: string;
  /** What `lstat` gives, if the option `stat` or `nanoseconds` is set. A `copy` always has it. */
  info?: FileInfo;
}

/** What a {@linkcode CustomCall} is given. Its memory is valid only until the operation settles. */
export interface CustomRequest {
  /** The engine's back end. */
  backend: BackendName;
  /** The descriptor or `HANDLE`. */
  native: number | bigint;
  /** The caller's buffer, or a copy that is copied back on success. */
  buffer: Uint8Array;
  /** On iocp a prepared `OVERLAPPED`, on io_uring a zeroed 64-byte SQE, and otherwise null. */
  control: Uint8Array | null;
  /** The address of `buffer`, or 0n without FFI. */
  address: bigint;
}

/**
 * Starts an operation of the caller's own. It returns a byte count if the work is done, or
 * `"pending"` once the OS has accepted the `OVERLAPPED` or the SQE is filled in.
 */
export type CustomCall = (request: CustomRequest) => number | "pending";
