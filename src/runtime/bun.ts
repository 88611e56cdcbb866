/** Bun. Its types are stated here, so that the package type-checks without Bun's own. */
import { builtin, originalSetImmediate } from "../base/globals.ts";
import { atomicsTimer } from "./atomics_timer.ts";
import { trialFailure } from "./ffi_trial.ts";
import { nodeFiles } from "./node_fs.ts";
import type { CFunction, CType, EventfdWatch, Runtime } from "./runtime.ts";
import { nodeWorker } from "./workers.ts";

interface BunFfi {
  dlopen(path: string, symbols: object): { symbols: Record<string, CFunction & { ptr: number }> };
  ptr(view: ArrayBufferView): number;
  toArrayBuffer(address: number, offset: number, length: number): ArrayBuffer;
}

type SetImmediate = (callback: () => void) => void;

const { Bun, ShadowRealm } = globalThis as unknown as {
  Bun: {
    env: Record<string, string | undefined>;
    isMainThread: boolean;
    allocUnsafe(size: number): Uint8Array<ArrayBuffer>;
    file(fd: number): { stream(): ReadableStream<Uint8Array> };
  };
  ShadowRealm: new () => { evaluate(source: string): SetImmediate };
};

let ffiModule: BunFfi | undefined;
const bunFfi = (): BunFfi => ffiModule ??= builtin<BunFfi>("bun:ffi");

/** Bun frees the call stubs of a library that is garbage collected. */
const libraries: unknown[] = [];

function bind(
  path: string,
  symbol: string,
  parameters: readonly CType[],
  returns: CType,
): CFunction & { ptr: number } {
  const args = parameters.map((type) => type === "buffer" ? "ptr" : type);
  const library = bunFfi().dlopen(path, { [symbol]: { args, returns } });
  libraries.push(library);
  return library.symbols[symbol];
}

let setImmediate: SetImmediate | undefined;

function realSetImmediate(): SetImmediate {
  const found = originalSetImmediate();
  if (/^function setImmediate\(\) \{\s+\[native code\]/.test(String(found))) return found;
  try {
    // setImmediate was faked before the import. A new realm has the real one.
    const real = new ShadowRealm().evaluate("(callback) => void setImmediate(callback)");
    real(() => {});
    return real;
  } catch {
    return (callback) => void atomicsTimer(0, callback);
  }
}

/**
 * Has Bun's event loop read the eventfd, as a stream. A reader keeps the process alive until it is
 * cancelled, so `stop` cancels it, and each `start` makes a new one.
 */
function watchEventfd(fd: number, onSignal: () => void, onFailure: () => void): EventfdWatch {
  let reader: ReadableStreamDefaultReader<Uint8Array> | null = null;
  let stopped: Promise<void> = Promise.resolve();
  const stop = (): void => {
    if (reader) stopped = reader.cancel().catch(() => {});
    reader = null;
  };
  const start = (): void => {
    if (reader) return;
    const own = reader = Bun.file(fd).stream().getReader();
    const onEnd = (): void => void (reader === own && onFailure());
    const onRead = ({ done }: { done: boolean }): void => {
      if (done) return onEnd();
      own.read().then(onRead, onEnd);
      onSignal();
    };
    own.read().then(onRead, onEnd);
  };
  return { start, stop, close: () => (stop(), stopped) };
}

export const bun: Runtime = {
  name: "bun",
  ffi: {
    refusal: () => trialFailure(bun.ffi),
    bind,
    addressOfFunction: (library, symbol) => bind(library, symbol, [], "void").ptr,
    addressOf: (view) => bunFfi().ptr(view),
    viewOf: (address, length) => bunFfi().toArrayBuffer(address, 0, length),
    wide: (value) => value,
    workerPrelude: `
      const ffi = process.getBuiltinModule("bun:ffi"), libraries = [];
      const bind = (library, symbol, args, returns) => {
        libraries.push(ffi.dlopen(library, { [symbol]: { args, returns } }));
        return libraries.at(-1).symbols[symbol];
      };
      const viewOf = (address, length) => ffi.toArrayBuffer(Number(address), 0, length);`,
  },
  eventLoop: {
    nextTurn: (callback) => (setImmediate ??= realSetImmediate())(callback),
    after: atomicsTimer,
    watchEventfd,
  },
  files: { ...nodeFiles, isEmbedded: (absolute) => /^(?:\/\$bunfs\/|B:\\~BUN\\)/.test(absolute) },
  permissions: null,
  workers: { allowed: () => true, start: nodeWorker() },
  variable: (name) => Bun.env[name],
  allocUnsafe: (size) => Bun.allocUnsafe(size),
  isMainThread: () => Bun.isMainThread,
};
