/**
 * Tries a `readAt` or a `writeAt` on this thread, before an `Operation` is made for it. If the page cache
 * serves all of it, the call is over before a timeout, a cancellation or another call could affect it.
 */
import { isBytes } from "../base/arguments.ts";
import type { IoOptions } from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";

/** A call with a signal, a priority or an invalid option takes the full path, which checks them. */
function hasOnlyTimeout(options: IoOptions): boolean {
  if (typeof options !== "object" || options === null) return false;
  const { timeout = 0, signal, priority } = options;
  return typeof timeout === "number" && timeout >= 0 && signal === undefined &&
    priority === undefined;
}

function isOpenFor(channel: Channel, write: boolean): boolean {
  const { local, direct, seekable, readable, writable, append } = channel.traits;
  return local && !direct && seekable && (write ? writable && !append : readable) &&
    !channel.closed && !channel.isBusy(null);
}

/** Gives the result of its one system call, or null if it made none. */
export function tryTransfer(
  channel: Channel,
  write: boolean,
  buffer: Uint8Array,
  offset: unknown,
  options: IoOptions | undefined,
): number | null {
  if (typeof offset !== "number" || !Number.isSafeInteger(offset) || offset < 0) return null;
  if (!isBytes(buffer) || !isOpenFor(channel, write)) return null;
  if (options !== undefined && !hasOnlyTimeout(options)) return null;
  const { scheduler } = channel;
  const { length } = buffer;
  if (length === 0 || length > scheduler.inlineLimit) return null;
  // The library works for only so long between two turns of the event loop. Once that time is used up,
  // the call is queued, so that timers and other I/O can run.
  if (scheduler.backlog.size > 0 || scheduler.reactor.spend(length)) return null;
  const result = channel.descriptor.transferNow(write, buffer, length, offset);
  if (result === length && !channel.internal) scheduler.completed++;
  return result;
}
