/**
 * What differs between Deno and Bun, outside FFI proper. The types are stated here so that
 * the package type-checks without either runtime's own declarations.
 */

/** The parts of the `Deno` namespace in use. Each module narrows the members that it needs. */
interface DenoNamespace {
  build: { os: string; arch: string };
  cwd(): string;
  permissions: {
    querySync(descriptor: { name: string; path?: string }): { state: string; partial: boolean };
  };
}

/** A pending timer. */
export interface Timer {
  unref(): void;
}

interface Host {
  Deno?: DenoNamespace;
  Bun?: { isMainThread: boolean };
  WorkerGlobalScope?: unknown;
  process: {
    platform: string;
    arch: string;
    cwd(): string;
    getBuiltinModule(name: string): unknown;
  };
  setImmediate?(callback: () => void): unknown;
}

const host = globalThis as unknown as Host;

/** The `Deno` namespace, or undefined on Bun. */
export const deno: DenoNamespace | undefined = host.Bun ? undefined : host.Deno;

export const runtime: "deno" | "bun" = deno ? "deno" : "bun";

/** `linux`, `windows`, `darwin`, `freebsd` and so on. */
export const os: string = (deno?.build.os ?? host.process.platform).replace("win32", "windows");

/** `x86_64`, `aarch64` and so on. */
export const arch: string = (deno?.build.arch ?? host.process.arch)
  .replace(/^x64$/, "x86_64").replace("arm64", "aarch64");

/** Loads a built-in module at first use: on Deno, `node:fs` alone costs milliseconds. */
export function builtin<Module>(name: string): Module {
  return host.process.getBuiltinModule(name) as Module;
}

export function cwd(): string {
  return deno ? deno.cwd() : host.process.cwd();
}

/** False in a Worker, whose heap can be freed while the process lives on. */
export function isMainThread(): boolean {
  if (host.Bun) return host.Bun.isMainThread;
  return host.WorkerGlobalScope === undefined &&
    !("postMessage" in host || "importScripts" in host);
}

/** Runs `callback` after timers and sockets have had their turn. */
export function nextTurn(callback: () => void): void {
  (host.setImmediate ?? builtin<Required<Host>>("node:timers").setImmediate)(callback);
}

/** A longer delay overflows the runtimes' timers, which then fire at once. */
export const LONGEST_DELAY = 2 ** 31 - 1;

/** Starts a timer that does not keep the process alive, and returns what stops it. */
export function backgroundTimer(callback: () => void, delay: number): () => void {
  const timer = setTimeout(callback, Math.min(delay, LONGEST_DELAY));
  if (typeof timer === "number") {
    (deno as unknown as { unrefTimer(id: number): void }).unrefTimer(timer);
  } else (timer as unknown as Timer).unref();
  return () => clearTimeout(timer);
}

/** Blocks the thread. */
export function sleepSync(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}
