/** A batch of chains laid out in one piece of memory, and the loop that runs it on any thread. */
import { errnoOf } from "../../base/error_codes.ts";
import { os } from "../../base/platform.ts";
import type { Struct } from "../../base/struct.ts";
import { encodeCString } from "../../base/utf8.ts";
import { addressOf } from "../../runtime/ffi.ts";
import {
  type Argument,
  type Batch,
  failedBatch,
  type Link,
  NOT_RUN,
  type Output,
} from "./chain.ts";
import { ARGUMENT_COUNT, functionOf, invoke, placeOf } from "./native_call.ts";

/**
 * Each link is a record of 32-bit words, and the bytes of all arguments follow the last record.
 * The members from `function` to `args` are indexes into a record.
 */
export const RECORD = {
  function: 0,
  flags: 1,
  result: 2,
  /** A bit for each argument that holds the index of another record, whose result it stands for. */
  references: 3,
  /** The byte that the word of a condition starts at, or 0 for the link's own result. */
  subject: 4,
  mask: 5,
  value: 6,
  /** Two words for each argument. */
  args: 8,
  words: 8 + 2 * ARGUMENT_COUNT,
  flag: { first: 1, cleanup: 2, optional: 4 },
  notRun: NOT_RUN,
} as const;

/** Memory that stays at one address. */
export interface Memory extends Struct {
  readonly address: number;
  readonly words: Int32Array;
  readonly wides: BigInt64Array;
}

export function memoryOver(buffer: ArrayBufferLike): Memory {
  const bytes = new Uint8Array(buffer);
  const [words, wides] = [new Int32Array(buffer), new BigInt64Array(buffer)];
  return { address: addressOf(bytes), bytes, view: new DataView(buffer), words, wides };
}

/** `EAGAIN` and `EINTR`, negated. They stop a chain without failing it, so that the caller can try again. */
export const transientResults = (): number[] =>
  os === "windows" ? [] : [-errnoOf("EAGAIN"), -errnoOf("EINTR")];

/**
 * Runs `count` records, from the word `start`. The pool's threads get this function's own text, so it
 * must refer to nothing outside itself, and define no function: a bundler may wrap one in a helper.
 */
export function runRecords(
  { bytes, words, wides }: Pick<Memory, "bytes" | "words" | "wides">,
  start: number,
  count: number,
  call: (id: number, args: bigint[]) => number,
  layout: typeof RECORD,
  transient: number[],
): void {
  const args: bigint[] = [];
  let [failed, stopped] = [false, false];
  for (let at = start; at < start + count * layout.words; at += layout.words) {
    const flags = words[at + layout.flags];
    if (flags & layout.flag.first) failed = stopped = false;
    let runs = !stopped && (!failed || (flags & layout.flag.cleanup) !== 0);
    for (let index = 0, word = at + layout.args; runs && word < at + layout.words; index++) {
      if (words[at + layout.references] >> index & 1) {
        const earlier = words[start + words[word] * layout.words + layout.result];
        runs = earlier >= 0;
        args[index] = BigInt(earlier);
      } else args[index] = wides[word / 2];
      word += 2;
    }
    if (!runs) continue;
    const result = words[at + layout.result] = call(words[at + layout.function], args);
    const from = words[at + layout.subject];
    const subject = from === 0
      ? result
      : bytes[from] | bytes[from + 1] << 8 | bytes[from + 2] << 16 | bytes[from + 3] << 24;
    if (failed) continue;
    if (result >= 0) stopped = (subject & words[at + layout.mask]) !== words[at + layout.value];
    else if (flags & layout.flag.optional || transient.includes(result)) stopped = true;
    else failed = true;
  }
}

/** How many bytes an argument takes beyond its record. Every struct is aligned to 8. */
function roomFor(arg: Argument): number {
  if (typeof arg === "string") return arg.length * 3 + 8 & ~7;
  if (typeof arg !== "object" || "link" in arg) return 0;
  return ("size" in arg ? arg.size : arg.length) + 7 & ~7;
}

/** A batch that runs on this thread is unpacked before the next is packed, so most can share their memory. */
let scratch: Memory | undefined;
const SCRATCH_SIZE = 256 * 1024;

export class PackedBatch {
  /** The number of links, and of bytes. */
  readonly count: number = 0;
  readonly size: number = 0;
  readonly #batch: Batch;
  #memory!: Memory;
  #start = 0;
  /** The arguments that the calls may write to, each with the index of its link and the place of its bytes. */
  #written: { arg: Uint8Array | Output; index: number; start: number }[] = [];

