/**
 * The `readFile` calls of one tick, on Linux. Those whose file is small and cached are answered
 * together, with no handle made. The others then go the ordinary way.
 */
import type { Core } from "../engine/core.ts";
import type { Block } from "../engine/pool.ts";
import { os } from "../ffi/runtime.ts";
import { Fifo } from "../fifo.ts";
import type { CacheCalls, CachedPath } from "../os/cache_calls.ts";
import { SystemCacheCalls } from "../os/posix/cache_calls.ts";
import { resumeOpen } from "../os/posix/open.ts";
import { readSmallFiles, type SmallFile } from "../os/posix/small_files.ts";
import { allowedThroughout } from "../permissions.ts";
import type { Wait } from "../wait.ts";
import { FOR_READING, type Location } from "./location.ts";
import { countTry } from "./permits.ts";
import { readRest, readWhole } from "./read.ts";

const LARGEST_FILE = 64 * 1024;
const MOST_AT_ONCE = 64;

interface Call {
  readonly location: Location;
  readonly wait: Wait;
  resolve(content: Uint8Array | Promise<Uint8Array>): void;
}

async function readStream(
  { location, wait }: Call,
  fd: number,
  taken: Uint8Array,
): Promise<Uint8Array> {
  const { path } = location;
  await using handle = await location.resume(
    wait,
    () => resumeOpen(fd, taken, path, FOR_READING, wait),
  );
  return await readRest(handle, new Uint8Array(0), path, wait);
}

function finish(call: Call, { whole, fd, memory, count }: SmallFile): void {
  if (!whole && fd < 0) return call.resolve(readWhole(call.location, call.wait));
  const bytes = new Uint8Array(memory.bytes.subarray(0, count));
  call.resolve(whole ? bytes : readStream(call, fd, bytes));
}

class SmallReads {
  readonly #core: Core;
  readonly #cacheCalls: CacheCalls;
  readonly #waiting = new Fifo<Call>();

  constructor(core: Core) {
    this.#core = core;
    this.#cacheCalls = core.backend.drivers[0].cacheCalls ?? new SystemCacheCalls();
  }

  add(call: Call): void {
    this.#waiting.push(call);
    if (this.#waiting.size === 1) this.#core.scheduler.afterRound(this.#run);
  }

  readonly #run = (): void => {
    const { closed, scheduler } = this.#core;
    const readsAll = allowedThroughout(true, FOR_READING);
    const [calls, paths]: [Call[], CachedPath[]] = [[], []];
    for (let taken = 0; taken < MOST_AT_ONCE && this.#waiting.size > 0; taken++) {
      const call = this.#waiting.shift();
      const { location, wait } = call;
      const where = closed || wait.signal?.aborted ? null : location.cachedPath(readsAll);
      if (where === null) call.resolve(readWhole(location, wait));
      else paths[calls.push(call) - 1] = where;
    }
    if (this.#waiting.size > 0) scheduler.afterRound(this.#run);
    if (calls.length > 0) this.#read(calls, paths);
  };

  #read(calls: Call[], paths: CachedPath[]): void {
    const { pool, inlineLimit } = this.#core.scheduler;
    const blocks: Block[] = [];
    const take = (): Block => blocks[blocks.push(pool.take(LARGEST_FILE)) - 1];
    try {
      const files = paths.map((where) => ({
        where,
        memory: take(),
        count: 0,
        whole: false,
        fd: -1,
      }));
      countTry();
      readSmallFiles(this.#cacheCalls, files, Math.min(inlineLimit, LARGEST_FILE), take());
      calls.forEach((call, index) => finish(call, files[index]));
    } catch (error) {
      // Memory ran out. The calls that are resolved already stay so.
      const failure = Promise.reject(error);
      for (const call of calls) call.resolve(failure);
    } finally {
      for (const block of blocks) pool.give(block);
    }
  }
}

const batches = new WeakMap<Core, SmallReads>();

/** Reads all of a file, of any size or kind. */
export function readLocation(location: Location, core: Core, wait: Wait): Promise<Uint8Array> {
  if (os !== "linux" || core.closed || core.scheduler.inlineLimit === 0) {
    return readWhole(location, wait);
  }
  let batch = batches.get(core);
  if (!batch) batches.set(core, batch = new SmallReads(core));
  return new Promise((resolve) => batch.add({ location, wait, resolve }));
}
