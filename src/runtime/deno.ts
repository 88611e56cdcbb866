/** Deno. Its types are stated here, so that the package type-checks without Deno's own. */
import { builtin } from "../base/globals.ts";
import { C_LIBRARY } from "../base/platform.ts";
import { denoFiles } from "./deno_files.ts";
import { trialFailure } from "./ffi_trial.ts";
import type { CFunction, EventLoop, Ffi, Runtime } from "./runtime.ts";
import { denoWebWorker, nodeWorker } from "./workers.ts";

interface Library {
  symbols: Record<string, unknown>;
  close(): void;
}

interface InternalTimers {
  createSystemTimer(callback: () => void, delay: number, keepsAlive: boolean): unknown;
  cancelTimer(timer: unknown): void;
  queueImmediate(immediate: object): void;
  immediateRefCount(increase: boolean): void;
}

interface Namespace extends Record<symbol, { core: InternalTimers }> {
  internal: symbol;
  version: { deno: string };
  errors: { NotCapable: new (message: string) => Error };
  permissions: {
    querySync(
      descriptor: { name: string; path?: string; variable?: string },
    ): { state: string; partial: boolean };
  };
  env: { get(name: string): string | undefined };
  listen(options: { transport: "unix"; path: string }): { close(): void };
  dlopen(path: string, symbols: object): Library;
  UnsafePointer: { create(address: bigint): unknown; value(pointer: unknown): bigint };
  UnsafeFnPointer: new (pointer: unknown, type: object) => { call: CFunction };
  UnsafePointerView: { getArrayBuffer(pointer: unknown, length: number): ArrayBuffer };
}

const Deno = (globalThis as unknown as { Deno: Namespace }).Deno;

/** Whether the tests have been run against this release's undocumented behaviour. */
const internalsKnown = /^2\.[89]\./.test(Deno?.version.deno);

/** The answer is never cached, because revoking one path raises no event. */
function grantsAll(name: string, path?: string): boolean {
  const { state, partial } = Deno.permissions.querySync({ name, path });
  return state === "granted" && !partial;
}

let closesLibraries = internalsKnown;

/**
 * Binds one symbol, and closes the library at once, since Deno's test sanitizer reports an open one as a
 * leak. In the releases that `internalsKnown` accepts, the function still works after `close`.
 */
function load(path: string, symbol: string, type: object): unknown {
  const library = Deno.dlopen(path, { [symbol]: type });
  if (closesLibraries) library.close();
  return library.symbols[symbol];
}

let memset: CFunction | undefined;

const ffi: Ffi = {
  refusal() {
    // `Deno.UnsafePointer` needs a bare --allow-ffi. One with a list of libraries is not enough.
    if (!grantsAll("ffi")) return "FFI is not allowed: run with --allow-ffi";
    if (trialFailure(ffi) === null) return null;
    // This release may refuse the functions of a closed library.
    closesLibraries = false;
    memset = undefined;
    return trialFailure(ffi);
  },
  bind: (library, symbol, parameters, result) =>
    load(library, symbol, { parameters, result }) as CFunction,
  bindOnPool(library, symbol, parameters, result) {
    const pointer = load(library, symbol, { type: "pointer" });
    const bound = new Deno.UnsafeFnPointer(pointer, { parameters, result, nonblocking: true });
    return (...args) => bound.call(...args);
  },
  addressOfFunction: (library, symbol) =>
    Number(Deno.UnsafePointer.value(load(library, symbol, { type: "pointer" }))),
  addressOf(view) {
    // An empty memset returns its first argument, ten times as fast as Deno.UnsafePointer.of.
    memset ??= ffi.bind(C_LIBRARY, "memset", ["buffer", "i32", "u32"], "i64");
    return Number(memset(view, 0, 0));
  },
  viewOf: (address, length) =>
    Deno.UnsafePointerView.getArrayBuffer(Deno.UnsafePointer.create(BigInt(address)), length),
  wide: BigInt,
  workerPrelude: `
    const bind = (library, symbol, parameters, result) =>
      Deno.dlopen(library, { [symbol]: { parameters, result } }).symbols[symbol];
    const viewOf = (address, length) =>
      Deno.UnsafePointerView.getArrayBuffer(Deno.UnsafePointer.create(address), length);`,
};

