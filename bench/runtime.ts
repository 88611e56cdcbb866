/** The differences between the runtimes that the benchmark meets. */
import { resolve } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import type { Runtime } from "./model.ts";

interface BunFile {
  readonly size: number;
  arrayBuffer(): Promise<ArrayBuffer>;
  bytes(): Promise<Uint8Array>;
  slice(start: number, end: number): BunFile;
  stream(): ReadableStream<Uint8Array>;
  writer(): { write(data: Uint8Array): unknown; end(): unknown };
}

interface BunApi {
  file(source: string | number): BunFile;
  write(destination: string, source: BunFile | Response | Uint8Array): Promise<number>;
  gc(force: boolean): void;
  spawn(command: string[], options: { stdin: "pipe"; stdout: "pipe" }): {
    stdin: { write(data: Uint8Array): unknown; flush(): unknown };
    stdout: ReadableStream<Uint8Array>;
  };
}

const globals = globalThis as unknown as { Bun?: BunApi; Deno?: typeof Deno; gc(): void };
export const bun: BunApi | undefined = globals.Bun;
export const deno: typeof Deno | undefined = globals.Deno;

export const CURRENT: Runtime = bun ? "bun" : deno ? "deno" : "node";
const RUN: Record<Runtime, string[]> = {
  deno: ["run", "-A", "--quiet", "--v8-flags=--expose-gc"],
  bun: ["run"],
  node: ["--expose-gc", "--no-warnings"],
};

export function executableOf(runtime: Runtime): string {
  return process.env[`OVERLAPPED_${runtime.toUpperCase()}`] ??
    (runtime === CURRENT ? process.execPath : runtime);
}

/** The executable and arguments that run `script`, an absolute path or one relative to this directory. */
export function commandFor(
  script: string,
  args: string[],
  runtime: Runtime = CURRENT,
): [string, string[]] {
  const path = resolve(fileURLToPath(new URL(".", import.meta.url)), script);
  return [executableOf(runtime), [...RUN[runtime], path, ...args]];
}

/** The arguments that start a user's program, with this module loaded first if there is one. */
export function preloading(module?: string): string[] {
  const preload = module ? [CURRENT === "node" ? "--import" : "--preload", module] : [];
  // No V8 flag, as one could turn off the code cache that a user has.
  return [...deno ? ["run", "-A"] : [], ...preload];
}

export function collectGarbage(): void {
  if (bun) bun.gc(true);
  else globals.gc();
}
