/**
 * An operation is a series of steps, each one request to the OS. This decides where a step runs and
 * in which memory, and what its result means: a short transfer, the end of the file, or an error.
 */
import type { Backend } from "../backends/backend.ts";
import { errnoOf } from "../base/error_codes.ts";
import { invariant } from "../base/invariant.ts";
import {
  DECLINED,
  EMPTY_MESSAGE,
  END_OF_FILE,
  isTransient,
  OWN_POSITION,
} from "../os/descriptor.ts";
import type { Operation } from "./operation.ts";
import type { BlockAllocator } from "./block_allocator.ts";

/** The most that one call moves on a stream, so that a fast peer cannot hold up the event loop. */
const LARGEST_STREAM_STEP = 1024 * 1024;

/** What follows a step: nothing, another step, or the same step after a pause. */
export type Outcome = "done" | "again" | "retry";

export class Steps {
  readonly #inlineLimit: number;
  readonly #hasFfi: boolean;
  readonly #blocks: BlockAllocator;

  constructor(backend: Backend, inlineLimit: number, blocks: BlockAllocator) {
    this.#hasFfi = backend.hasFfi;
    this.#inlineLimit = inlineLimit;
    this.#blocks = blocks;
  }

  /**
   * Runs the next step on this thread and gives its result. Otherwise it prepares the step for a
   * driver, and gives `DECLINED`. `mayBlock` says that the caller is blocking the event loop anyway.
   */
  begin(operation: Operation, mayBlock: boolean): number {
    const blocks = mayBlock && this.#runsBlocking(operation);
    if (operation.type === "read" || operation.type === "write") {
      return this.#beginTransfer(operation, blocks);
    }
    const syncs = operation.type === "sync" || operation.type === "datasync";
    const inline = syncs && operation.descriptor.traits.inMemory && this.#inlineLimit > 0;
    return blocks || inline ? operation.descriptor.transferSync(operation) : DECLINED;
  }

  #beginTransfer(operation: Operation, blocks: boolean): number {
    if (!operation.prepareStep()) return -errnoOf("EFAULT");
    if (operation.size === 0) return operation.length === 0 ? EMPTY_MESSAGE : END_OF_FILE;
    const { descriptor } = operation;
    const { traits } = descriptor;
    const write = operation.type === "write";
    if (descriptor.unread !== null && !write && operation.offset === OWN_POSITION) {
      return this.#takeUnread(operation);
    }

    if (traits.byReadiness) {
      operation.size = Math.min(operation.size, LARGEST_STREAM_STEP);
      const result = this.#transferNow(operation, write);
      if (result === DECLINED) operation.kind = write ? "writable" : "readable";
      return result;
    }
    if (!blocks && traits.local && !traits.direct && operation.length <= this.#inlineLimit) {
      const result = operation.firstResult ?? this.#transferNow(operation, write);
      operation.firstResult = null;
      if (result !== DECLINED) return result;
    }
    if (blocks && !traits.direct && operation.buffer !== null) {
      operation.useCallerBuffer();
      const result = descriptor.transferSync(operation);
      if (result !== DECLINED) return result;
    }
    if (!operation.stage(this.#blocks, write && !traits.isFile)) return -errnoOf("EFAULT");
    return blocks ? descriptor.transferSync(operation) : DECLINED;
  }

  /** A blocking system call cannot time out, so with FFI a call that has a deadline uses a driver. */
  #runsBlocking(operation: Operation): boolean {
    if (operation.mode === "blocking") return operation.deadline === Infinity || !this.#hasFfi;
    return operation.mode === "queue" && !this.#hasFfi && operation.descriptor.traits.isFile;
  }

  #transferNow(operation: Operation, write: boolean): number {
    const { descriptor } = operation;
    if (operation.vector === null) {
      return descriptor.transferNow(write, operation.rest(), operation.size, operation.position);
    }
    if (!operation.stage(this.#blocks, false)) return -errnoOf("EFAULT");
    const result = descriptor.transferNow(
      write,
      operation.bytes(),
      operation.size,
      operation.position,
    );
    if (result === DECLINED) operation.unstage(this.#blocks);
    return result;
  }

  #takeUnread(operation: Operation): number {
    const { descriptor } = operation;
    const unread = descriptor.unread!;
    operation.size = Math.min(operation.size, unread.length);
    operation.stage(this.#blocks, true);
    operation.bytes().set(unread.subarray(0, operation.size));
    descriptor.unread = operation.size < unread.length ? unread.subarray(operation.size) : null;
    return operation.size;
  }

  /** Takes in a step's result. It throws if the operation has failed. */
  end(operation: Operation, result: number): Outcome {
    const { type } = operation;
    if (type === "batch") operation.value = operation.results;
    else if (type === "custom") operation.hooks!.complete!(result);
    else if (result < 0 && operation.stopped === null && isTransient(result)) return "retry";
    else if (operation.waitsForReadiness && result >= 0) {
      if (operation.stopped) throw operation.stopError();
      return "again";
    } else if (type === "read" || type === "write") {
      if (this.#endTransfer(operation, result)) return "again";
    } else if (result < 0) throw operation.osError(result);
    return "done";
  }

  /** Says whether more is to be moved. */
  #endTransfer(operation: Operation, result: number): boolean {
    const { descriptor } = operation;
    const { traits } = descriptor;
    const read = operation.type === "read";
    invariant(result <= operation.size, "the OS moved more bytes than a step holds");
    if (result > 0) {
      if (read && !operation.copyOut(result)) {
        if (operation.offset === OWN_POSITION) {
          const kept = new Uint8Array(result + (descriptor.unread?.length ?? 0));
          kept.set(operation.bytes().subarray(0, result));
          kept.set(descriptor.unread ?? [], result);
          descriptor.unread = kept;
        }
        throw operation.error("EFAULT");
      }
      operation.vector?.advance(result);
      operation.value = operation.done += result;
      if (operation.done === operation.length) return false;
      // On a local disk, a direct read that ends off a block boundary has met the end of the file.
      if (read && (!traits.isFile || (traits.local && result % traits.alignment !== 0))) {
        return false;
      }
      if (operation.stopped === null) return true;
      result = -errnoOf("ECANCELED");
    }
    // Some files under /proc can seek, and yet refuse a transfer at an offset.
    if (result === -errnoOf("ESPIPE") && operation.cursor?.implicit && operation.offset >= 0) {
      operation.offset = operation.cursor.position = OWN_POSITION;
      if (operation.stopped === null) return true;
      result = -errnoOf("ECANCELED");
    }
    // A remote direct read goes on after the unaligned tail of a file, and may get EINVAL there.
    const pastTail = read && operation.done % traits.alignment !== 0 &&
      result === -errnoOf("EINVAL");
    if (result === EMPTY_MESSAGE || pastTail) operation.value = operation.done;
    else if (result === 0 || result === END_OF_FILE) {
      if (!read) throw operation.error("EIO", { reason: "the system took none of the bytes" });
      operation.value = operation.done > 0 ? operation.done : null;
    } else if (!keepsBytes(operation)) throw operation.osError(result);
    return false;
  }
}

/** A read that has moved the descriptor's own position cannot give its bytes back, so it delivers them. */
export function keepsBytes(operation: Operation): boolean {
  return operation.type === "read" && operation.done > 0 && operation.offset === OWN_POSITION;
}
