// Node's permission model, where it disables calls and where it only audits.
import { assertEquals } from "@std/assert";
import { codeOf } from "../../src/base/error_codes.ts";
import { IoError } from "../../src/base/errors.ts";
import { fromRuntime } from "../../src/base/runtime_errors.ts";
import { test } from "../support/harness.ts";
import { isNode, linuxOnly, onlyIf, posixOnly } from "../support/platform.ts";
import { TOUR } from "./script_imports.ts";

const nodeOnly = onlyIf(isNode, "needs Node's permission flags");

test("without --allow-ffi, a sync that Node disables fails with Node's own error", (t) =>
  t.run(
    `const denied = { code: "ERR_ACCESS_DENIED" };
    await using file = await io.open("file", { write: true, create: true });
    await file.write(bytes("old"));
    await assert.rejects(file.sync(), denied);
    await assert.rejects(io.writeFile("file", "new", { atomic: true }), denied);
    await assert.rejects(io.writeFile("other", "new", { atomic: true }), denied);
    assert.equal(fs.readFileSync("file", "utf8"), "old");
    assert.deepEqual(fs.readdirSync(".").filter((name) => !name.endsWith(".mjs")), ["file"]);`,
    { nodeFlags: ["--permission", "--allow-fs-read=*", "--allow-fs-write=*"] },
  ), nodeOnly);

for (const flags of [[], ["--allow-ffi"]]) {
  const nodeFlags = ["--permission-audit", ...flags];
  test(`everything works with FFI under ${nodeFlags.join(" ")}`, (t) =>
    t.run(
      `${TOUR}
      assert.notEqual(new io.Engine().backend, "threads");
      await tour();`,
      { nodeFlags },
    ), { ...linuxOnly, ...nodeOnly });
}

test("a program cannot turn permissions into an audit by changing its flags", (t) =>
  t.run(
    `process.execArgv.push("--permission-audit");
    assert.match(throwsWith(() => io.pipe(), "ENOTSUP").message, /--allow-ffi/);
    await assert.rejects(io.writeFile("file", "new"), { code: "ERR_ACCESS_DENIED" });`,
    { nodeFlags: ["--permission", "--allow-fs-read=*"] },
  ), nodeOnly);

// No file system gives such an error on demand.
test("an error that the library has no name for keeps its name, number and cause", () => {
  const cause = Object.assign(new Error("host is down"), { code: "EHOSTDOWN", errno: -112 });
  assertEquals(codeOf(112), "UNKNOWN");
  const error = fromRuntime(cause, "read", "file") as IoError;
  assertEquals([error instanceof IoError, error.code, error.errno], [true, "EHOSTDOWN", 112]);
  assertEquals(error.cause, cause);
}, posixOnly);
