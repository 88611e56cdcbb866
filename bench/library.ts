/** The library under measurement: this checkout's, or the one that `--library` names. */
import process from "node:process";
import type * as Library from "../mod.ts";

export const LIBRARY_URL: string = process.env.OVERLAPPED_BENCH_LIBRARY ??
  new URL("../mod.ts", import.meta.url).href;

const library: typeof Library = await import(LIBRARY_URL);
export const { allocBuffer, copyFile, Engine, open, pipe, probe } = library;
export const { copy, remove, stat, walk } = library;
export const { Queue, readFile, Sandbox, writeFile } = library;
export type Engine = Library.Engine;
export type Sandbox = Library.Sandbox;
export type { Handle, IoOptions } from "../mod.ts";
