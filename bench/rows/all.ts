/** The rows of the benchmark, in the order in which they are printed. */
import { GROUPS } from "../groups.ts";
import type { Row } from "../model.ts";
import { CONFINED_GLOB } from "./confined_glob.ts";
import { DURABLE_APPENDS } from "./durable_appends.ts";
import { FOOTPRINT } from "./footprint.ts";
import { STAT } from "./names.ts";
import { NODE_FS } from "./node_fs.ts";
import { OVERHEADS } from "./overheads.ts";
import { PARQUET } from "./parquet.ts";
import { PIPE } from "./pipe.ts";
import { PROGRAMS } from "./programs.ts";
import { RANGE_SERVER } from "./range_server.ts";
import { READS } from "./reads.ts";
import { SCALING } from "./scaling.ts";
import { STARTUP } from "./startup.ts";
import { STREAMS } from "./streams.ts";
import { LEVEL } from "./targets.ts";
import { TREES } from "./trees.ts";
import { WHOLE_READS } from "./whole_reads.ts";
import { WHOLE_WRITES } from "./whole_writes.ts";
import { WRITES } from "./writes.ts";

const grouped = new Set(GROUPS.flatMap(({ rows }) => rows));

/** Speed against the built-ins. A row that no group judges must be level on every host. */
export const RATIOS: Row[] = [
  READS,
  WRITES,
  DURABLE_APPENDS,
  STAT,
  WHOLE_READS,
  WHOLE_WRITES,
  STREAMS,
  PIPE,
  PARQUET,
  RANGE_SERVER,
  NODE_FS,
].flat().map((row) => grouped.has(row.id) ? row : { ...row, targets: [LEVEL, ...row.targets] });

/** What the library costs. The figure of the first target is the one that is published. */
export const COSTS: Row[] = [...STARTUP, ...FOOTPRINT, ...OVERHEADS, CONFINED_GLOB, ...SCALING];

export const ROWS: Row[] = [...PROGRAMS, ...TREES, ...RATIOS, ...COSTS];

export function rowOf(id: string): Row {
  return ROWS.find((row) => row.id === id)!;
}
