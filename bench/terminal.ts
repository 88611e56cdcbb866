/** Results for a developer's terminal: one line for each row, host and runtime. */
import { groupResults } from "./groups.ts";
import type { Measurement, Results, Row } from "./model.ts";
import { describeRun } from "./results.ts";
import { rowOf } from "./rows/all.ts";
import {
  best,
  formatNumber,
  judge,
  ratioToLimit,
  suffixOf,
  summarise,
  type Summary,
  type Verdict,
} from "./statistics.ts";

/** Headings and widths. A negative width aligns to the left. */
const COLUMNS: [string, number][] = [
  ["row", -24],
  ["host", -9],
  ["", -4],
  ["library", 13],
  ["±%", 3],
  ["other", 6],
  ["ratio", 7],
  ["limit", 6],
  ["CPU µs/op", 11],
  ["stall ms", 10],
  [" other is", -23],
];

function line(cells: string[]): string {
  return cells.map((cell, i) => {
    const width = COLUMNS[i]?.[1] ?? 0;
    return width < 0 ? cell.padEnd(-width) : cell.padStart(width);
  }).join(" ").trimEnd();
}

function times(ratio: number | undefined): string {
  return ratio === undefined ? "" : `${ratio.toFixed(2)}×`;
}

function pair(figure: "cpuUs" | "stallMs", ...sides: (Summary | undefined)[]): string {
  return sides.flatMap((side) => side?.[figure] ?? []).map((each) => formatNumber(each, 2))
    .join("/");
}

function describeMiss({ target, limit, figure }: Verdict, row: Row): string {
  const goal = `${limit}${suffixOf(target, row)}${target.against ? ` ${target.against}` : ""}`;
  if (figure === undefined) return `? ${goal}`;
  return `✗ ${formatNumber(figure)} ${target.bound === "at least" ? "<" : ">"} ${goal}`;
}

export function terminalHeading(results: Results): string {
  return `${describeRun(results)}\n\n${line(COLUMNS.map(([heading]) => heading))}`;
}

export function terminalLines(measurement: Measurement, verbose = false): string {
  const { id, host, runtime, backend, series, dropped = [], skipped, error } = measurement;
  const place = [id, host, runtime];
  if (skipped) return line([...place, `skipped: ${skipped}`]);
  if (error) return line([...place, `FAILED: ${error}`]);

  const row = rowOf(id);
  const library = best(measurement, "library")!;
  const other = best(measurement, "builtin") ?? best(measurement, "baseline");
  const misses = judge(row, measurement).filter(({ met }) => !met);
  const lines = [line([
    ...place,
    `${formatNumber(library.median)} ${row.unit}`,
    library.spread.toFixed(0),
    other ? formatNumber(other.median) : "",
    times(other && library.median / other.median),
    times(ratioToLimit(measurement)),
    pair("cpuUs", library, other),
    pair("stallMs", library, other),
    ` ${other?.name ?? ""}`,
    ...new Set(misses.map((each) => describeMiss(each, row))),
  ])];
  for (const each of verbose ? series.map(summarise) : []) {
    lines.push(line([
      ...["", "", "", formatNumber(each.median), each.spread.toFixed(0), ""],
      ...[times(library.median / each.median), "", pair("cpuUs", each), pair("stallMs", each)],
      ` ${each.name}${each.name === library.name ? ` (${backend})` : ""}`,
    ]));
  }
  // A built-in that failed might have been the fastest, so that is always shown.
  for (const { name, reason, failed } of dropped) {
    if (failed || verbose) lines.push(`    left out ${name}: ${reason}`);
  }
  return lines.join("\n");
}

/** The geometric mean of each group, in the columns of its rows. */
export function groupLines(results: Results): string {
  const lines = groupResults(results).map(({ group, host, runtime, builtin, limit, goal, met }) => {
    const { against, leastRow } = group.target;
    const target = `${times(goal)} ${against}${leastRow ? `, and no row under ${leastRow}×` : ""}`;
    const verdict = `${met ? "✓" : met === false ? "✗" : "?"} ${target}`;
    return line([group.id, host, runtime, "", "", "", times(builtin), times(limit), ` ${verdict}`]);
  });
  return lines.length > 0 ? ["", "Geometric means of the groups", ...lines].join("\n") : "";
}

export function tally(results: Results): string {
  const { measurements } = results;
  const verdicts = [
    ...measurements.flatMap((each) => judge(rowOf(each.id), each)),
    ...groupResults(results),
  ];
  const failed = measurements.filter(({ error }) => error).length;
  return `\n${verdicts.filter(({ met }) => met).length} of ${verdicts.length} targets met` +
    (failed ? `, ${failed} measurements FAILED` : "");
}
