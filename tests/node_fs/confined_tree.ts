import { confine, type ConfinedFs } from "../../fs.ts";
import { Sandbox } from "../../mod.ts";
import { plant } from "../sandbox/tree.ts";
import { type Scratch, test, type TestOptions } from "../support/harness.ts";

export const TREE = { a: "A", "d/b": "B", "d/e/c": "C" };

/** A test that gets `confine` of a writable folder, which holds `TREE`. */
export function confined(
  name: string,
  body: (fs: ConfinedFs, t: Scratch) => void | Promise<void>,
  options: TestOptions = {},
): void {
  test(name, async (t) => {
    plant(t.dir, TREE);
    await using sandbox = await Sandbox.open(t.dir, { write: true });
    await body(confine(sandbox), t);
  }, options);
}
