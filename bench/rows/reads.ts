/** The random-read rows. */
import { FILE_BYTES, keptFile, KIB, PAGE, writeRandomData } from "../data.ts";
import { evict } from "../evict.ts";
import { fio } from "../fio.ts";
import { atOnce } from "../loops.ts";
import type { Row, Target } from "../model.ts";
import { timed } from "../timing.ts";
import { PageReads } from "./page_reads.ts";
import { on, timesFaster } from "./targets.ts";

/** A cold round reads no page twice, and leaves most of the file out of the cache. */
const COLD_READS = FILE_BYTES / PAGE / 4;

interface Shape {
  kind: "cached" | "direct" | "cold";
  depth: number;
  size?: number;
  queue?: boolean;
}

function readRow(id: string, shape: Shape, targets: Target[] = []): Row {
  const { kind, depth, size = PAGE, queue } = shape;
  const direct = kind === "direct", cold = kind === "cold";
  return {
    id,
    title: `${kind} ${size / KIB} KiB reads${queue ? " through `Queue`" : ""}, ${atOnce(depth)}`,
    unit: "ops/s",
    targets,
    linuxOnly: direct || cold,
    needsDevice: direct || cold,
    async contenders(paths) {
      // A file of its own, because refilling the cache changes its folio sizes for later rows.
      const path = cold ? keptFile(paths.kept, "cold", writeRandomData) : paths.data;
      const reads = new PageReads(path, { depth, direct, size });
      const workloads = [await (queue ? reads.queue() : reads.readAt()), ...await reads.builtins()];
      if (targets.some(({ against }) => against === "sync")) workloads.push(reads.blocking());
      const coldReads = cold ? COLD_READS : undefined;
      const prepare = cold ? () => evict(path) : undefined;
      return [
        ...workloads.map((each) => timed({ ...each, prepare }, { maximumCount: coldReads })),
        ...fio({ path, pattern: "randread", depth, direct, size, coldReads }),
      ];
    },
  };
}

const ofFio = (share: number): Target[] => on("disk", timesFaster("fio", share));

export const READS: Row[] = [
  readRow("read-cached-64", { kind: "cached", depth: 64 }, [
    ...on("container", timesFaster("builtin", 2, 0.9)),
  ]),
  readRow("queue-cached-64", { kind: "cached", depth: 64, queue: true }, ofFio(1)),
  readRow("read-cached-1", { kind: "cached", depth: 1 }, on("disk", timesFaster("sync", 0.85))),
  readRow("read-64k-16", { kind: "cached", depth: 16, size: 64 * KIB }),
  readRow("read-cold-64", { kind: "cold", depth: 64 }, ofFio(0.9)),
  readRow("read-direct-64", { kind: "direct", depth: 64 }),
  readRow("read-direct-1", { kind: "direct", depth: 1 }, on("disk", timesFaster("builtin", 1.1))),
];