/**
 * Uses Deno's internal timers, which its test sanitizers do not count, and which save the 10 ms that
 * `node:timers` takes to load. It tries each function first, and throws if one is missing or has changed.
 */
function internalLoop(): EventLoop {
  const { createSystemTimer, cancelTimer, queueImmediate, immediateRefCount } =
    Deno[Deno.internal].core;
  const queue = (run: () => void): void =>
    queueImmediate({ _onImmediate: run, _idleNext: null, _idlePrev: null, asyncId: 0 });
  cancelTimer(createSystemTimer(() => {}, 1, false));
  immediateRefCount(true);
  immediateRefCount(false);
  queue(() => {});
  return {
    nextTurn(callback) {
      immediateRefCount(true);
      queue(() => {
        immediateRefCount(false);
        callback();
      });
    },
    after(delay, callback, background) {
      const timer = createSystemTimer(callback, delay, !background);
      return () => cancelTimer(timer);
    },
  };
}

interface NodeTimers {
  setImmediate(callback: () => void): void;
  setTimeout(callback: () => void, delay: number): { unref(): void };
  clearTimeout(timer: unknown): void;
}

let nodeTimers: NodeTimers | undefined;

/** The functions are copied, since fake timers replace those of the module too. */
const publicTimers = (): NodeTimers => nodeTimers ??= { ...builtin<NodeTimers>("node:timers") };

const publicLoop: EventLoop = {
  nextTurn: (callback) => publicTimers().setImmediate(callback),
  after(delay, callback, background) {
    const timer = publicTimers().setTimeout(callback, delay);
    if (background) timer.unref();
    return () => publicTimers().clearTimeout(timer);
  },
};

function chooseLoop(): EventLoop {
  try {
    return internalsKnown ? internalLoop() : publicLoop;
  } catch {
    return publicLoop;
  }
}

let loop: EventLoop | undefined;

const eventLoop: EventLoop = {
  nextTurn: (callback) => (loop ??= chooseLoop()).nextTurn(callback),
  after: (delay, callback, background) =>
    (loop ??= chooseLoop()).after(delay, callback, background),
};

const inWorker = "WorkerGlobalScope" in globalThis || "postMessage" in globalThis ||
  "importScripts" in globalThis;

export const deno: Runtime = {
  name: "deno",
  ffi,
  eventLoop,
  files: denoFiles,
  permissions: {
    resolvesPaths: true,
    grantsAll,
    grants: (name, path) => Deno.permissions.querySync({ name, path }).state === "granted",
    treeRefusal: (path) =>
      new Deno.errors.NotCapable(
        `Requires write access to "${path}", run again with the --allow-write flag`,
      ),
    grantsEverything: () =>
      ["read", "write", "ffi", "net", "env", "sys", "run", "import"].every((name) =>
        grantsAll(name)
      ),
    requireSocket(path) {
      if (grantsAll("net")) return;
      try {
        Deno.listen({ transport: "unix", path }).close();
      } catch (error) {
        if ((error as Error).name === "NotCapable") throw error;
      }
    },
  },
  restartFlags: /\0--(?:watch|(?:unstable-)?hmr)\b/,
  variable: (variable) =>
    Deno.permissions.querySync({ name: "env", variable }).state === "granted"
      ? Deno.env.get(variable)
      : undefined,
  isMainThread: () => !inWorker,
  workers: {
    allowed() {
      try {
        // A Worker of node:worker_threads asks for the working directory as it starts.
        return denoWebWorker() !== null || denoFiles.cwd() !== "";
      } catch {
        return false;
      }
    },
    start: (...args) => (denoWebWorker() ?? nodeWorker())(...args),
  },
};
