/** Rows that are judged together, by their geometric mean: a single row moves by 30% between runs. */
import { type Host, type Results, type Runtime, RUNTIMES } from "./model.ts";
import { hostsOf } from "./results.ts";
import { PROGRAMS } from "./rows/programs.ts";
import { TREE_TARGET, TREES } from "./rows/trees.ts";
import { ratioTo, ratioToLimit } from "./statistics.ts";

export interface Group {
  id: string;
  title: string;
  rows: string[];
  /** Rows that run with the group, and are left out of its mean. */
  beside?: string[];
  /** Where it runs unless `--host` says otherwise, and the only host on which it is reported. */
  host?: Host;
  /** The least mean on Deno, Bun and Node, against the built-in or the limit. */
  target: { against: "builtin" | "limit"; means: [number, number, number]; leastRow?: number };
}

const programs = PROGRAMS.map(({ id }) => id);
const trees = (cold: boolean): string[] =>
  TREES.filter((row) => row.needsDevice === cold).map(({ id }) => id);
const all = (mean: number): [number, number, number] => [mean, mean, mean];

export const GROUPS: Group[] = [
  {
    id: "programs",
    title: "real programs, less webpack",
    rows: programs.slice(0, -1),
    beside: programs.slice(-1),
    target: { against: "limit", means: all(0.85) },
  },
  {
    id: "trees",
    title: "cached trees",
    rows: trees(false),
    target: { against: "limit", means: all(TREE_TARGET) },
  },
  {
    id: "cold-trees",
    title: "cold trees",
    rows: trees(true),
    target: { against: "limit", means: all(TREE_TARGET) },
  },
  {
    id: "cached-reads",
    title: "cached 4 KiB reads, 64 in flight",
    rows: ["read-cached-64"],
    host: "disk",
    target: { against: "limit", means: [0.95, 0.95, 0.75] },
  },
  {
    id: "direct-reads",
    title: "direct 4 KiB reads, 64 in flight",
    rows: ["read-direct-64"],
    host: "disk",
    target: { against: "limit", means: [0.95, 0.95, 0.85] },
  },
  {
    id: "small-1",
    title: "small files one at a time: create and copy",
    rows: ["small-creates-1", "small-copies-1"],
    target: { against: "builtin", means: [1.5, 0.9, 1.5] },
  },
  {
    id: "small-64",
    title: "small files 64 at a time: read, create, copy, append, open and read",
    rows: [
      "small-files-64",
      "medium-files",
      "small-creates-64",
      "small-copies",
      "small-appends",
      "open-stat-read",
    ],
    target: { against: "builtin", means: all(1), leastRow: 0.7 },
  },
  {
    id: "foreign",
    title: "a user's `readFile` of root's file on an overlay",
    rows: ["foreign-read"],
    target: { against: "builtin", means: all(0.9) },
  },
  {
    id: "gvisor",
    title: "small `readFile` and `writeFile` under gVisor",
    rows: ["small-files-1", "small-creates-1"],
    host: "gvisor",
    target: { against: "builtin", means: all(0.7) },
  },
  {
    id: "stat",
    title: "`stat` of a cached name",
    rows: ["stat-1"],
    target: { against: "builtin", means: all(8) },
  },
];

/** Gives nothing if there is no ratio. */
export function geometricMean(ratios: (number | undefined)[]): number | undefined {
  const logs = ratios.flatMap((ratio) => ratio === undefined ? [] : Math.log(ratio));
  return logs.length > 0 ? Math.exp(logs.reduce((a, b) => a + b) / logs.length) : undefined;
}

export interface GroupResult {
  group: Group;
  host: Host;
  runtime: Runtime;
  /** The means of the library's speed over the built-in's, and over the limit's. */
  builtin?: number;
  limit?: number;
  /** The least mean that meets the target. */
  goal: number;
  /** Missing when a side of the comparison did not run. */
  met?: boolean;
}

/** A group counts only where all of its rows were measured. */
export function groupResults(results: Results): GroupResult[] {
  return GROUPS.flatMap((group) =>
    hostsOf(results).filter((host) => (group.host ?? host) === host).flatMap((host) =>
      RUNTIMES.flatMap((runtime, side) => {
        const rows = results.measurements.filter((each) =>
          each.host === host && each.runtime === runtime && group.rows.includes(each.id) &&
          each.series.length > 0
        );
        if (rows.length < group.rows.length) return [];
        const ratios = {
          builtin: rows.map((each) => ratioTo(each, "builtin")),
          limit: rows.map(ratioToLimit),
        };
        const { against, means, leastRow = 0 } = group.target, goal = means[side];
        const met = ratios[against].includes(undefined)
          ? undefined
          : geometricMean(ratios[against])! >= goal &&
            ratios[against].every((ratio) => ratio! >= leastRow);
        const [builtin, limit] = [ratios.builtin, ratios.limit].map(geometricMean);
        return { group, host, runtime, builtin, limit, goal, met };
      })
    )
  );
}
