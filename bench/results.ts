/** Saved results: loading, merging and looking up. */
import { readFileSync } from "node:fs";
import { type Host, HOSTS, type Measurement, type Results, type Row, RUNTIMES } from "./model.ts";

function load(path: string): Results {
  const saved: Results | null = JSON.parse(readFileSync(path, "utf8"));
  if (!Array.isArray(saved?.measurements)) throw new Error(`${path} was not written by --json`);
  return saved;
}

/** A later file's measurement replaces an earlier one's, unless it was skipped. */
export function loadMerged(paths: string[]): Results {
  const files = paths.map(load);
  const latest = new Map<string, Measurement>();
  for (const each of files.flatMap(({ measurements }) => measurements)) {
    const key = `${each.id} ${each.host} ${each.runtime}`;
    if (!each.skipped || !latest.has(key)) latest.set(key, each);
  }
  return {
    date: files.at(-1)!.date,
    machine: [...new Set(files.map(({ machine }) => machine))].join(" and "),
    versions: Object.assign({}, ...files.map(({ versions }) => versions)),
    settings: [...new Set(files.flatMap(({ settings }) => settings))],
    measurements: [...latest.values()],
  };
}

export function hostsOf({ measurements }: Results): Host[] {
  return HOSTS.filter((host) => measurements.some((each) => each.host === host));
}

/** A row's measurement on each runtime, in the order of `RUNTIMES`. */
export function byRuntime(results: Results, { id }: Row, host: Host): (Measurement | undefined)[] {
  return RUNTIMES.map((runtime) =>
    results.measurements.find((each) =>
      each.id === id && each.host === host && each.runtime === runtime
    )
  );
}

export function describeRun({ machine, versions, date, settings }: Results): string {
  const tools = Object.entries(versions).map((entry) => entry.join(" ")).join(", ");
  const rounds = settings.length > 1
    ? "each row's rounds, from several runs"
    : `up to ${settings[0]}`;
  return `${machine}; ${tools}; ${date}; medians of ${rounds}`;
}
