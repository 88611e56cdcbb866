// Runs whole test files a second time, in a Deno that has no FFI permission.
import { assertMatch } from "@std/assert";
import process from "node:process";
import { command } from "./command.ts";
import { test } from "./harness.ts";
import { denoOnly, isBun, isDeno, onlyIf } from "./platform.ts";

export const hasFfi = isDeno
  ? Deno.permissions.querySync({ name: "ffi" }).state === "granted"
  : isBun || process.versions.node >= "26";
export const needsFfi = onlyIf(hasFfi, "needs FFI");

/** For a child script, so that it has FFI only if this process does. */
export const denoFlags = hasFfi ? ["-A"] : ["--allow-read", "--allow-write"];

/** `files` are relative to tests/. Only the first is in the quick part. */
export function repeatWithoutFfi(...files: string[]): void {
  const flags = [
    ...["read", "write", "env", "sys", "run"].map((name) => `--allow-${name}`),
    "--no-check",
    "--v8-flags=--expose-gc",
    "--import-map=tests/support/std/import_map.json",
  ];
  for (const file of files) {
    test(`${file} passes without FFI`, async () => {
      const env = { OVERLAPPED_BACKEND: "threads", OVERLAPPED_PART: "all" };
      const output = await command([process.execPath, "test", ...flags, `tests/${file}`], { env });
      assertMatch(output, /ok \| [1-9]\d* passed/);
    }, { limit: 120_000, ...denoOnly, slow: file !== files[0] });
  }
}
