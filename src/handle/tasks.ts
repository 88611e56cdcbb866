/** The calls of a handle that are not transfers. Each checks its arguments, and makes an operation. */
import { checkFlag, checkOffset, checkOptions } from "../base/arguments.ts";
import { IoError, needsFfi } from "../base/errors.ts";
import { globals } from "../base/globals.ts";
import type { LockOptions, LockRange, Offset } from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";
import { checkRange } from "../engine/locks.ts";
import { type Hooks, Operation, type RoutineType } from "../engine/operation.ts";
import type { ByteRange } from "../os/descriptor.ts";
import { immediately } from "../os/calls/routine.ts";
import { Wait } from "../runtime/wait.ts";

/** Work that is not a transfer, but has its place in the handle's order. */
export function task(channel: Channel, type: RoutineType, name: string, hooks: Hooks): Operation {
  const operation = new Operation(type, name, channel.descriptor);
  operation.hooks = hooks;
  return operation;
}

function requireWritableFile({ closed, traits }: Channel, syscall: string): void {
  const { isFile, writable, path } = traits;
  if (closed) return;
  if (!isFile) throw new IoError("EINVAL", { syscall, path, reason: "a stream has no size" });
  if (!writable) {
    throw new IoError("EBADF", { syscall, path, reason: "the handle is not open for writing" });
  }
}

export function truncateTask(channel: Channel, length: Offset): Operation {
  const size = checkOffset(length, "length");
  requireWritableFile(channel, "truncate");
  return task(channel, "resize", "truncate", { run: () => channel.descriptor.truncate(size) });
}

export function allocateTask(channel: Channel, offset: Offset, length: Offset): Operation {
  const [start, size] = [checkOffset(offset), checkOffset(length, "length")];
  requireWritableFile(channel, "allocate");
  // Where space cannot be reserved, it reads the size and sets it, so no write may overlap it.
  return task(channel, "resize", "allocate", {
    run: () => size === 0 ? immediately(() => {}) : channel.descriptor.allocate(start, size),
  });
}

export function statTask(channel: Channel): Operation {
  return task(channel, "metadata", "stat", { run: () => channel.descriptor.stat() });
}

function lockRangeOf(
  { scheduler, traits }: Channel,
  options: LockRange,
  syscall: string,
): ByteRange {
  checkOptions(options);
  const range = checkRange(options);
  if (!scheduler.backend.hasFfi) throw needsFfi(syscall, "a lock", traits.path);
  return range;
}

/** `holder` is kept from garbage collection for as long as the lock is held. */
export function lockTask(channel: Channel, options: LockOptions, holder: unknown): Operation {
  const range = lockRangeOf(channel, options, "lock");
  const shared = checkFlag("shared", options.shared);
  const controller = new (globals.AbortController())();
  const wait = new Wait({ signal: controller.signal }, "lock");
  return task(channel, "lock", "lock", {
    run: () => channel.locks.lock(range, shared, wait, holder),
    interrupt: () => controller.abort(),
  });
}

export function unlockTask(channel: Channel, options: LockRange): Operation {
  const range = lockRangeOf(channel, options, "unlock");
  return task(channel, "metadata", "unlock", { run: () => channel.locks.unlock(range) });
}

/** It joins the write cursor's queue, and so follows the writes that were called before. */
export function closeWriteTask(channel: Channel): Operation {
  const operation = task(channel, "shutdown", "closeWrite", {
    run: () => immediately(() => channel.descriptor.shutdown!()),
  });
  if (!channel.traits.socket && !channel.closed) {
    throw operation.error("ENOTSUP", { reason: "only a socket can be half closed: use close" });
  }
  operation.cursor = channel.writeCursor;
  return operation;
}
