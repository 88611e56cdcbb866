/** The benchmark's command line. */
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { chart } from "./chart.ts";
import { type Results, RUNTIMES } from "./model.ts";
import { markdown, measurementsOf, tally } from "./report.ts";
import { COSTS, RATIOS } from "./rows/all.ts";
import { run } from "./run.ts";

const ROWS = [...RATIOS, ...COSTS];
const USAGE = `Usage: npm run bench -- [filter...] [options]

  filter              run the rows whose id contains it (default: all)
  --runtime=deno|bun  run on one runtime (default: both)
  --rounds=N          alternating rounds (default: 5; fewer give only a rough look)
  --ms=N              length of one contender's round (default: 150)
  --dir=DIRECTORY     where the data goes; needs 512 MiB on a real disk
  --json=FILE         save every sample
  --chart=FILE.svg    draw the ratios against the built-in
  --markdown=FILE     write the tables
  --from=FILE.json    report saved results instead of measuring

A missed target is only reported. A row that fails makes the exit code 1.

Rows:
${ROWS.map(({ id, title }) => `  ${id.padEnd(21)}${title}`).join("\n")}`;

function positiveInteger(name: string, text: string): number {
  if (!/^[1-9]\d{0,6}$/.test(text)) {
    throw new Error(`--${name} takes a whole number from 1 to 9999999, not "${text}"`);
  }
  return Number(text);
}

function filtered<T extends { id: string }>(rows: T[], filters: string[]): T[] {
  const unknown = filters.find((filter) => !rows.some(({ id }) => id.includes(filter)));
  if (unknown) {
    throw new Error(
      `no row matches "${unknown}". The rows are: ${rows.map(({ id }) => id).join(", ")}`,
    );
  }
  return rows.filter(({ id }) =>
    filters.length === 0 || filters.some((filter) => id.includes(filter))
  );
}

function load(path: string, filters: string[], runtimes: readonly string[]): Results {
  const saved: Results | null = JSON.parse(readFileSync(path, "utf8"));
  if (!Array.isArray(saved?.rows) || !saved.versions) {
    throw new Error(`${path} was not written by --json`);
  }
  const rows = filtered(saved.rows, filters).map((row) => ({
    ...row,
    measurements: Object.fromEntries(
      measurementsOf(row).filter(([runtime]) => runtimes.includes(runtime)),
    ),
  }));
  return { ...saved, rows };
}

async function main(): Promise<number> {
  const { values, positionals: filters } = parseArgs({
    args: process.argv.slice(2),
    allowPositionals: true,
    options: {
      runtime: { type: "string" },
      rounds: { type: "string", default: "5" },
      ms: { type: "string", default: "150" },
      dir: { type: "string" },
      json: { type: "string" },
      chart: { type: "string" },
      markdown: { type: "string" },
      from: { type: "string" },
      help: { type: "boolean", short: "h" },
    },
  });
  if (values.help) {
    console.log(USAGE);
    return 0;
  }
  const runtimes = RUNTIMES.filter((runtime) => (values.runtime ?? runtime) === runtime);
  if (runtimes.length === 0) {
    throw new Error(`--runtime takes deno or bun, not "${values.runtime}"`);
  }
  // Found out now, not after minutes of measuring.
  for (const path of [values.json, values.markdown, values.chart]) {
    if (path && !existsSync(dirname(path))) {
      throw new Error(`cannot write ${path}: its directory does not exist`);
    }
  }

  const results = values.from ? load(values.from, filters, runtimes) : await run({
    rows: filtered(ROWS, filters),
    runtimes,
    rounds: positiveInteger("rounds", values.rounds),
    ms: positiveInteger("ms", values.ms),
    directory: values.dir,
  });
  if (values.from && !values.markdown && !values.chart) console.log(markdown(results));
  console.log(tally(results));
  if (values.json) writeFileSync(values.json, JSON.stringify(results, null, 2) + "\n");
  if (values.markdown) writeFileSync(values.markdown, markdown(results));
  if (values.chart) writeFileSync(values.chart, chart(results));
  return results.rows.some((row) => measurementsOf(row).some(([, { error }]) => error)) ? 1 : 0;
}

try {
  process.exitCode = await main();
} catch (error) {
  console.error(`bench: ${(error as Error).message}`);
  process.exitCode = 2;
}
