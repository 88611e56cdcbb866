// The simulation takes over the timers, so it runs in a process of its own.
import { specifier } from "../support/child.ts";
import { test } from "../support/harness.ts";
import { scale, scaled } from "../support/parts.ts";
import { linuxOnly } from "../support/platform.ts";

const SET_UP = `
  import { failEachCall, simulateWholeFiles } from ${specifier("../simulation/whole_files.ts")};
  const dir = process.cwd() + "/files";
  fs.mkdirSync(dir);`;

test(
  "a fault at each C call of a whole-file call is reported or overcome, and leaks nothing",
  (t) =>
    t.run(`${SET_UP}
    const hit = await failEachCall(dir);
    for (const name of ["openat2", "statx", "read", "write", "sync", "copy_file_range", "pread", "close"]) {
      assert.ok(hit.has(name), name + " is not among " + [...hit]);
    }`),
  linuxOnly,
);

test(
  "simulated whole-file calls with faults and timeouts leave what their outcomes say",
  (t) =>
    t.run(
      `${SET_UP}
    const first = Number(process.env.OVERLAPPED_SEED ?? 0);
    for (let seed = first; seed < first + ${scale(150, 1500)}; seed++) {
      await simulateWholeFiles(dir, seed).catch((error) => {
        console.error("Seed " + seed + " failed. Replay it with OVERLAPPED_SEED=" + seed);
        throw error;
      });
    }`,
      { limit: 170_000 },
    ),
  { ...linuxOnly, ...scaled, limit: 180_000 },
);
