/** Turns what a caller passed into an operation, and runs it as a promise or as a blocking call. */
import {
  checkBuffer,
  checkInteger,
  checkOffset,
  checkOptions,
  checkSignal,
  checkTimeout,
} from "../base/arguments.ts";
import { traced } from "../base/callers.ts";
import { refuseNodeRange } from "../base/foreign_options.ts";
import type { IoOptions, Offset } from "../base/types.ts";
import { runUntil } from "../engine/blocking.ts";
import { pinOf } from "../engine/buffers.ts";
import type { Channel } from "../engine/channel.ts";
import { Cursor, Operation, promiseOf } from "../engine/operation.ts";
import { Vector } from "../engine/vector.ts";
import { timers } from "../runtime/timers.ts";
import { tryTransfer } from "./inline_transfer.ts";

type Direction = "read" | "write";

/** The offset, or the cursor that supplies one. */
export type Place = Offset | Cursor;

/** Sets an operation's priority, signal and deadline. */
export function applyOptions(
  operation: Operation,
  options: IoOptions | undefined,
  defaultTimeout: number,
): void {
  let timeout = defaultTimeout;
  if (options !== undefined) {
    checkOptions(options);
    const { priority, signal, timeout: own } = options;
    if (own !== undefined) timeout = checkTimeout(own);
    if (priority !== undefined) operation.priority = checkInteger("priority", priority, 0, 7);
    if (signal !== undefined) operation.signal = checkSignal(signal);
  }
  if (timeout === -1 || timeout === Infinity) return;
  // As with O_NONBLOCK, a file is always "ready", however long its disk takes.
  const { type, descriptor: { traits } } = operation;
  if (timeout === 0 && (type === "read" || type === "write") && traits.seekable) return;
  operation.deadline = timers.now() + timeout;
}

function aimed(channel: Channel, type: Direction, name: string, place: Place): Operation {
  const operation = Operation.transfer(type, name, channel.descriptor);
  if (place instanceof Cursor) operation.cursor = place;
  else operation.offset = checkOffset(place);
  return operation;
}

/** A read or a write of one buffer. */
export function transfer(
  channel: Channel,
  type: Direction,
  name: string,
  buffer: Uint8Array,
  place: Place,
): Operation {
  const operation = aimed(channel, type, name, place);
  operation.length = checkBuffer(buffer);
  operation.buffer = buffer;
  operation.pin = pinOf(buffer);
  return operation;
}

/** A read or a write of several buffers. With no offset it uses the handle's cursor. */
export function vectored(
  channel: Channel,
  type: Direction,
  buffers: readonly Uint8Array[],
  offset: Offset | undefined,
): Operation {
  const operation = aimed(
    channel,
    type,
    `${type}v`,
    offset === undefined ? cursorFor(channel, type) : offset,
  );
  operation.vector = new Vector(buffers);
  operation.length = operation.vector.length;
  return operation;
}

export function cursorFor(channel: Channel, type: Direction): Cursor {
  return type === "read" ? channel.readCursor : channel.writeCursor;
}

/** Runs an operation without blocking the event loop. */
export function start<Value>(channel: Channel, operation: Operation): Promise<Value> {
  const promise = promiseOf<Value>(operation);
  operation.countPinUsers(1);
  channel.admit(operation);
  return traced(promise);
}

/** An asynchronous transfer of one buffer. It rejects, and never throws. */
export function transferAsync<Value>(
  channel: Channel,
  type: Direction,
  name: string,
  buffer: Uint8Array,
  place: Place,
  options: IoOptions | undefined,
): Promise<Value> {
  let operation: Operation;
  try {
    if (options !== undefined && place instanceof Cursor) refuseNodeRange(options, name, buffer);
    const result = tryTransfer(channel, type === "write", buffer, place, options);
    if (result !== null && result === buffer.length) return Promise.resolve(result as Value);
    operation = transfer(channel, type, name, buffer, place);
    if (result !== null && result > 0) operation.done = result;
    else if (result !== null) operation.firstResult = result;
    operation.disposable = true;
    applyOptions(operation, options, channel.defaultTimeout);
  } catch (error) {
    return Promise.reject(error);
  }
  return start(channel, operation);
}

/** Starts what `make` gives, or rejects with what it throws. */
export function attempt<Value>(
  channel: Channel,
  make: (channel: Channel) => Operation,
): Promise<Value> {
  try {
    return start(channel, make(channel));
  } catch (error) {
    return Promise.reject(error);
  }
}

/** As `attempt`, for a call that takes a timeout, a signal and a priority. */
export function timed<Value>(
  channel: Channel,
  make: () => Operation,
  options: IoOptions | undefined,
): Promise<Value> {
  return attempt(channel, () => {
    const operation = make();
    applyOptions(operation, options, channel.defaultTimeout);
    return operation;
  });
}

/** Runs an operation to its end, blocking the thread. */
export function finish<Value>(channel: Channel, operation: Operation): Value {
  let failure: { error: unknown } | undefined;
  operation.mode = "blocking";
  operation.bypassesLoop = true;
  operation.reject = (error) => failure = { error };
  operation.countPinUsers(1);
  channel.admit(operation);
  if (operation.state !== "done") {
    runUntil(channel.scheduler, () => operation.state === "done", Infinity);
  }
  if (failure) throw failure.error;
  return operation.value as Value;
}

/** A blocking transfer of one buffer. */
export function transferSync<Value>(
  channel: Channel,
  type: Direction,
  name: string,
  buffer: Uint8Array,
  place: Place,
  options: IoOptions | undefined,
): Value {
  if (options !== undefined && place instanceof Cursor) refuseNodeRange(options, name, buffer);
  const operation = transfer(channel, type, name, buffer, place);
  applyOptions(operation, options, channel.defaultTimeout);
  return finish(channel, operation);
}
