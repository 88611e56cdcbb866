import { specifier } from "../support/child.ts";
import { test } from "../support/harness.ts";
import { scale, scaled } from "../support/parts.ts";

// The simulation takes over the timers, so it runs in a process of its own.
test("simulated runs settle each call once, late enough, with the right count", (t) =>
  t.run(
    `process.argv.splice(2, Infinity, "0", "${scale(200, 2000)}");
     await import(${specifier("../simulation/main.ts")});`,
    { limit: 170_000 },
  ), { limit: 180_000, ...scaled });
