/** What a row of the benchmark declares, and what a run records. */

export const RUNTIMES = ["deno", "bun", "node"] as const;
export type Runtime = (typeof RUNTIMES)[number];
export const RUNTIME_NAMES: Record<Runtime, string> = { deno: "Deno", bun: "Bun", node: "Node" };

export const HOSTS = ["disk", "tmpfs", "container", "no-uring", "gvisor"] as const;
export type Host = (typeof HOSTS)[number];

/**
 * `baseline` is what a cost is measured against, such as the library without the feature. `limit` is
 * to a tree or a program what fio is to a transfer: coreutils, or a preload that blocks.
 */
export type Role = "library" | "builtin" | "sync" | "fio" | "limit" | "baseline";

/** One contender's figures for one round. `value` is in the row's unit. */
export interface Sample {
  value: number;
  cpuUs?: number;
  stallMs?: number;
}

export interface Contender {
  name: string;
  role: Role;
  /** Gets up to speed, and returns its best rate. It may give up early if that is under `floor`. */
  warmUp?(ms: number, floor: number): Promise<number | void>;
  round(ms: number): Promise<Sample>;
}

/** A bound on the library's median. `slowdown` is the extra time per operation, in percent. */
export interface Target {
  figure: "ratio" | "slowdown" | "difference" | "value";
  against?: Role;
  bound: "at least" | "at most";
  limit: number | Record<Runtime, number>;
  /** By default, the target holds on every host. */
  host?: Host;
}

export interface Row {
  id: string;
  title: string;
  unit: "ops/s" | "MiB/s" | "ms" | "MiB" | "% CPU" | "threads";
  targets: Target[];
  linuxOnly?: boolean;
  /** It measures reads that go to a device. */
  needsDevice?: boolean;
  /** It mounts file systems, so it needs root, and gets a mount namespace of its own. */
  mounts?: boolean;
  /** It runs with io_uring refused, on any host. */
  refuseIoUring?: boolean;
  /** A program that must be on the PATH. */
  needsProgram?: string;
  /** It touches no file, so the file system makes no difference. */
  noFiles?: boolean;
  /** It takes so long that a run measures it on one host only. */
  long?: boolean;
  /** One of its rounds counts as this many. It always gets at least one. */
  roundWeight?: number;
  /** Runs in a process of its own, whose exit releases whatever was opened. */
  contenders(paths: Paths): Promise<Contender[]> | Contender[];
}

export interface Directories {
  /** On the host's file system, and kept from row to row. */
  kept: string;
  /** On the host's file system, and empty when the row starts. */
  scratch: string;
  /** On the disk, and the same for all hosts. */
  common: string;
}

export interface Paths extends Directories {
  /** A cached file of random data, made when it is first asked for. Rows only read it. */
  readonly data: string;
}

export interface Series {
  name: string;
  role: Role;
  samples: Sample[];
}

export interface Outcome {
  backend?: string;
  series: Series[];
  /** Built-ins that were tried and left out. */
  dropped?: { name: string; reason: string; failed: boolean }[];
  /** Why the row does not apply. */
  skipped?: string;
  error?: string;
}

/** One row on one host and one runtime. */
export interface Measurement extends Outcome {
  id: string;
  host: Host;
  runtime: Runtime;
}

export interface Results {
  date: string;
  machine: string;
  versions: Record<string, string>;
  /** The number and length of the rounds. Merged results may have several. */
  settings: string[];
  measurements: Measurement[];
}

/** What the main process asks of a child. */
export interface Job {
  id: string;
  directories: Directories;
  refuseIoUring: boolean;
  rounds: number;
  ms: number;
}

export type ChildMessage = { progress: string } | { outcome: Outcome };
