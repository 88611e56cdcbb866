// Declares a test for the functions of mod.ts and again for the same methods of a Sandbox.
import * as io from "../../mod.ts";
import { type BackendScratch, eachBackend, type TestOptions } from "../support/harness.ts";
import { hostIn, type Names } from "./host.ts";

export function eachWay(
  name: string,
  body: (names: Names, scratch: BackendScratch, confined: boolean) => Promise<void>,
  options: TestOptions = {},
): void {
  eachBackend(name, (t) => body(hostIn(t.dir, t.engine), t, false), options);
  eachBackend(`${name}, in a Sandbox`, async (t) => {
    await body(await io.Sandbox.open(t.dir, { write: true, engine: t.engine }), t, true);
  }, options);
}

export async function pathsOf(entries: AsyncIterable<io.WalkEntry>): Promise<string[]> {
  return (await Array.fromAsync(entries, ({ path }) => path)).sort();
}
