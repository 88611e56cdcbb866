/**
 * The first try of a `readAt` or a `writeAt`, made before there is an operation for it. If the page cache
 * takes all of it, the call is over before a timeout, a cancellation or another call could affect it.
 */
import { isBytes } from "../base/arguments.ts";
import type { IoOptions } from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";

/** Any other options are left to the operation, which also refuses those that are not valid. */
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
  // Once the time slice is used up, the call queues, and gets its try after the event loop's turn.
  if (scheduler.backlog.size > 0 || scheduler.reactor.spend(length)) return null;
  const result = channel.descriptor.transferNow(write, buffer, length, offset);
  if (result === length && !channel.internal) scheduler.completed++;
  return result;
}
