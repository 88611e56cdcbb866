/** Results as tables for the library's users: what was measured, and no verdicts. */
import { existsSync, readFileSync } from "node:fs";
import { groupResults } from "./groups.ts";
import { HOST_TITLES } from "./hosts.ts";
import { type Host, type Measurement, type Results, type Row, RUNTIMES } from "./model.ts";
import { byRuntime, describeRun, hostsOf } from "./results.ts";
import { COSTS, RATIOS } from "./rows/all.ts";
import { PROGRAMS } from "./rows/programs.ts";
import { TREES } from "./rows/trees.ts";
import { formatNumber, judge, ratioTo, ratioToLimit, suffixOf } from "./statistics.ts";

export const START = "<!-- bench:start -->";
export const END = "<!-- bench:end -->";

function table(headings: string[], body: string[][]): string {
  const rule = headings.map((_, i) => i === 0 ? "---" : "--:");
  return [headings, rule, ...body].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

function times(ratio: number | undefined): string {
  return ratio === undefined ? "–" : `${formatNumber(ratio, 2)}×`;
}

function costCell(row: Row, measurement: Measurement | undefined): string {
  const [verdict] = measurement ? judge(row, measurement) : [];
  if (verdict?.figure === undefined) return "–";
  const { figure, target } = verdict;
  const signed = target.figure === "slowdown" || target.figure === "difference";
  return `${signed && figure > 0 ? "+" : ""}${formatNumber(figure, 2)}${suffixOf(target, row)}`;
}

function measured(results: Results, rows: Row[], host: Host) {
  return rows.map((row) => ({ row, sides: byRuntime(results, row, host) }))
    .filter(({ sides }) => sides.some((each) => each?.series.length));
}

/** Each kind of row, with the heading of its first column and the name of its limit. */
const KINDS: [rows: Row[], heading: string, limit: string][] = [
  [PROGRAMS, "program, with `register`", "the blocking stand-in"],
  [TREES, "tree", "coreutils"],
  [RATIOS, "workload", "fio"],
];

function ratioTable(
  results: Results,
  host: Host,
  [rows, heading, limit]: typeof KINDS[0],
): string[] {
  const body = measured(results, rows, host).map(({ row, sides }) => [
    row.title,
    ...sides.map((each) => times(each && ratioTo(each, "builtin"))),
    sides.some((each) => each && ratioToLimit(each))
      ? sides.map((each) => times(each && ratioToLimit(each))).join(" / ")
      : "",
  ]);
  if (body.length === 0) return [];
  const width = body.some((cells) => cells[4]) ? 5 : 4;
  const headings = [heading, "Deno", "Bun", "Node", `against ${limit}`].slice(0, width);
  return [table(headings, body.map((cells) => cells.slice(0, width)))];
}

function groupTable(results: Results, host: Host): string[] {
  const means = groupResults(results).filter((each) =>
    each.host === host && each.group.rows.length > 1
  );
  const body = [...Map.groupBy(means, ({ group }) => group)].map(([{ title }, found]) => {
    const sides = RUNTIMES.map((runtime) => found.find((each) => each.runtime === runtime));
    const limits = sides.map((each) => times(each?.limit)).join(" / ");
    return [title, ...sides.map((each) => times(each?.builtin)), found[0].limit ? limits : ""];
  });
  const headings = ["geometric mean of", "Deno", "Bun", "Node", "against the limit"];
  return body.length > 0 ? [table(headings, body)] : [];
}

function hostSection(results: Results, host: Host): string[] {
  const tables = KINDS.flatMap((kind) => ratioTable(results, host, kind));
  if (tables.length === 0) return [];
  return [`### ${HOST_TITLES[host]}`, ...groupTable(results, host), ...tables];
}

function footprintSection(results: Results): string[] {
  const [host] = hostsOf(results);
  const body = measured(results, COSTS, host).map(({ row, sides }) => [
    row.title,
    ...sides.map((each) => costCell(row, each)),
  ]);
  if (body.length === 0) return [];
  return [
    "### Footprint",
    "These are costs, so lower is better: 2× takes twice as long.",
    table([HOST_TITLES[host], "Deno", "Bun", "Node"], body),
  ];
}

export function markdown(results: Results): string {
  return [
    `Measured on ${describeRun(results)}.`,
    "In the tables for each host, a figure is the library's speed over that of the runtime's " +
    "fastest asynchronous built-in, or over the limit's (Deno / Bun / Node). Above 1× the library is faster.",
    ...hostsOf(results).flatMap((host) => hostSection(results, host)),
    ...footprintSection(results),
  ].join("\n\n");
}

/** Gives the page with `tables` between its markers. A new page has nothing else. */
export function pageWith(path: string, tables: string): string {
  const page = existsSync(path) ? readFileSync(path, "utf8") : `${START}${END}\n`;
  const start = page.indexOf(START), end = page.indexOf(END, start);
  if (start < 0 || end < 0) throw new Error(`${path} has no region from ${START} to ${END}`);
  return `${page.slice(0, start)}${START}\n\n${tables}\n\n${page.slice(end)}`;
}
