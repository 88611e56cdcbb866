import { assertEquals } from "@std/assert";
import { fromFileUrl } from "@std/path";
import process from "node:process";
import { specifier } from "../support/child.ts";
import { command } from "../support/command.ts";
import { test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { isDeno, onlyIf, runWords } from "../support/platform.ts";

const checked = { limit: 120_000, ...onlyIf(isDeno, "only Deno has a type checker") };

test("the library's bytes and streams fit the web APIs with no cast", async (t) => {
  const file = t.create(
    `import * as io from ${specifier("../../mod.ts")};
    new Response(await io.readFile("a"));
    new Blob([await (await io.Sandbox.open(".")).readFile("a")]);
    await crypto.subtle.digest("SHA-256", io.allocBuffer(8));
    await crypto.subtle.digest("SHA-256", new io.Engine().allocBuffer(8));
    using file = io.openSync("a");
    await file.readable.pipeThrough(new CompressionStream("gzip")).pipeTo(file.writable);
    const position = new io.PositionHandle(file);
    position.readable.pipeThrough(new DecompressionStream("gzip")).pipeThrough(new TextDecoderStream());
    for await (const chunk of file.readable) new Response(chunk);
    await io.writeFile("a", file.readable);
    await io.writeFile("a", await io.readTextFile("b"), { create: false, createNew: false });

    // What goes in may still be on any kind of buffer.
    const shared = new Uint8Array(new SharedArrayBuffer(8));
    await Promise.all([file.write(shared), io.writeFile("a", shared), file.writable.getWriter().write(shared)]);`,
    "user.ts",
  );
  assertEquals(await command([process.execPath, "check", "--no-config", file], { cwd: t.dir }), "");
}, { ...checked, ...slow });

const firstRelease = fromFileUrl(new URL("first_release.ts", import.meta.url));

test("a program written against the first release still passes the type checker", async () => {
  assertEquals(await command([process.execPath, "check", "--no-config", firstRelease]), "");
}, { ...checked, ...slow });

test("a program written against the first release still runs", async (t) => {
  const output = await command([...runWords(), firstRelease], { cwd: t.dir });
  assertEquals(output, "done\n");
});
