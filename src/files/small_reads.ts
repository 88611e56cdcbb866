/**
 * The `readFile` calls of one tick, on Linux. Those whose file is small and cached are answered
 * together, with no handle made. The others then go the ordinary way.
 */
import { coreOf, type Engine } from "../engine.ts";
import type { Core } from "../engine/core.ts";
import type { Block } from "../engine/pool.ts";
import { os } from "../ffi/runtime.ts";
import { Fifo } from "../fifo.ts";
import { handleFor } from "../handle.ts";
import type { CacheCalls } from "../os/cache_calls.ts";
import { SystemCacheCalls } from "../os/posix/cache_calls.ts";
import { storageOfPath } from "../os/posix/mounts.ts";
import { resumeOpen } from "../os/posix/open.ts";
import { readSmallFiles, type SmallFile } from "../os/posix/small_files.ts";
import type { Target } from "../paths.ts";
import { allowedThroughout, isOrdinaryPath } from "../permissions.ts";
import type { Wait } from "../wait.ts";
import { locationOf } from "./location.ts";
import { countTry } from "./permits.ts";
import { FOR_READING, readRest, readWhole } from "./read.ts";

const LARGEST_FILE = 64 * 1024;
const MOST_AT_ONCE = 64;

interface Call extends SmallFile {
  readonly target: Target;
  readonly engine: Engine;
  readonly wait: Wait;
  resolve(content: Uint8Array | Promise<Uint8Array>): void;
}

function readOrdinarily({ target, engine, wait }: Pick<Call, "target" | "engine" | "wait">) {
  return readWhole(locationOf(target, engine), wait);
}

async function readStream({ target, engine, wait, fd }: Call, taken: Uint8Array) {
  const { path } = target;
  const resume = () => resumeOpen(fd, taken, path, FOR_READING, wait);
  await using handle = handleFor(await coreOf(engine).open(path, wait, resume), engine);
  return await readRest(handle, new Uint8Array(0), path, wait);
}

class SmallReads {
  readonly #core: Core;
  readonly #calls: CacheCalls;
  readonly #waiting = new Fifo<Call>();

  constructor(core: Core) {
    this.#core = core;
    this.#calls = core.backend.drivers[0].cacheCalls ?? new SystemCacheCalls();
  }

  add(call: Call): void {
    this.#waiting.push(call);
    if (this.#waiting.size === 1) this.#core.scheduler.afterRound(this.#run);
  }

  readonly #run = (): void => {
    const { closed, scheduler } = this.#core;
    const batch: Call[] = [];
    const allowed = !closed && allowedThroughout(true, FOR_READING);
    while (this.#waiting.size > 0 && batch.length < MOST_AT_ONCE) {
      const call = this.#waiting.shift();
      if (allowed && !call.wait.signal?.aborted) batch.push(call);
      else call.resolve(readOrdinarily(call));
    }
    if (this.#waiting.size > 0) scheduler.afterRound(this.#run);
    if (batch.length > 0) this.#read(batch);
  };

  #read(batch: Call[]): void {
    const { pool, inlineLimit } = this.#core.scheduler;
    const blocks: Block[] = [];
    const take = (): Block => blocks[blocks.push(pool.take(LARGEST_FILE)) - 1];
    try {
      for (const call of batch) call.memory = take();
      countTry();
      readSmallFiles(this.#calls, batch, Math.min(inlineLimit, LARGEST_FILE), take());
      for (const call of batch) {
        if (!call.whole && call.fd < 0) call.resolve(readOrdinarily(call));
        else {
          const bytes = new Uint8Array(call.memory.bytes.subarray(0, call.count));
          call.resolve(call.whole ? bytes : readStream(call, bytes));
        }
      }
    } catch (error) {
      // Memory ran out. The calls that are resolved already stay so.
      const failure = Promise.reject(error);
      for (const call of batch) call.resolve(failure);
    } finally {
      for (const block of blocks) pool.give(block);
    }
  }
}

const batches = new WeakMap<Core, SmallReads>();

export function readByPath(target: Target, engine: Engine, wait: Wait): Promise<Uint8Array> {
  const core = coreOf(engine);
  const { absolute } = target;
  const storage = os === "linux" && core.scheduler.inlineLimit > 0 && isOrdinaryPath(absolute)
    ? storageOfPath(absolute)
    : "other";
  if (storage === "other") return readOrdinarily({ target, engine, wait });
  let batch = batches.get(core);
  if (!batch) batches.set(core, batch = new SmallReads(core));
  const inMemory = storage === "memory";
  return new Promise((resolve) => {
    const memory = null as never;
    batch.add({
      absolute,
      inMemory,
      memory,
      count: 0,
      whole: false,
      fd: -1,
      target,
      engine,
      wait,
      resolve,
    });
  });
}
