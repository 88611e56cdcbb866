/** The two tables of the benchmark, in the order in which they are printed. */
import type { Row } from "../model.ts";
import { FOOTPRINT } from "./footprint.ts";
import { OVERHEADS } from "./overheads.ts";
import { PIPE } from "./pipe.ts";
import { READS, REFUSED_READS } from "./reads.ts";
import { SCALING } from "./scaling.ts";
import { WHOLE_FILES } from "./whole_files.ts";
import { WRITES } from "./writes.ts";

export const RATIOS: Row[] = [...READS, ...WRITES, ...WHOLE_FILES, PIPE, ...REFUSED_READS];
export const COSTS: Row[] = [...OVERHEADS, ...FOOTPRINT, ...SCALING];
