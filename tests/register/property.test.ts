import { assert, assertEquals } from "@std/assert";
import { fileURLToPath } from "node:url";
import { command } from "../support/command.ts";
import { test } from "../support/harness.ts";
import { scale, scaled } from "../support/parts.ts";
import { runWords } from "../support/platform.ts";
import { answersHere, preloading } from "./preload.ts";

const PROGRAM = fileURLToPath(new URL("random_calls.mjs", import.meta.url));

test("random calls give the same with and without register, in both forms", async (t) => {
  const count = scale(500, 2000);
  for (let seed = 1; seed <= scale(1, 3); seed++) {
    const run = async (flags: string[]) => {
      const words = [...runWords(), ...flags, PROGRAM, `${seed}`, `${count}`];
      const lines = (await command(words, { cwd: t.dir })).trimEnd().split("\n");
      return { early: Number(lines.pop()), lines };
    };
    const [plain, registered] = [await run([]), await run(preloading())];
    plain.lines.forEach((line, i) => assertEquals(registered.lines[i], line, `seed ${seed}`));
    assertEquals(registered.lines.length, plain.lines.length);
    assert(registered.early > count / 3, `only ${registered.early} were answered at once`);
  }
}, { limit: 180_000, ...answersHere, ...scaled });