  constructor(batch: Batch) {
    this.#batch = batch;
    for (const chain of batch) {
      this.count += chain.length;
      for (const { args } of chain) for (const arg of args) this.size += roomFor(arg);
    }
    this.size += this.count * RECORD.words * 4;
  }

  /** Writes the batch from the byte `start`. It gives false if an `Input` has been detached or shrunk. */
  pack(memory: Memory, start: number): boolean {
    this.#memory = memory;
    this.#start = start;
    this.#written = [];
    let data = start + this.count * RECORD.words * 4;
    memory.words.fill(0, start / 4, data / 4);
    let index = 0;
    for (const chain of this.#batch) {
      const first = index;
      for (const link of chain) {
        if ((data = this.#packLink(link, index++, first, data)) < 0) return false;
      }
    }
    return true;
  }

  /** Gives where the next link's bytes go, or -1. */
  #packLink(link: Link, index: number, first: number, data: number): number {
    const { address, bytes, words, wides } = this.#memory;
    const { flag } = RECORD;
    const { args, expect } = link;
    const at = this.#start / 4 + index * RECORD.words;
    words[at + RECORD.function] = functionOf(link).id;
    words[at + RECORD.flags] = (index === first ? flag.first : 0) |
      (link.cleanup ? flag.cleanup : 0) | (link.optional ? flag.optional : 0);
    words[at + RECORD.result] = NOT_RUN;
    words[at + RECORD.mask] = expect ? expect.mask ?? -1 : 0;
    words[at + RECORD.value] = expect?.value ?? 0;
    words[at + RECORD.args] = link.number ?? 0;
    for (let each = 0; each < args.length; each++) {
      const [arg, place] = [args[each], placeOf(link, each)];
      const word = at + RECORD.args + 2 * place;
      let value = address + data;
      if (typeof arg === "bigint") {
        wides[word / 2] = arg;
        continue;
      } else if (typeof arg === "number") value = arg;
      else if (typeof arg === "string") encodeCString(arg, bytes, data);
      else if ("link" in arg) {
        value = first + arg.link;
        words[at + RECORD.references] |= 1 << place;
      } else if ("input" in arg) {
        if (arg.input.length < arg.size) return -1;
        bytes.set(arg.input.length > arg.size ? arg.input.subarray(0, arg.size) : arg.input, data);
      } else {
        if ("length" in arg) bytes.set(arg, data);
        this.#written.push({ arg, index, start: data });
        if (expect?.offset !== undefined) words[at + RECORD.subject] = data + expect.offset;
      }
      words[word] = value | 0;
      words[word + 1] = Math.floor(value / 2 ** 32);
      data += roomFor(arg);
    }
    return data;
  }

  /** Packs it into memory of its own, which lasts as long as this object does. */
  packPrivately(): boolean {
    return this.pack(memoryOver(new ArrayBuffer(this.size)), 0);
  }

  /** An argument of the first link, as it was packed. */
  argument(index: number): bigint {
    const place = placeOf(this.#batch[0][0], index);
    return this.#memory.wides[(this.#start / 4 + RECORD.args) / 2 + place];
  }

  /** Copies back what the calls wrote, and gives the result of every link. */
  unpack(): number[] {
    const memory = this.#memory;
    const results: number[] = [];
    for (let index = 0; index < this.count; index++) {
      results.push(memory.words[this.#start / 4 + index * RECORD.words + RECORD.result]);
    }
    for (const { arg, index, start } of this.#written) {
      const result = results[index];
      // A Windows call that fails may still have written the size that it needs.
      if ("length" in arg) {
        if (result !== NOT_RUN) arg.set(memory.bytes.subarray(start, start + arg.length));
      } else if (result >= 0) arg.take(memory, start, result);
    }
    return results;
  }

  /** Runs it on this thread. */
  runHere(): number[] {
    const packed = this.size <= SCRATCH_SIZE
      ? this.pack(scratch ??= memoryOver(new ArrayBuffer(SCRATCH_SIZE)), 0)
      : this.packPrivately();
    if (!packed) return failedBatch(this.#batch, -errnoOf("EFAULT"));
    runRecords(this.#memory, 0, this.count, invoke, RECORD, transientResults());
    return this.unpack();
  }
}
