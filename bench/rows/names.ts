/** Looking up names that the kernel has cached. */
import fs from "node:fs";
import { expectSize, manyFiles, PAGE } from "../data.ts";
import { stat } from "../library.ts";
import { callbackLoop, Lanes, promiseLoop } from "../loops.ts";
import type { Row } from "../model.ts";
import { deno } from "../runtime.ts";
import { contendersOf } from "../timing.ts";

export const STAT: Row = {
  id: "stat-1",
  title: "`stat` of a cached name, one at a time",
  unit: "ops/s",
  targets: [],
  contenders({ scratch }) {
    const paths = manyFiles(scratch, 500, PAGE);
    const lanes = new Lanes(1, Int32Array.from(paths.keys()));
    return contendersOf(promiseLoop(lanes, (_, i) => stat(paths[i])), {
      "Deno.stat": deno && promiseLoop(lanes, (_, i) => deno!.stat(paths[i])),
      "fs.stat": callbackLoop(lanes, (_, i, done) => fs.stat(paths[i], done)),
      "fs.promises.stat": promiseLoop(lanes, (_, i) => fs.promises.stat(paths[i])),
    }, {
      check: () => lanes.verify((_, _i, info) => expectSize((info as fs.Stats).size, PAGE)),
    });
  },
};
