// A program to be bundled. A thread whose text the bundler has broken would never become ready.
import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import { Engine, readFile, writeFile } from "../../../mod.ts";
import { Threads } from "../../../src/os/pool/threads.ts";
import { assertBytes, pattern } from "../../support/data.ts";
import { warmPool, watchTrips } from "../../support/pool.ts";

await using engine = new Engine({ inlineLimit: 0 });
await warmPool();
const trips = watchTrips(engine);
await writeFile("file", pattern(5000), { engine });
// Through a link the open is not tried on this thread.
symlinkSync("file", "link");
assertBytes(await readFile("link", { engine }), pattern(5000));
assert.deepEqual(trips.map((trip) => /^openat .* close$/.test(trip)), [true, true]);
assert.ok(Threads.ready());
