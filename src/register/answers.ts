/**
 * The calls that the caches can answer. The library only finds out that a call will not wait. The
 * runtime's `Sync` function then makes it, so permission checks, classes and errors are the runtime's.
 */
import { builtin, globals } from "../base/globals.ts";
import { libc } from "../os/abi/libc.ts";
import { ABI } from "../os/abi/posix_abi.ts";
import type { Storage } from "../os/linux/mounts.ts";
import { wide } from "../runtime/ffi.ts";
import {
  describe,
  found,
  isCached,
  LARGEST_READ,
  lookUp,
  readBuffer,
  readCached,
} from "./caches.ts";
import { endTurn, isOverBudget } from "./delivery.ts";
import type { AnyFunction, Functions, NAMES } from "./originals.ts";

/**
 * It takes a call's arguments less the callback, and gives the results that the callback gets after
 * its `null`. It gives null to leave the call to the runtime, and then has changed nothing.
 */
export type Answer = (...args: unknown[]) => unknown[] | null;

interface NodeBuffer extends Uint8Array {
  toString(encoding?: string, start?: number, end?: number): string;
}

interface Buffers {
  from(buffer: ArrayBuffer): NodeBuffer;
  allocUnsafeSlow(size: number): NodeBuffer;
  isEncoding(name: unknown): boolean;
}

/** ext4 keeps a shorter target in the link's inode, and a longer one in a block. */
const SHORT_LINK = 60;
/** Copying this much takes as long as handing the call to a thread, so it needs no time budget. */
const SMALL_READ = 16 * 1024;
/** Every size of page is a multiple of this. */
const PAGE = 4096;
const SEEK_SET = 0, SEEK_CUR = 1;

function pathOf(path: unknown): string | null {
  if (typeof path === "string") return path === "" ? null : path;
  if (!(path instanceof globals.URL())) return null;
  return builtin<{ fileURLToPath(url: URL): string }>("node:url").fileURLToPath(path);
}

function storageOf(path: unknown, follow: boolean): Storage | "missing" {
  const text = pathOf(path);
  return text === null ? "other" : lookUp(text, follow);
}

function isNameCached(path: unknown, follow: boolean): boolean {
  const text = pathOf(path);
  return text !== null && isCached(text, follow);
}

/** Whether the options are a plain object that sets nothing but these keys, or are left out. */
function setsOnly(options: unknown, ...keys: string[]): boolean {
  if (options === undefined) return true;
  if (typeof options !== "object" || options === null) return false;
  const prototype = Object.getPrototypeOf(options);
  if (prototype !== Object.prototype && prototype !== null) return false;
  for (const key in options) {
    if (!keys.includes(key) && options[key as keyof object] !== undefined) return false;
  }
  return true;
}

/** For any other encoding of a name, Deno's two forms give different errors. */
function asksForUtf8(options: unknown): boolean {
  const encoding = setsOnly(options, "encoding") ? Object(options).encoding : options;
  return encoding === undefined || encoding === "utf8";
}

const isCount = (value: unknown): value is number =>
  Number.isSafeInteger(value) && (value as number) >= 0;
const isReadFlag = (flag: unknown): boolean => flag === undefined || flag === "r" || flag === 0;
const hasTimeFor = (size: number): boolean =>
  size <= SMALL_READ || (size <= LARGEST_READ && !isOverBudget());

/** Opening a FIFO or a device has effects, and an overlay may wait for a layer that it hides. */
const isLocalFile = (storage: Storage | "missing"): boolean =>
  (storage === "disk" || storage === "memory") && found.type === ABI.S_IFREG;

/** The files that were opened for reading on this thread, with their inodes. */
const opened: (bigint | undefined)[] = [];

/** Lets `read` and `fstat` answer for a file that the runtime has opened with these flags. */
export function adopt(fd: number, flags: unknown): void {
  opened[fd] = isReadFlag(flags) && isLocalFile(describe(fd)) ? found.inode : undefined;
}

/** Once a call on a file is with the runtime, later ones go there too, or they could overtake it. */
export function disown(fd: unknown): void {
  if (isCount(fd) && fd < opened.length) opened[fd] = undefined;
}

/** Gives `other` for another file, and for a descriptor of a virtual file system. */
function storageIfSame(fd: number, inode: bigint): Storage {
  const storage = describe(fd);
  return isLocalFile(storage) && found.inode === inode ? storage : "other";
}

/** `closeSync` is not wrapped, so the number may have passed to another file. */
function storageOfOpened(fd: unknown): Storage {
  const inode = isCount(fd) ? opened[fd] : undefined;
  return inode === undefined ? "other" : storageIfSame(fd as number, inode);
}

