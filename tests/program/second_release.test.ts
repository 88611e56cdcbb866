import { assertEquals } from "@std/assert";
import { fromFileUrl } from "@std/path";
import process from "node:process";
import { command } from "../support/command.ts";
import { test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { isDeno, onlyIf, runWords } from "../support/platform.ts";
import { needsFfi } from "../support/without_ffi.ts";

const program = fromFileUrl(new URL("second_release.ts", import.meta.url));

test("a program written against the second release still passes the type checker", async () => {
  assertEquals(await command([process.execPath, "check", "--no-config", program]), "");
}, { ...slow, limit: 120_000, ...onlyIf(isDeno, "only Deno has a type checker") });

test("a program written against the second release still runs", async (t) => {
  assertEquals(await command([...runWords(), program], { cwd: t.dir }), "done\n");
}, needsFfi);
