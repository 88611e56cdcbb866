// Without FFI, what the runtime or the file system refuses reaches the caller as what it is.
import { assertEquals } from "@std/assert";
import { readdirSync } from "node:fs";
import { root } from "../support/command.ts";
import { text } from "../support/data.ts";
import { test } from "../support/harness.ts";
import { isNode, onlyIf } from "../support/platform.ts";

const nodeOnly = onlyIf(isNode, "it needs Node's permission flags");

/** Without `--allow-ffi`. */
const confinedTo = (dir: string) => ({
  nodeFlags: [
    "--permission",
    ...[root, dir].map((path) => `--allow-fs-read=${path}`),
    `--allow-fs-write=${dir}`,
  ],
});

test("a sync that Node's permissions refuse fails with Node's own error", async (t) => {
  t.create("old");
  await t.run(
    `
    const denied = { code: "ERR_ACCESS_DENIED" };
    const file = await io.open("file", { write: true });
    assert.throws(() => fs.fsyncSync(file.native), denied);
    await assert.rejects(file.sync(), denied);
    await assert.rejects(file.datasync(), denied);
    await file.close();
    await assert.rejects(io.writeFile("file", "new", { atomic: true }), denied);`,
    confinedTo(t.dir),
  );
  assertEquals(text(t.content()), "old");
}, nodeOnly);

test("atomic with createNew names FFI where hard links are refused", async (t) => {
  await t.run(
    `
    const refusal = Object.assign(new Error("operation not permitted"), { code: "EPERM" });
    fs.link = (from, to, done) => done(refusal);
    fs.promises.link = () => Promise.reject(refusal);
    // Node's permissions, which keep FFI away here, would refuse the sync too.
    fs.fsync = fs.fdatasync = (fd, done) => done(null);
    const write = io.writeFile("file", "new", { atomic: true, createNew: true });
    assert.match((await rejectsWith(write, "ENOTSUP")).message, /needs FFI/);`,
    confinedTo(t.dir),
  );
  assertEquals(readdirSync(t.dir).filter((name) => !name.endsWith(".mjs")), []);
}, nodeOnly);
