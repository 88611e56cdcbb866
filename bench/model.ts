/** What a row of the benchmark declares, and what a run records. */
import type { SyscallName } from "../tests/support/seccomp.ts";

export const RUNTIMES = ["deno", "bun"] as const;
export type Runtime = (typeof RUNTIMES)[number];

/** `baseline` is what a cost is measured against, such as the library without the feature. */
export type Role = "library" | "builtin" | "sync" | "fio" | "baseline";

/** One contender's figures for one round. `value` is in the row's unit. */
export interface Sample {
  value: number;
  cpuUs?: number;
  stallMs?: number;
}

export interface Contender {
  name: string;
  role: Role;
  /** Gets up to speed. A built-in returns its rate, so that hopeless ones can be left out. */
  warmUp?(ms: number): Promise<number | void>;
  round(ms: number): Promise<Sample>;
}

/** A bound on the library's median. `slowdown` is the extra time per operation, in percent. */
export interface Target {
  figure: "ratio" | "slowdown" | "difference" | "value";
  against?: Role;
  bound: "at least" | "at most";
  limit: number | Record<Runtime, number>;
}

export interface RowHeading {
  id: string;
  title: string;
  unit: "ops/s" | "MiB/s" | "ms" | "MiB" | "% CPU" | "threads";
  targets: Target[];
}

export interface Row extends RowHeading {
  linuxOnly?: boolean;
  /** System calls that fail with `EPERM` in the row's process. */
  refuse?: SyscallName[];
  /** For a row that is one long experiment and cannot be repeated in a process. */
  singleRound?: boolean;
  /** Runs in a process of its own, whose exit releases whatever was opened. */
  contenders(paths: Paths): Promise<Contender[]> | Contender[];
}

export interface Paths {
  /** The file of random data. Rows only read it. */
  data: string;
  /** An empty directory on the same disk, removed after the row. */
  scratch: string;
}

export interface Series {
  name: string;
  role: Role;
  samples: Sample[];
}

/** One row on one runtime. */
export interface Measurement {
  backend?: string;
  series: Series[];
  /** Contenders that were tried and left out, with the reason. */
  notes: string[];
  error?: string;
}

export interface RowResult extends RowHeading {
  table: "ratios" | "costs";
  measurements: Partial<Record<Runtime, Measurement>>;
}

export interface Results {
  date: string;
  machine: string;
  versions: Record<string, string>;
  rounds: number;
  ms: number;
  rows: RowResult[];
}

/** What the main process asks of a child. */
export interface Job {
  id: string;
  paths: Paths;
  rounds: number;
  ms: number;
}

export type ChildMessage = { progress: string } | { measurement: Measurement };
