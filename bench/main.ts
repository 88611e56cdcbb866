/** The benchmark's command line. */
import { execFileSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { parseArgs } from "node:util";
import { programsChart } from "./chart.ts";
import { GROUPS } from "./groups.ts";
import { END, markdown, pageWith, START } from "./markdown.ts";
import { HOSTS, type Results, type Row, RUNTIMES } from "./model.ts";
import { byRuntime, loadMerged } from "./results.ts";
import { rowOf, ROWS } from "./rows/all.ts";
import { run } from "./run.ts";
import { executableOf } from "./runtime.ts";
import { groupLines, tally, terminalHeading, terminalLines } from "./terminal.ts";

const USAGE = `Usage: npm run bench -- [group or row...] [options]

  group             a group's id: its rows are run, and judged by their geometric mean
  row               a row's id, or a part of several ids (default: all)
  --host=A,B        disk (default), tmpfs, container, or all for those three;
                    no-uring is the disk with io_uring refused, and gvisor needs root
  --runtime=NAME    deno, bun or node (default: all)
  --rounds=N        alternating rounds (default: 5; fewer give only a rough look)
  --ms=N            length of one contender's round (default: 100)
  --size=PERCENT    of the trees and the programs' inputs (default: 100)
  --library=PATH    measure another checkout
  --dir=DIRECTORY   where the data goes; needs 1 GiB on a real disk for each host
  --verbose, -v     show every contender, and those left out
  --json=FILE       save every sample
  --from=A,B        report saved results instead of measuring; later files win
  --chart=FILE.svg  draw the gains of the real programs
  --markdown=FILE   put the tables between ${START} and ${END}

For a quicker run of everything: --host=all --rounds=3 --ms=80

A container has its files on overlayfs, and io_uring refused. "Other" is the fastest asynchronous
built-in or the row's baseline, and CPU and stall are library/other. The limit is fio, coreutils, or
for a program a preload that blocks. ✗ marks a missed target, and ? one that could not be judged.
Only a row that fails makes the exit code 1. Programs and trees get half of the rounds.

Groups:
${GROUPS.map(({ id, title }) => `  ${id.padEnd(26)}${title}`).join("\n")}

Rows:
${ROWS.map(({ id, title }) => `  ${id.padEnd(26)}${title}`).join("\n")}`;

function positiveInteger(name: string, text: string): number {
  if (!/^[1-9]\d{0,6}$/.test(text)) {
    throw new Error(`--${name} takes a whole number from 1 to 9999999, not "${text}"`);
  }
  return Number(text);
}

function listed(values: string[] = []): string[] {
  return values.flatMap((value) => value.split(","));
}

function chosen<T extends string>(option: string, known: readonly T[], names: string[]): T[] {
  const unknown = names.find((name) => !known.includes(name as T));
  if (unknown !== undefined) {
    throw new Error(`--${option} takes ${known.join(", ")}, not "${unknown}"`);
  }
  return known.filter((name) => names.length === 0 || names.includes(name));
}

function rowsMatching(filters: string[]): Row[] {
  const matches = filters.flatMap((filter) => {
    const group = GROUPS.find(({ id }) => id === filter);
    if (group) return [...group.rows, ...group.beside ?? []].map(rowOf);
    const found = ROWS.find(({ id }) => id === filter) ??
      ROWS.filter(({ id }) => id.includes(filter));
    if ([found].flat().length > 0) return found;
    throw new Error(`no row matches "${filter}". --help lists the rows`);
  });
  return ROWS.filter((row) => filters.length === 0 || matches.includes(row));
}

function libraryUrl(path: string): string {
  const entry = resolve(path, path.endsWith(".ts") ? "" : "mod.ts");
  if (!existsSync(entry)) throw new Error(`--library: ${entry} does not exist`);
  return pathToFileURL(entry).href;
}

async function main(): Promise<number> {
  const { values, positionals } = parseArgs({
    args: process.argv.slice(2),
    allowPositionals: true,
    options: {
      host: { type: "string", multiple: true },
      runtime: { type: "string", multiple: true },
      rounds: { type: "string", default: "5" },
      ms: { type: "string", default: "100" },
      size: { type: "string", default: "100" },
      library: { type: "string" },
      dir: { type: "string" },
      verbose: { type: "boolean", short: "v" },
      json: { type: "string" },
      from: { type: "string", multiple: true },
      chart: { type: "string" },
      markdown: { type: "string" },
      help: { type: "boolean", short: "h" },
    },
  });
  if (values.help) {
    console.log(USAGE);
    return 0;
  }
  const rows = rowsMatching(listed(positionals));
  const runtimes = chosen("runtime", RUNTIMES, listed(values.runtime));
  const usual = listed(positionals).map((name) =>
    GROUPS.find(({ id }) => id === name)?.host ?? "disk"
  );
  const hostNames = listed(values.host ?? (values.from ? [] : usual.length > 0 ? usual : ["disk"]))
    .flatMap((name) => name === "all" ? ["disk", "tmpfs", "container"] : name);
  const hosts = chosen("host", HOSTS, hostNames);
  // Found out now, not after minutes of measuring.
  for (const path of [values.json, values.markdown, values.chart]) {
    if (path && !existsSync(dirname(path))) {
      throw new Error(`cannot write ${path}: its directory does not exist`);
    }
  }
  if (values.markdown) pageWith(values.markdown, "");
  if (values.library) process.env.OVERLAPPED_BENCH_LIBRARY = libraryUrl(values.library);
  process.env.OVERLAPPED_BENCH_SIZE = `${positiveInteger("size", values.size)}`;

  let results: Results;
  if (values.from) {
    const saved = loadMerged(listed(values.from));
    const measurements = rows.flatMap((row) => hosts.flatMap((host) => byRuntime(saved, row, host)))
      .flatMap((each) => each && runtimes.includes(each.runtime) ? each : []);
    results = { ...saved, measurements };
    console.log(terminalHeading(results));
    for (const each of measurements) console.log(terminalLines(each, values.verbose));
  } else {
    const rounds = positiveInteger("rounds", values.rounds), ms = positiveInteger("ms", values.ms);
    const { dir: directory, verbose } = values;
    results = await run({ rows, hosts, runtimes, rounds, ms, directory, verbose });
  }
  console.log(groupLines(results));
  console.log(tally(results));

  if (values.json) writeFileSync(values.json, JSON.stringify(results, null, 2) + "\n");
  if (values.chart) writeFileSync(values.chart, programsChart(results));
  if (values.markdown) {
    writeFileSync(values.markdown, pageWith(values.markdown, markdown(results)));
    execFileSync(executableOf("deno"), ["fmt", "--quiet", values.markdown]);
  }
  return results.measurements.some(({ error }) => error) ? 1 : 0;
}

try {
  process.exitCode = await main();
} catch (error) {
  console.error(`bench: ${(error as Error).message}`);
  process.exitCode = 2;
}
