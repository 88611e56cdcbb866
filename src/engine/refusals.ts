/** The calls that a handle refuses in its present state, each with its error. */
import { ffiRemedy, type IoError } from "../base/errors.ts";
import { OWN_POSITION, type Traits } from "../os/descriptor.ts";
import type { Cursor, Operation } from "./operation.ts";

/** What the checks need of a channel. */
export interface ChannelState {
  readonly traits: Traits;
  readonly closed: boolean;
  readonly readCursor: Cursor;
  readonly writeCursor: Cursor;
  /** Whether a cursor read has returned bytes. It becomes null at the first cursor write. */
  readonly readBeforeWriting: boolean | null;
  /** Whether a blocking call that uses this cursor would have to wait for an asynchronous one. */
  isBusy(cursor: Cursor | null): boolean;
  pending(): Iterable<Operation>;
}

/** Whether it waits for the writes that were called before it. */
export function isBarrier({ type }: Operation): boolean {
  return type === "sync" || type === "datasync" || type === "resize";
}

function wouldWait(operation: Operation, channel: ChannelState): boolean {
  return channel.isBusy(operation.cursor) ||
    (isBarrier(operation) && [...channel.pending()].some(({ type }) => type === "write"));
}

/** Why a well-formed call cannot be made on this handle now, or null if it can. */
export function refusalOf(operation: Operation, channel: ChannelState): IoError | null {
  const { traits } = channel;
  const { type, cursor, signal } = operation;
  if (channel.closed) return refuse(operation, "EBADF", "the handle is closed");
  if (signal !== null && signal.aborted) {
    return operation.error("ECANCELED", { cause: signal.reason });
  }
  if (operation.mode === "blocking" && wouldWait(operation, channel)) {
    return refuse(
      operation,
      "EDEADLK",
      "it would have to wait for an asynchronous call that is pending",
    );
  }
  if (type !== "read" && type !== "write") return null;
  const write = type === "write";
  if (!(write ? traits.writable : traits.readable)) {
    return refuse(
      operation,
      "EBADF",
      `the handle is not open for ${write ? "writing" : "reading"}`,
    );
  }
  if (cursor === null || cursor !== (write ? channel.writeCursor : channel.readCursor)) {
    if (!traits.seekable) return operation.error("ESPIPE");
    if (write && traits.append) {
      return refuse(
        operation,
        "EINVAL",
        "a handle opened with append writes only at the end: use write",
      );
    }
  } else if (write && channel.readBeforeWriting && cursor.position !== OWN_POSITION) {
    const reason =
      "read and write have a cursor each, so this would overwrite what was just read: " +
      "use a PositionHandle for one shared cursor, or writeAt";
    return refuse(operation, "EINVAL", reason);
  }
  if (!traits.cancellable && (signal !== null || operation.deadline !== Infinity)) {
    return refuse(
      operation,
      "ENOTSUP",
      `a timeout or a signal on a stream needs FFI: ${ffiRemedy()}`,
    );
  }
  return null;
}

function refuse(operation: Operation, code: string, reason: string): IoError {
  return operation.error(code, { reason });
}
