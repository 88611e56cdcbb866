/** Results as text for a terminal, and as Markdown tables. */
import { type Measurement, type Results, type RowResult, type Runtime, RUNTIMES } from "./model.ts";
import { best, judge, summarise, type Summary, type Verdict } from "./statistics.ts";

/** Three significant digits: the noise is larger than the fourth. */
export function formatNumber(value: number): string {
  const round = (scaled: number): string => String(Number(scaled.toPrecision(3)));
  if (value >= 1e6) return `${round(value / 1e6)}M`;
  return value >= 1e4 ? `${round(value / 1e3)}k` : round(value);
}

export function describeRun({ machine, versions, date, rounds, ms }: Results): string {
  const tools = Object.entries(versions).map((entry) => entry.join(" ")).join(", ");
  return `${machine}; ${tools}; ${date}; medians of ${rounds} rounds of ${ms} ms`;
}

export function measurementsOf(row: RowResult): [Runtime, Measurement][] {
  return RUNTIMES.flatMap((runtime) => {
    const measurement = row.measurements[runtime];
    return measurement ? [[runtime, measurement] as [Runtime, Measurement]] : [];
  });
}

function describeVerdict({ target, limit, against, figure, met }: Verdict, unit: string): string {
  const suffix =
    { ratio: "×", slowdown: "%", difference: ` ${unit}`, value: ` ${unit}` }[target.figure];
  const goal = `${target.bound} ${limit}${suffix}`;
  if (figure === undefined) return `not measured (${goal}${against ? ` against ${against}` : ""})`;
  const relation = {
    ratio: ` ${against}`,
    slowdown: ` ${figure < 0 ? "less" : "more"} time than ${against}`,
    difference: ` ${figure < 0 ? "under" : "over"} ${against}`,
    value: "",
  }[target.figure];
  return `${formatNumber(Math.abs(figure))}${suffix}${relation} (${goal}: ${
    met ? "met" : "MISSED"
  })`;
}

function withUnit(value: number | undefined, unit: string): string {
  return value === undefined ? "" : `${formatNumber(value)} ${unit}`;
}

export function terminalRow(row: RowResult, runtime: Runtime, measurement: Measurement): string {
  const { backend, series, notes, error } = measurement;
  const heading = `${row.id} on ${runtime}${backend ? ` (${backend})` : ""}: ${row.title}`;
  if (error) return `${heading}\n  FAILED: ${error}\n`;
  const columns = ([name, ...cells]: string[]): string =>
    `  ${name.padEnd(38)}${cells.map((cell) => cell.padStart(12)).join("")}`.trimEnd();
  const library = best(measurement, "library")!;
  return [
    heading,
    columns(["", row.unit, "spread", "library/it", "CPU/op", "stall"]),
    ...series.map((each) => {
      const { name, median, spread, cpuUs, stallMs } = summarise(each);
      return columns([
        `${each.role.padEnd(9)}${name}`,
        formatNumber(median),
        `±${spread.toFixed(0)}%`,
        each.role === "library" ? "" : `${formatNumber(library.median / median)}×`,
        cpuUs !== undefined && cpuUs >= 1000 ? withUnit(cpuUs / 1000, "ms") : withUnit(cpuUs, "µs"),
        withUnit(stallMs, "ms"),
      ]);
    }),
    ...notes.map((note) => `  left out ${note}`),
    ...judge(row, runtime, measurement).map((verdict) =>
      `  => ${describeVerdict(verdict, row.unit)}`
    ),
    "",
  ].join("\n");
}

export function tally({ rows }: Results): string {
  const verdicts = rows.flatMap((row) =>
    measurementsOf(row).flatMap(([runtime, measurement]) =>
      judge(row, runtime, measurement).map((verdict) => ({ row, runtime, verdict }))
    )
  );
  const unmet = verdicts.filter(({ verdict }) => !verdict.met);
  return [
    `${verdicts.length - unmet.length} of ${verdicts.length} targets met`,
    ...unmet.map(({ row, runtime, verdict }) =>
      `  ${row.id} on ${runtime}: ${describeVerdict(verdict, row.unit)}`
    ),
  ].join("\n");
}

type Column = [
  heading: string,
  cell: (row: RowResult, runtime: Runtime, measurement: Measurement) => string,
];

function withSpread(summary: Summary | undefined, unit?: string): string {
  return summary
    ? `${formatNumber(summary.median)}${unit ? ` ${unit}` : ""} ±${summary.spread.toFixed(0)}%`
    : "";
}

function named(summary: Summary | undefined): string {
  return summary ? `${withSpread(summary)} (${summary.name})` : "";
}

const RUNTIME: Column = ["runtime", (_, runtime) => runtime];
const LIBRARY: Column = [
  "library",
  (row, _, each) => each.error ? "failed" : withSpread(best(each, "library"), row.unit),
];
const TARGETS: Column = [
  "result and target",
  (row, runtime, each) =>
    judge(row, runtime, each).map((verdict) => describeVerdict(verdict, row.unit)).join("; "),
];

function beside(figure: "cpuUs" | "stallMs"): Column[1] {
  return (_row, _runtime, each) =>
    [best(each, "library"), best(each, "builtin")].flatMap((side) => side?.[figure] ?? []).map(
      formatNumber,
    ).join(" / ");
}

const TABLES: Record<RowResult["table"], Column[]> = {
  ratios: [
    RUNTIME,
    LIBRARY,
    ["built-in", (_row, _runtime, each) => named(best(each, "builtin"))],
    ["synchronous", (_row, _runtime, each) => withSpread(best(each, "sync"))],
    ["fio", (_row, _runtime, each) => withSpread(best(each, "fio"))],
    ["CPU µs per operation, library / built-in", beside("cpuUs")],
    ["longest stall in ms, library / built-in", beside("stallMs")],
    TARGETS,
  ],
  costs: [
    RUNTIME,
    LIBRARY,
    ["against", (row, _, each) => named(best(each, row.targets[0].against))],
    TARGETS,
  ],
};

export function markdown(results: Results): string {
  const line = (cells: string[]): string => `| ${cells.join(" | ")} |`;
  const tables = Object.entries(TABLES).flatMap(([table, columns]) => {
    const body = results.rows.filter((row) => row.table === table).flatMap((row) =>
      measurementsOf(row).map(([runtime, measurement], i) =>
        line([
          i === 0 ? `${row.title} (\`${row.id}\`)` : "",
          ...columns.map(([, cell]) => cell(row, runtime, measurement)),
        ])
      )
    );
    const headings = ["workload", ...columns.map(([heading]) => heading)];
    return body.length
      ? [[line(headings), line(headings.map(() => "---")), ...body].join("\n")]
      : [];
  });
  return [`Measured on ${describeRun(results)}. ± is half the range of the rounds.`, ...tables]
    .join("\n\n") + "\n";
}
