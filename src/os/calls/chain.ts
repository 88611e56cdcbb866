/**
 * The unit of work that is sent to another thread. A chain is a list of C calls, in which a later one
 * may use the result of an earlier one: open, write, close. A batch is a list of chains.
 */
import type { Struct } from "../../base/struct.ts";
import { uninitialized } from "../../runtime/current.ts";
import type { Wide } from "../../runtime/runtime.ts";
import type { NativeCall } from "./native_call.ts";

/** An argument that is the result of an earlier link of the same chain, such as a descriptor. */
export interface ResultOf {
  readonly link: number;
}

/** Bytes that a call only reads. If fewer than `size` are left, the batch fails with `EFAULT`. */
export interface Input {
  readonly input: Uint8Array;
  readonly size: number;
}

/** Room for a call to write to. One may serve many links, and each gets room of its own. */
export interface Output {
  readonly size: number;
  /** Reads what a call that succeeded has written from the byte `start`. The memory is reused afterwards. */
  take(memory: Struct, start: number, result: number): void;
}

/** The `Output` of a call that returns how many bytes it wrote. */
export class Received implements Output {
  readonly size: number;
  /** Those bytes, or null if there were none. */
  bytes: Uint8Array<ArrayBuffer> | null = null;

  constructor(size: number) {
    this.size = size;
  }

  take({ bytes }: Struct, start: number, count: number): void {
    if (count > 0) (this.bytes = uninitialized(count)).set(bytes.subarray(start, start + count));
  }
}

/** A string is passed as UTF-8 with a final NUL. A plain array holds what the call wrote afterwards. */
export type Argument = Wide | string | Uint8Array | ResultOf | Input | Output;

/** Holds if `word & mask` equals `value`. */
export interface Condition {
  /** The word is the 32 bits at this offset of the link's last array. Default: the link's result. */
  readonly offset?: number;
  /** Default: every bit. */
  readonly mask?: number;
  readonly value: number;
}

/**
 * One call of a chain. A chain ends early in one of two ways:
 *
 * - It **fails** when a link does. Only its `cleanup` links still run, so it closes what it opened.
 * - It **stops** when a link's `expect` does not hold. No other link runs, so what it opened stays
 *   open, for the caller to go on with. `EAGAIN` and `EINTR` stop it too, as they ask for another try.
 */
export interface Link extends NativeCall<Argument> {
  expect?: Condition;
  /** Its failure only stops the chain, because the caller has another way to do the same. */
  optional?: boolean;
  /** It runs after a failure too, unless it needs the result of a link that did not succeed. */
  cleanup?: boolean;
}

export type Chain = readonly Link[];

/** Its chains run one after another on one thread. One that fails or stops does not affect the others. */
export type Batch = readonly Chain[];

/** The result of a link that did not run. No call returns it. */
export const NOT_RUN = -(2 ** 31);

/** Runs a batch without blocking the event loop, and gives the result of every link, in order. */
export type Runner = (batch: Batch) => Promise<number[]>;

/** The results of a batch that could not start: the first link of each chain has this error. */
export function failedBatch(batch: Batch, failure: number): number[] {
  return batch.flatMap((chain) => chain.map((_, index) => index === 0 ? failure : NOT_RUN));
}
