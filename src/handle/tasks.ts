/** The calls of a handle that are not transfers. Each checks its arguments, and makes an operation. */
import { checkFlag, checkMode, checkOffset, checkOptions, wrongType } from "../base/arguments.ts";
import { IoError, needsFfi } from "../base/errors.ts";
import { globals } from "../base/globals.ts";
import { checkTimes } from "../base/times.ts";
import type {
  Advice,
  AllocateOptions,
  LockOptions,
  LockRange,
  Offset,
  Range,
  StatOptions,
  Time,
} from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";
import { checkRange } from "../engine/locks.ts";
import { type Hooks, Operation, type RoutineType } from "../engine/operation.ts";
import type { ByteRange } from "../os/descriptor.ts";
import { immediately, type Routine } from "../os/calls/routine.ts";
import { Wait } from "../runtime/wait.ts";

/** Work that is not a transfer, but has its place in the handle's order. */
export function task(channel: Channel, type: RoutineType, name: string, hooks: Hooks): Operation {
  const operation = new Operation(type, name, channel.descriptor);
  operation.hooks = hooks;
  return operation;
}

const nothing = (): Routine<void> => immediately(() => {});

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

export function allocateTask(
  channel: Channel,
  offset: Offset,
  length: Offset,
  options: AllocateOptions,
): Operation {
  const [start, size] = [checkOffset(offset), checkOffset(length, "length")];
  checkOptions(options);
  const keepSize = checkFlag("keepSize", options.keepSize);
  requireWritableFile(channel, "allocate");
  // On some systems this reads the size and then sets it, which would cut off a write in between. The
  // type "resize" keeps writes from running beside it.
  return task(channel, "resize", "allocate", {
    run: () => size === 0 ? nothing() : channel.descriptor.allocate(start, size, keepSize),
  });
}

export function deallocateTask(channel: Channel, offset: Offset, length: Offset): Operation {
  const [start, size] = [checkOffset(offset), checkOffset(length, "length")];
  requireWritableFile(channel, "deallocate");
  return task(channel, "resize", "deallocate", {
    run: () => size === 0 ? nothing() : channel.descriptor.deallocate(start, size),
  });
}

export function checkPart(range: Range): ByteRange {
  checkOptions(range);
  const { offset = 0, length } = range;
  return {
    offset: BigInt(checkOffset(offset)),
    length: length === undefined ? null : BigInt(checkOffset(length, "length")),
  };
}

const ADVICE = ["normal", "sequential", "random", "willNeed", "dontNeed"];

export function adviseTask(channel: Channel, advice: Advice, part: Range): Operation {
  if (!ADVICE.includes(advice)) throw wrongType("advice", `one of ${ADVICE.join(", ")}`, advice);
  const range = checkPart(part);
  const applies = channel.traits.isFile && range.length !== 0n;
  return task(channel, "metadata", "advise", {
    run: () => applies && channel.descriptor.advise?.(advice, range) || nothing(),
  });
}

export function syncTask({ descriptor }: Channel, type: "sync" | "datasync"): Operation {
  return new Operation(type, type, descriptor);
}

export function statTask(channel: Channel, options: StatOptions): Operation {
  checkOptions(options);
  const nanoseconds = checkFlag("nanoseconds", options.nanoseconds);
  return task(channel, "metadata", "stat", { run: () => channel.descriptor.stat(nanoseconds) });
}

export function chmodTask(channel: Channel, mode: number): Operation {
  const bits = checkMode(mode);
  if (!channel.closed) channel.authorizeChange();
  return changeTask(channel, "chmod", () => channel.descriptor.setMode(bits));
}

export function utimeTask(channel: Channel, atime: Time, mtime: Time): Operation {
  const times = checkTimes(atime, mtime);
  if (!channel.closed) channel.authorizeChange();
  return changeTask(channel, "utime", () => channel.descriptor.setTimes(times));
}

/**
 * On a file, `chmod` and `utime` wait for earlier writes, as a resize does. A write that landed after
 * them would change the modification time again, and clear the set-user-ID and set-group-ID bits.
 */
function changeTask(channel: Channel, name: string, run: () => Routine<void>): Operation {
  return task(channel, channel.traits.isFile ? "resize" : "metadata", name, { run });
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

/** A task that may wait. Its signal aborts when its timeout, its caller's signal, `cancel` or `close` stops it. */
export function waitingTask(
  channel: Channel,
  type: RoutineType,
  name: string,
  run: (wait: Wait) => Routine<unknown>,
): Operation {
  const controller = new (globals.AbortController())();
  const wait = new Wait({ signal: controller.signal }, name, channel.traits.path);
  return task(channel, type, name, { run: () => run(wait), interrupt: () => controller.abort() });
}

/** `holder` is kept from garbage collection for as long as the lock is held. */
function locking(
  channel: Channel,
  options: LockOptions,
  holder: unknown,
): (wait: Wait) => Routine<void> {
  const range = lockRangeOf(channel, options, "lock");
  const shared = checkFlag("shared", options.shared);
  const convert = checkFlag("convert", options.convert);
  return (wait) => channel.locks.lock(range, { shared, convert }, wait, holder);
}

export function lockTask(channel: Channel, options: LockOptions, holder: unknown): Operation {
  return waitingTask(channel, "lock", "lock", locking(channel, options, holder));
}

/** No timer can fire during a blocking call, so the timeout goes into the `Wait` that the lock polls with. */
export function blockingLockTask(
  channel: Channel,
  options: LockOptions,
  holder: unknown,
): Operation {
  const run = locking(channel, options, holder);
  const { timeout = channel.defaultTimeout } = options;
  const wait = new Wait({ timeout }, "lock", channel.traits.path);
  return task(channel, "lock", "lock", { run: () => run(wait) });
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
