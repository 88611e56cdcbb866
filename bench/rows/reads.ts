/** The random-read rows. */
import { fio } from "../fio.ts";
import type { Row, Target } from "../model.ts";
import { timed } from "../timing.ts";
import { PageReads, type ReadShape } from "./page_reads.ts";
import { timesFaster } from "./targets.ts";

function readRow(
  shape: ReadShape & { through?: "queue"; refused?: boolean },
  targets: Target[],
): Row {
  const { depth, direct, through, refused } = shape;
  const kind = direct ? "direct" : "cached";
  return {
    id: `${refused ? "refused" : through ?? "read"}-${kind}-${depth}`,
    title: `${kind} 4 KiB random reads, ${depth === 1 ? "one at a time" : `${depth} in flight`}` +
      (through ? ", through Queue" : "") + (refused ? ", io_uring refused" : ""),
    unit: "ops/s",
    targets,
    linuxOnly: direct || refused,
    refuse: refused ? ["io_uring_setup"] : undefined,
    async contenders({ data }) {
      const reads = new PageReads(data, shape);
      const workloads = [
        await (through ? reads.queue() : reads.readAt()),
        ...await reads.builtins(),
      ];
      return [
        ...workloads.map((workload) => timed(workload)),
        // fio would inherit the filter.
        ...(refused ? [] : fio({ path: data, pattern: "randread", depth, direct })),
      ];
    },
  };
}

export const READS: Row[] = [
  readRow({ depth: 64 }, [timesFaster("builtin", 12, 3), timesFaster("fio", 0.6, 0.85)]),
  readRow({ depth: 64, through: "queue" }, [timesFaster("fio", 0.9)]),
  readRow({ depth: 1 }, [timesFaster("builtin", 7), timesFaster("sync", 0.85)]),
  readRow({ depth: 64, direct: true }, [timesFaster("builtin", 10, 6), timesFaster("fio", 0.9)]),
  readRow({ depth: 1, direct: true }, [timesFaster("builtin", 1.1)]),
];

export const REFUSED_READS: Row[] = [
  readRow({ depth: 64, refused: true }, [timesFaster("builtin", 1)]),
  readRow({ depth: 1, refused: true }, [timesFaster("builtin", 1)]),
  readRow({ depth: 64, direct: true, refused: true }, [timesFaster("builtin", 2)]),
  readRow({ depth: 1, direct: true, refused: true }, [timesFaster("builtin", 1)]),
];
