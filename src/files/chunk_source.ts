/** The stream or the async iterable that a `writeFile` takes its chunks from. */
import { checkBuffer } from "../base/arguments.ts";
import { inThisContext } from "../base/globals.ts";
import type { Core } from "../engine/core.ts";
import { either, needsEventLoop, type Routine } from "../os/calls/routine.ts";
import type { Wait } from "../runtime/wait.ts";

export type Chunks = ReadableStream<Uint8Array> | AsyncIterable<Uint8Array>;

type Step = { done?: boolean; value?: Uint8Array };

export function isChunks(data: unknown): data is Chunks {
  return typeof (data as ReadableStream)?.getReader === "function" ||
    typeof (data as AsyncIterable<unknown>)?.[Symbol.asyncIterator] === "function";
}

export class ChunkSource {
  readonly #chunks: Chunks;
  readonly #core: Core;
  readonly #wait: Wait;
  /** A stream's own iterator cannot be stopped while it waits for a chunk, but its reader can. */
  #reader: ReadableStreamDefaultReader<Uint8Array> | null = null;
  #iterator: AsyncIterator<Uint8Array> | null = null;
  /** Runs the program's own code, in the asynchronous context of the call. */
  readonly #pull = inThisContext(async (): Promise<Step> => {
    const chunks = this.#chunks;
    if ("getReader" in chunks) return await (this.#reader ??= chunks.getReader()).read();
    return await (this.#iterator ??= chunks[Symbol.asyncIterator]()).next();
  });

  constructor(chunks: Chunks, core: Core, wait: Wait) {
    if ((chunks as ReadableStream).locked) throw new TypeError("data is a stream that is locked");
    this.#chunks = chunks;
    this.#core = core;
    this.#wait = wait;
  }

  /** Gives null at the end. */
  *next(): Routine<Uint8Array | null> {
    const { done, value } = yield* either(() => this.#nextStep(), () => {
      throw needsEventLoop("writeFile");
    });
    return done ? null : (checkBuffer(value, "each chunk"), value!);
  }

  /** A source may never end, so an engine that is closing does not wait for it. */
  async #nextStep(): Promise<Step> {
    // The engine may be in the middle of its own work when it calls this. Waiting for a microtask lets it
    // finish before the program's stream or generator runs, which may call back into the library.
    await null;
    const core = this.#core;
    core.requireOpen("writeFile");
    const dependent = { close: (): Promise<void> => Promise.resolve() };
    const step = new Promise<Step>((resolve, reject) => {
      dependent.close = () => Promise.resolve(reject(core.closedError("writeFile")));
      this.#pull().then(resolve, reject);
    });
    core.dependents.add(dependent);
    return await this.#wait.race(step, () => {}).finally(() => core.dependents.delete(dependent));
  }

  /**
   * Cancels the stream or ends the iterator, without waiting: an async generator's `return` settles only
   * after the chunk that it is working on, which may never come.
   */
  cancel(reason: unknown): void {
    const chunks = this.#chunks;
    const stop = async (): Promise<unknown> =>
      await ("getReader" in chunks
        ? (this.#reader ?? chunks).cancel(reason)
        : this.#iterator?.return?.());
    stop().catch(() => {});
  }
}
