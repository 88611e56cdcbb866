/** The methods of a Handle that are about its file, and not about moving bytes. */
import type {
  Advice,
  AllocateOptions,
  Extent,
  FileInfo,
  LockOptions,
  LockRange,
  LockSyncOptions,
  Offset,
  Range,
  StatOptions,
  Time,
} from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";
import { attempt, finish, timed } from "./calls.ts";
import { extentsOf } from "./extents.ts";
import {
  adviseTask,
  allocateTask,
  blockingLockTask,
  chmodTask,
  deallocateTask,
  lockTask,
  statTask,
  syncTask,
  truncateTask,
  unlockTask,
  utimeTask,
} from "./tasks.ts";

/** The key of the getter for a handle's channel. A WeakMap would slow down every garbage collection. */
export const CHANNEL: unique symbol = /* @__PURE__ */ Symbol("channel");

/** The part of {@linkcode Handle} that syncs, sizes, describes and locks its file. */
export abstract class StorageCalls {
  /** @internal */
  abstract get [CHANNEL](): Channel;

  /** Makes every earlier write durable. It waits for those that are pending, and rejects if one fails. */
  sync(): Promise<void> {
    return attempt(this[CHANNEL], (channel) => syncTask(channel, "sync"));
  }

  /** As `sync`, but leaves out metadata that reading the data back does not need. */
  datasync(): Promise<void> {
    return attempt(this[CHANNEL], (channel) => syncTask(channel, "datasync"));
  }

  /** Sets the size, after every earlier write and before every later call. It moves neither cursor. */
  truncate(length: Offset = 0): Promise<void> {
    return attempt(this[CHANNEL], (channel) => truncateTask(channel, length));
  }

  /** Reserves disk space for a range. If that ends beyond the file, the file grows, unless `keepSize` is set. */
  allocate(offset: Offset, length: Offset, options: AllocateOptions = {}): Promise<void> {
    return attempt(this[CHANNEL], (channel) => allocateTask(channel, offset, length, options));
  }

  /**
   * Frees the space of a range, after every earlier write and before every later call. The range then
   * reads as zeros, and the size stays. Without FFI, or on a file system with no holes, it writes zeros.
   */
  deallocate(offset: Offset, length: Offset): Promise<void> {
    return attempt(this[CHANNEL], (channel) => deallocateTask(channel, offset, length));
  }

  /**
   * Gives the ranges of the file that are not holes, in order. Where the OS cannot tell, that is the
   * whole file. It does not wait for pending writes.
   */
  extents(): AsyncIterable<Extent> {
    return extentsOf(() => this[CHANNEL]);
  }

  /** Tells the OS how a range is going to be read. It is a hint, and does nothing where the OS takes none. */
  advise(advice: Advice, range: Range = {}): Promise<void> {
    return attempt(this[CHANNEL], (channel) => adviseTask(channel, advice, range));
  }

  /** Gives the size, the kind and the times. It does not wait for pending writes. */
  stat(options: StatOptions = {}): Promise<FileInfo> {
    return attempt(this[CHANNEL], (channel) => statTask(channel, options));
  }

  /** Sets the permission bits. It needs the permission that the same change by path would. */
  chmod(mode: number): Promise<void> {
    return attempt(this[CHANNEL], (channel) => chmodTask(channel, mode));
  }

  /** Sets the times, after every earlier write. It needs the permission that the same change by path would. */
  utime(atime: Time, mtime: Time): Promise<void> {
    return attempt(this[CHANNEL], (channel) => utimeTask(channel, atime, mtime));
  }

  /**
   * Locks a range for this handle, waiting for other handles and processes to give it up. Locks are
   * advisory on Linux and macOS, and mandatory on Windows. A range that overlaps one of the handle's own
   * locks is `EINVAL`, unless `convert` is set to change that lock. The handle is not garbage collected
   * while it holds a lock. It needs FFI.
   *
   * To make a shared lock exclusive, Windows has to release it first. If the exclusive lock is then
   * refused, the shared one is taken again. If that fails too, the call rejects with `ENOLCK`, and the
   * range is not locked.
   */
  lock(options: LockOptions = {}): Promise<void> {
    return timed(this[CHANNEL], () => lockTask(this[CHANNEL], options, this), options);
  }

  /** Gives up a lock. The range must be exactly the one that was locked. */
  unlock(options: LockRange = {}): Promise<void> {
    return attempt(this[CHANNEL], (channel) => unlockTask(channel, options));
  }

  /** As `sync`, blocking the thread. It throws `EDEADLK` while a write is pending. */
  syncSync(): void {
    finish(this[CHANNEL], syncTask(this[CHANNEL], "sync"));
  }

  /** As `datasync`, blocking the thread. It throws `EDEADLK` while a write is pending. */
  datasyncSync(): void {
    finish(this[CHANNEL], syncTask(this[CHANNEL], "datasync"));
  }

  /** As `truncate`, blocking the thread. It throws `EDEADLK` while a write is pending. */
  truncateSync(length: Offset = 0): void {
    finish(this[CHANNEL], truncateTask(this[CHANNEL], length));
  }

  /** As `stat`, blocking the thread. */
  statSync(options: StatOptions = {}): FileInfo {
    return finish(this[CHANNEL], statTask(this[CHANNEL], options));
  }

  /** As `lock`, blocking the thread. */
  lockSync(options: LockSyncOptions = {}): void {
    finish(this[CHANNEL], blockingLockTask(this[CHANNEL], options, this));
  }

  /** As `unlock`, blocking the thread. */
  unlockSync(options: LockRange = {}): void {
    finish(this[CHANNEL], unlockTask(this[CHANNEL], options));
  }
}
