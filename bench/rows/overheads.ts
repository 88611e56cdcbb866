/** What a feature costs, against the same work without it. */
import { basename, dirname } from "node:path";
import { Engine, type Handle, open, Sandbox } from "../../mod.ts";
import { Lanes, promiseLoop } from "../loops.ts";
import type { Role, Row } from "../model.ts";
import { timed, type Workload } from "../timing.ts";
import { PageReads } from "./page_reads.ts";
import { atMost } from "./targets.ts";

function readOverhead(
  heading: Pick<Row, "id" | "title" | "targets">,
  workloads: (reads: PageReads) => Promise<Workload[]>,
): Row {
  return {
    ...heading,
    title: `${heading.title}, cached reads, 64 in flight`,
    unit: "ops/s",
    contenders: async ({ data }) =>
      (await workloads(new PageReads(data, { depth: 64 }))).map((each) => timed(each)),
  };
}

function opener(name: string, role: Role, openFile: () => Promise<Handle>): Workload {
  const lanes = new Lanes(1);
  return {
    name,
    role,
    loop: promiseLoop(lanes, async () => (await openFile()).close()),
    check() {}, // No bytes are read, and a failed open rejects.
  };
}

export const OVERHEADS: Row[] = [
  readOverhead(
    {
      id: "plain-buffer",
      title: "a plain Uint8Array instead of allocBuffer",
      targets: [atMost(20, "slowdown", "baseline")],
    },
    async (reads) => [
      await reads.readAt({ name: "Uint8Array", plain: true }),
      await reads.readAt({ name: "allocBuffer", role: "baseline" }),
    ],
  ),
  readOverhead(
    {
      id: "timeout",
      title: "a timeout on every operation",
      targets: [atMost(15, "slowdown", "baseline")],
    },
    async (reads) => [
      await reads.readAt({ name: "with a timeout", io: { timeout: 10_000 } }),
      await reads.readAt({ name: "no timeout", role: "baseline" }),
    ],
  ),
  readOverhead(
    { id: "threads", title: "the threads back end", targets: [atMost(15, "slowdown", "builtin")] },
    async (reads) => [
      await reads.readAt({ name: "readAt on threads", engine: new Engine({ backend: "threads" }) }),
      ...await reads.builtins(),
    ],
  ),
  {
    id: "sandbox",
    title: "open and close through a Sandbox, one at a time",
    unit: "ops/s",
    targets: [atMost(20, "slowdown", "baseline")],
    async contenders({ data }) {
      const sandbox = await Sandbox.open(dirname(data));
      const name = basename(data);
      return [
        timed(opener("Sandbox.open", "library", () => sandbox.open(name))),
        timed(opener("open", "baseline", () => open(data))),
      ];
    },
  },
];
