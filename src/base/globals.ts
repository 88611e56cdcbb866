/**
 * The globals in use, as they were at import, since a test runner may replace them later. Only
 * their descriptors are kept: reading some of them makes Deno load code for milliseconds.
 */

function original<Value>(name: string): () => Value {
  const property = Object.getOwnPropertyDescriptor(globalThis, name);
  let value = property?.value;
  return () =>
    value ??= property?.get ? property.get.call(globalThis) : Reflect.get(globalThis, name);
}

export const globals = {
  AbortController: original<typeof AbortController>("AbortController"),
  crypto: original<typeof crypto>("crypto"),
  Date: original<typeof Date>("Date"),
  MessageChannel: original<typeof MessageChannel>("MessageChannel"),
  performance: original<typeof performance>("performance"),
  ReadableStream: original<typeof ReadableStream>("ReadableStream"),
  TextDecoder: original<typeof TextDecoder>("TextDecoder"),
  TextEncoder: original<typeof TextEncoder>("TextEncoder"),
  URL: original<typeof URL>("URL"),
  WritableStream: original<typeof WritableStream>("WritableStream"),
};

/**
 * These are read at import, which costs nothing, so they still work if the program deletes the globals
 * later.
 */
export const Atomics: typeof globalThis.Atomics = globalThis.Atomics;
export const SharedArrayBuffer: SharedArrayBufferConstructor = globalThis.SharedArrayBuffer;

interface Process {
  env: Record<string, string | undefined>;
  getBuiltinModule(name: string): unknown;
}

export const originalProcess = original<Process>("process");
export const originalSetTimeout = original<
  (callback: () => void, delay: number) => { unref(): void; close(): void }
>("setTimeout");
export const originalSetImmediate = original<(callback: () => void) => void>("setImmediate");

/**
 * Kept in case the program replaces it. Reading `process` takes Deno milliseconds, so there it is not read
 * at import, but kept from the first call of `builtin` that succeeds.
 */
let getBuiltinModule = "Deno" in globalThis ? undefined : originalProcess().getBuiltinModule;

/** Loads a built-in module at its first use, since that can take milliseconds. */
export function builtin<Module>(name: string): Module {
  const process = originalProcess();
  const load = getBuiltinModule ?? process.getBuiltinModule;
  const module = load.call(process, name) as Module;
  getBuiltinModule = load;
  return module;
}

/** The parts of `node:path` in use. */
export interface NodePath {
  resolve(...paths: string[]): string;
  normalize(path: string): string;
  isAbsolute(path: string): boolean;
  sep: string;
}

export function nodePath(): NodePath {
  return builtin<NodePath>("node:path");
}

/** Wraps a callback so that it runs in the asynchronous context of this call. */
export function inThisContext<Callback>(callback: Callback): Callback {
  return builtin<{ AsyncResource: { bind(callback: Callback): Callback } }>("node:async_hooks")
    .AsyncResource.bind(callback);
}
