// Node 24 has no FFI, and that of Node 26.9 and 26.10 takes no number for an i64. Each test holds on
// every runtime: `npm run test:hosts` runs them on those releases.
import { test } from "../support/harness.ts";
import { isLinux, isNode, onlyIf } from "../support/platform.ts";
import process from "node:process";
import { TOUR } from "./script_imports.ts";

const hasFfi = !isNode || parseInt(process.versions.node) >= 26;

test(
  "each kind of call works on the back end that the probe selects",
  (t) =>
    t.run(`${TOUR}
    const { selected } = io.probe();
    assert.notEqual(selected, "threads");
    await tour();
    await tour(new io.Engine({ inlineLimit: 0 }));
    await tour(new io.Engine({ backend: "threads" }));`),
  onlyIf(isLinux && hasFfi, "needs FFI on Linux"),
);

test("on a Node without FFI, what needs it fails with the probe's reason", (t) =>
  t.run(
    `const from = throwsWith(() => io.Handle.from(0), "ENOTSUP");
    await using file = await io.open("file", { write: true, create: true });
    const errors = [
      from,
      throwsWith(() => io.pipe(), "ENOTSUP"),
      throwsWith(() => io.listenPipe("socket"), "ENOTSUP"),
      await rejectsWith(file.lock(), "ENOTSUP"),
    ];
    const { reason } = io.probe().backends.find(({ reason }) => /FFI/.test(reason));
    for (const { message } of errors) {
      assert.ok(message.endsWith(reason) && !message.includes("--allow-ffi"), message);
    }`,
    { nodeFlags: hasFfi ? ["--no-experimental-ffi"] : [] },
  ), onlyIf(isNode, "only Node can be without FFI altogether"));
