// A test that fakes the timers or the clock must not stop the library, then or afterwards.
import { assertMatch } from "@std/assert";
import process from "node:process";
import { prelude } from "../support/child.ts";
import { command } from "../support/command.ts";
import { eachBackend, type Scratch, test } from "../support/harness.ts";
import { quickOnBun, slow } from "../support/parts.ts";
import { isBun, onlyIf } from "../support/platform.ts";
import { WORK } from "./workload.ts";

/** Modules that export `fake` and `restore`. */
const FAKES = {
  "timers that never fire": `
    const names = ["Timeout", "Interval", "Immediate"].flatMap((name) => ["set" + name, "clear" + name]);
    const real = Object.fromEntries(names.map((name) => [name, globalThis[name]]));
    export const fake = () => names.forEach((name) => globalThis[name] = () => 1);
    export const restore = () => Object.assign(globalThis, real);`,
  "a frozen clock": `
    const real = [performance.now, Date.now];
    export const fake = () => [performance.now, Date.now] = [() => 5, () => 5];
    export const restore = () => [performance.now, Date.now] = real;`,
  "the mock timers of node:test": `
    import { mock } from "node:test";
    export const fake = () => mock.timers.enable();
    export const restore = () => mock.timers.reset();`,
};

function runFaked(t: Scratch, fakes: string, beforeImport: boolean): Promise<void> {
  t.create(`${fakes} ${beforeImport ? "fake();" : ""}`, "fakes.mjs");
  return t.run(
    `import { fake, restore } from "./fakes.mjs";
    ${prelude(t.backend)} ${WORK}
    const chosen = ${t.backend ? "engine" : "undefined"};
    ${beforeImport ? "" : "fake();"}
    await work(chosen);
    restore();
    await work(chosen);`,
    { bare: true, limit: 20_000 },
  );
}

eachBackend(
  "calls and their timeouts work while the timers are faked, and after they are restored",
  (t) => runFaked(t, FAKES["timers that never fire"], false),
);

for (const [name, fakes] of Object.entries(FAKES)) {
  for (const when of ["before", "after"]) {
    test(
      `calls and their timeouts work with ${name}, set up ${when} the import`,
      (t) => runFaked(t, fakes, when === "before"),
      when === "before" ? quickOnBun : slow,
    );
  }
}

test("calls and their timeouts work under jest.useFakeTimers", async (t) => {
  const file = t.create(
    `${prelude()} ${WORK}
    import { jest, test } from "bun:test";
    test("faked", async () => {
      jest.useFakeTimers();
      await work();
      jest.useRealTimers();
      await work();
      console.log("[end]");
    }, 15_000);`,
    "faked.test.mjs",
  );
  assertMatch(
    await command([process.execPath, "test", file], { cwd: t.dir, limit: 20_000 }),
    /\[end\]/,
  );
}, onlyIf(isBun, "it is Bun's"));
