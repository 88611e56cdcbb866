// Trees with a directory that the user may not list or search.
import { asRoot, needsRoot } from "../faults/needs.ts";
import { HELPERS } from "../faults/script.ts";
import { specifier } from "../support/child.ts";
import { test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";

const NOBODY = 65534;

test("walk, copy and remove report a directory that is closed to them", (t) =>
  t.run(
    `${HELPERS}
    const { plant } = await import(${specifier("../sandbox/tree.ts")});
    const { cp } = await import(${specifier("../../fs.ts")});
    fs.chmodSync(".", 0o777);
    c("setuid", ${NOBODY});
    plant("tree", { "open/a": "A", "shut/b": "B", "listed/c": "C", "empty/": "" });
    const modes = { shut: 0, listed: 0o400, empty: 0 };
    for (const [name, mode] of Object.entries(modes)) fs.chmodSync("tree/" + name, mode);
    try {
      const walked = (options) => Array.fromAsync(io.walk("tree", options), ({ path }) => path);
      await rejectsWith(walked(), "EACCES");
      for (const stat of [false, true]) {
        const failed = [];
        const onError = (error) => failed.push(assertCode(error, "EACCES").path);
        const paths = await walked({ stat, onError });
        assert.deepEqual(failed.sort(), ["tree/empty", "tree/listed", "tree/shut"]);
        assert.deepEqual(paths.sort(), ["empty", "listed", "open", "open/a", "shut"]);
      }
      // Its names can be read, although nothing in it can be reached.
      assert.deepEqual((await Array.fromAsync(await io.readDir("tree/listed"))).map(({ name }) => name), ["c"]);
      for (const name of ["shut", "listed"]) {
        await rejectsWith(io.copy("tree/" + name, name), "EACCES");
        await rejectsWith(io.remove("tree/" + name, { recursive: true }), "EACCES");
      }
      await assert.rejects(cp("tree", "copy", { recursive: true }), { code: "EACCES" });
      // As with rm -r, one that is empty goes although it cannot be listed.
      await io.remove("tree/empty", { recursive: true });
      assert.deepEqual(fs.readdirSync("tree").sort(), ["listed", "open", "shut"]);
      assert.deepEqual(descriptorTargets().filter((path) => path.includes("/tree")), []);
    } finally {
      // This lets a user who is not root remove the test's folder.
      const { execFileSync } = process.getBuiltinModule("node:child_process");
      execFileSync("sh", ["-c", "chmod -fR a+rwx * || true"]);
    }`,
    asRoot,
  ), { ...needsRoot, ...slow });
