// Deno's API and the library make the same calls on the same tree, under the same flags.
import { assert, assertEquals } from "@std/assert";
import { mkdirSync, rmSync } from "node:fs";
import { plant, survey } from "../sandbox/tree.ts";
import { specifier, startScript } from "../support/child.ts";
import { describe, type Scratch, test } from "../support/harness.ts";
import { denoOnly, linuxOnly } from "../support/platform.ts";
import { TREE } from "./verdicts.ts";

interface Case {
  flags: string;
  /** Runs after the library has opened a file, and before the calls. */
  then?: string;
  /** The calls are made in a Worker with these permissions. */
  worker?: object;
  /** The case is in the quick part, with FFI. */
  quick?: boolean;
}

const revoke = (descriptor: object) =>
  `Deno.permissions.revokeSync(${JSON.stringify(descriptor)});`;
const ALL_BUT_FFI = "-R -W -N -E -S --allow-run --allow-import";

const CASES: Case[] = [
  // Given no permission flag at all, node:child_process would add -A.
  { flags: "--deny-net" },
  { flags: "--allow-read" },
  { flags: "--allow-write" },
  { flags: "--allow-read --allow-write" },
  { flags: "--allow-read --allow-env" },
  { flags: "--allow-read=allowed --allow-write=allowed" },
  { flags: "--allow-read=allowed --allow-write=other" },
  { flags: "--allow-read=allowed/file,/dev,/proc --allow-write=allowed/new" },
  { flags: "--allow-read=allowed/to-other --allow-write=other/to-allowed" },
  { flags: "--allow-read --allow-write --deny-read=allowed/secret" },
  { flags: "--allow-read=. --allow-write=. --deny-write=allowed/secret,other", quick: true },
  { flags: "--allow-read=allowed/secret --deny-read=allowed --allow-write --deny-write" },
  { flags: "--allow-read --allow-write --ignore-read=allowed/secret" },
  { flags: "--allow-read=other --allow-write --ignore-read" },
  { flags: ALL_BUT_FFI },
  { flags: `${ALL_BUT_FFI} --deny-read=other` },
  { flags: `${ALL_BUT_FFI} --ignore-read=other` },
  { flags: `${ALL_BUT_FFI} --deny-env=UNUSED` },
  { flags: `${ALL_BUT_FFI} --ignore-env=UNUSED` },
  { flags: ALL_BUT_FFI, then: revoke({ name: "write" }) },
  { flags: ALL_BUT_FFI, then: revoke({ name: "read", path: "other" }) },
  { flags: ALL_BUT_FFI, then: revoke({ name: "net" }) },
  {
    flags: "--allow-read=allowed,other --allow-write",
    then: revoke({ name: "read", path: "other" }),
  },
  { flags: ALL_BUT_FFI, worker: { read: ["allowed"], write: ["other"] } },
  { flags: ALL_BUT_FFI, worker: { read: true, write: false } },
];

function scriptFor({ then = "", worker }: Case, side: string, ffi: boolean): string {
  // Imports are static, so that they need no permission.
  const imports = `
    import * as io from ${specifier("../../mod.ts")};
    import { verdicts } from ${specifier("../runtime/verdicts.ts")};`;
  const calls = `
    if ((io.probe().backends.filter((each) => each.usable).length > 1) !== ${ffi}) {
      throw new Error("FFI must be in use if and only if it is allowed");
    }
    await io.readFile("allowed/file").catch(() => {});
    ${then}
    console.log(JSON.stringify(await verdicts("${side}")));`;
  if (!worker) return imports + calls;
  return `${imports}
    if ("WorkerGlobalScope" in globalThis) {
      ${calls}
      close();
    } else {
      const permissions = ${JSON.stringify({ ...worker, ffi })};
      new Worker(import.meta.url, { type: "module", deno: { permissions } });
    }`;
}

async function run(scratch: Scratch, each: Case, side: string, ffi: boolean) {
  const top = scratch.path("tree");
  mkdirSync(top);
  plant(top, TREE);
  const flags = each.flags.split(" ");
  const denoFlags = ["--unstable-worker-options", ...flags, ...ffi ? ["--allow-ffi"] : []];
  const output = await startScript(top, scriptFor(each, side, ffi), { denoFlags }).succeeded();
  const tree = Object.entries(survey(top)).filter(([name]) => !name.endsWith(".mjs"));
  rmSync(top, { recursive: true });
  return { log: JSON.parse(output) as string[], tree };
}

describe("the library's verdict is Deno's", () => {
  for (const each of CASES) {
    for (const ffi of [true, false]) {
      const title = [each.flags, ffi && "--allow-ffi", each.then, each.worker && "in a Worker with"]
        .concat(JSON.stringify(each.worker)).filter(Boolean).join(" ");
      test(title, async (scratch) => {
        const deno = await run(scratch, each, "deno", ffi);
        const library = await run(scratch, each, "library", ffi);
        assert(deno.log.length > 500);
        const differences = deno.log.flatMap((line, index) =>
          line === library.log[index] ? [] : [`Deno: ${line}, library: ${library.log[index]}`]
        );
        assert(differences.length === 0, differences.join("\n"));
        assertEquals(library.tree, deno.tree);
      }, { ...linuxOnly, ...denoOnly, slow: !(each.quick && ffi) });
    }
  }
});
