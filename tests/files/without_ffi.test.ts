import { assertEquals } from "@std/assert";
import { linkSync, mkdirSync, readdirSync } from "node:fs";
import { text } from "../support/data.ts";
import { test } from "../support/harness.ts";
import { denoOnly } from "../support/platform.ts";
import { repeatWithoutFfi } from "../support/without_ffi.ts";

repeatWithoutFfi(
  ...["read_file", "write_file", "copy_file", "many_calls"].map((name) => `files/${name}.test.ts`),
);

for (const ffi of [[], ["--allow-ffi"]]) {
  test(`whole-file calls keep to Deno's permissions ${ffi[0] ?? "without FFI"}`, async (t) => {
    for (const name of ["open", "closed"]) mkdirSync(t.path(name));
    for (const name of ["open/file", "closed/file", "closed/single"]) t.create("precious", name);
    const allowed = [t.path("open"), t.path("closed/single")];
    await t.run(
      `
      const refused = (promise) => assert.rejects(promise, Deno.errors.NotCapable);
      await refused(io.readFile("closed/file"));
      for (const atomic of [false, true]) {
        await refused(io.writeFile("closed/file", "", { atomic }));
        await refused(io.copyFile("closed/file", "open/file", { atomic }));
        await refused(io.copyFile("open/file", "closed/new", { atomic }));
        await io.writeFile("open/new", "allowed", { atomic });
        await io.copyFile("open/new", "open/copy", { atomic });
      }
      // The temporary file would be outside what was granted.
      await refused(io.writeFile("closed/single", "", { atomic: true }));
      assert.equal(text(await io.readFile("open/copy")), "allowed");
    `,
      { denoFlags: [`--allow-read=${allowed}`, `--allow-write=${allowed}`, ...ffi] },
    );
    assertEquals(readdirSync(t.path("closed")).sort(), ["file", "single"]);
    for (const name of ["open/file", "closed/file", "closed/single"]) {
      assertEquals(text(t.content(name)), "precious");
    }
  }, denoOnly);

  test(
    `copyFile needs no read permission on its destination ${ffi[0] ?? "without FFI"}`,
    async (t) => {
      for (const name of ["from", "to"]) mkdirSync(t.path(name));
      linkSync(t.create("Bacon", "from/file"), t.path("to/itself"));
      t.create("12345", "to/equal");
      t.create("much longer", "to/longer");
      await t.run(
        `
      for (const name of ["new", "equal", "longer"]) await io.copyFile("from/file", "to/" + name);
      const ontoItself = io.copyFile("from/file", "to/itself");
      await (${ffi.length > 0} ? rejectsWith(ontoItself, "EINVAL") : ontoItself);
    `,
        { denoFlags: ["--allow-read=from", "--allow-write=to", ...ffi] },
      );
      for (const name of ["new", "equal", "longer", "itself"]) {
        assertEquals(text(t.content(`to/${name}`)), "Bacon");
      }
    },
    denoOnly,
  );
}