export function answersFrom(fs: Functions): Record<typeof NAMES[number] | "native", Answer> {
  const { Buffer } = builtin<{ Buffer: Buffers }>("node:buffer");
  const { openSync, closeSync, fstatSync, accessSync, readlinkSync, realpathSync } = fs;
  let scratch: NodeBuffer | undefined;
  const bytesRead = (): NodeBuffer => scratch ??= Buffer.from(readBuffer());

  const statBy = (sync: AnyFunction, follow: boolean): Answer => (path, options) =>
    setsOnly(options, "bigint") && isNameCached(path, follow) ? [sync(path, options)] : null;

  const realpathBy = (sync: AnyFunction): Answer => (path, options) => {
    if (!asksForUtf8(options) || !isNameCached(path, true)) return null;
    try {
      return [sync(path)];
    } catch {
      return null; // The two forms of Bun 1.4 name different system calls in the error.
    }
  };

  /** Without O_NONBLOCK it would wait for a lease to be broken, or for a FIFO that took the name. */
  const openNow = (path: unknown): number =>
    openSync(path, ABI.O_RDONLY | ABI.O_NONBLOCK) as number;

  return {
    stat: statBy(fs.statSync, true),
    lstat: statBy(fs.lstatSync, false),
    realpath: realpathBy(realpathSync),
    native: realpathBy(realpathSync.native!),

    access: (path, mode) => isNameCached(path, true) ? [accessSync(path, mode)] : null,

    readlink(path, options) {
      if (!asksForUtf8(options)) return null;
      const storage = storageOf(path, false);
      if (storage === "other") return null;
      const isLong = storage !== "missing" && found.type === ABI.S_IFLNK &&
        found.size >= SHORT_LINK;
      // A lookup that gets through the link has read it from the cache.
      return isLong && !isNameCached(path, true) ? null : [readlinkSync(path)];
    },

    readFile(path, options) {
      if (typeof options === "string") options = { encoding: options };
      if (!setsOnly(options ??= {}, "encoding", "flag")) return null;
      const { encoding, flag } = options as { encoding?: string | null; flag?: unknown };
      const isText = encoding !== undefined && encoding !== null;
      if (!isReadFlag(flag) || (isText && !Buffer.isEncoding(encoding))) return null;
      const storage = storageOf(path, true);
      // The runtime words the error, or finds the file in a virtual file system.
      if (storage === "missing") return closeSync(openNow(path)), null;
      const { size, inode } = found;
      if (!isLocalFile(storage) || !hasTimeFor(size)) return null;
      const fd = openNow(path);
      try {
        // The extra byte shows a larger file that has taken the name, unless a cold page starts there.
        if (size % PAGE === 0 && storageIfSame(fd, inode) === "other") return null;
        if (readCached(fd, storage, size + 1, 0) !== size) return null;
      } finally {
        closeSync(fd);
      }
      if (isText) return [bytesRead().toString(encoding, 0, size)];
      const content = Buffer.allocUnsafeSlow(size);
      content.set(new Uint8Array(readBuffer(), 0, size));
      return [content];
    },

    open(path, flags, mode) {
      const isMode = mode === undefined || (isCount(mode) && mode <= 0o7777);
      const storage = isReadFlag(flags) && isMode ? storageOf(path, true) : "other";
      if (storage !== "missing" && !isLocalFile(storage)) return null;
      const { inode } = found, fd = openNow(path);
      if (storage === "missing" || storageIfSame(fd, inode) === "other") return closeSync(fd), null;
      libc.fcntl(fd, ABI.F_SETFL, 0);
      opened[fd] = inode;
      return [fd];
    },

    read(fd, buffer, offset, length, position) {
      const fits = buffer instanceof Uint8Array && isCount(offset) && isCount(length) &&
        length > 0 && offset + length <= buffer.length;
      const moves = position === null || position === undefined || position === -1;
      if (!fits || !(moves || isCount(position))) return null;
      const storage = storageOfOpened(fd);
      if (storage === "other") return null;
      const file = fd as number;
      const start = moves ? Number(libc.lseek(file, wide(0), SEEK_CUR)) : position as number;
      const count = Math.max(0, Math.min(length, found.size - start));
      if (!hasTimeFor(count)) return null;
      if (readCached(file, storage, Math.min(length, count + 1), start) !== count) return null;
      if (moves && count > 0) libc.lseek(file, wide(start + count), SEEK_SET);
      buffer.set(new Uint8Array(readBuffer(), 0, count), offset);
      // A reader that has caught up with a growing file lets a timer that writes it run.
      if (count > 0 && count < length) endTurn();
      return [count, buffer];
    },

    fstat: (fd, options) =>
      setsOnly(options, "bigint") && storageOfOpened(fd) !== "other"
        ? [fstatSync(fd, options)]
        : null,

    close(fd) {
      // The last close of a file that has been removed frees its blocks.
      if (storageOfOpened(fd) === "other" || found.links === 0) return null;
      disown(fd);
      return [closeSync(fd)];
    },
  };
}
