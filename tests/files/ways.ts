// Declares a test of the whole-file calls twice: by path, and through a Sandbox.
import * as io from "../../mod.ts";
import { type BackendScratch, eachBackend, type TestOptions } from "../support/harness.ts";

/** The calls that both have. Their paths are names in the test's folder. */
export type Calls = Pick<io.Sandbox, "open" | "readFile" | "readTextFile" | "writeFile">;

export function eachWay(
  name: string,
  body: (calls: Calls, t: BackendScratch) => Promise<void>,
  options?: TestOptions,
): void {
  eachBackend(name, (t) => {
    const { engine } = t;
    // Not joined, which would tidy the spelling.
    const at = (name: io.Path) => `${t.dir}/${name}`;
    return body({
      open: (name, options) => io.open(at(name), { ...options, engine }),
      readFile: (name, options) => io.readFile(at(name), { ...options, engine }),
      readTextFile: (name, options) => io.readTextFile(at(name), { ...options, engine }),
      writeFile: (name, data, options) => io.writeFile(at(name), data, { ...options, engine }),
    }, t);
  }, options);
  eachBackend(`${name}, through a Sandbox`, async (t) => {
    await using sandbox = await io.Sandbox.open(t.dir, { write: true, engine: t.engine });
    await body(sandbox, t);
  }, options);
}
