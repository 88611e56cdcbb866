import { eachBackend } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { posixOnly } from "../support/platform.ts";
import { denoFlags, needsFfi } from "../support/without_ffi.ts";

const limited = { denoFlags, descriptors: 128 };

const helpers = `
  const times = (count, call) => Promise.all(Array.from({ length: count }, (_, i) => call(i)));
  async function exercise(count) {
    const atomic = (i) => i % 20 === 0;
    await times(count, (i) => io.writeFile("a" + i, "data " + i, { atomic: atomic(i), engine }));
    await times(count, (i) => io.copyFile("a" + i, "b" + i, { atomic: atomic(i), engine }));
    await times(count, async (i) => assert.equal(text(await io.readFile("b" + i, { engine })), "data " + i));
  }
  /** Opens descriptors until none is left. */
  function hoard() {
    const held = [];
    for (;;) {
      try {
        held.push(fs.openSync("a0"));
      } catch (error) {
        assert.equal(error.code, "EMFILE");
        return held;
      }
    }
  }
`;

eachBackend(
  "thousands of whole-file calls at once fit under a low descriptor limit",
  (t) =>
    t.run(
      `${helpers} 
    await exercise(500);
    const calls = [
      (name) => io.readFile(name, { engine }),
      (name) => io.writeFile(name + "+", "x", { append: true, engine }),
      (name) => io.copyFile(name, name + "-copy", { engine }),
    ];
    await times(3000, (i) => calls[i % 3]("a" + i % 500));
    for (let i = 0; i < 500; i++) assert.equal(fs.readFileSync("a" + i + "+", "utf8"), "xx");
  `,
      limited,
    ),
  { ...posixOnly, ...quickOnBun },
);

eachBackend(
  "they leave descriptors for the rest of the program",
  (t) =>
    t.run(
      `${helpers}
    await exercise(20);
    let reports = 0;
    function onProgress() {
      const held = Array.from({ length: 16 }, () => fs.openSync("a0"));
      held.forEach((descriptor) => fs.closeSync(descriptor));
      reports++;
    }
    await times(300, (i) => io.copyFile("a" + i % 20, "c" + i, { onProgress, engine }));
    assert.ok(reports >= 300);
  `,
      limited,
    ),
  { ...posixOnly, ...needsFfi, ...quickOnBun },
);

eachBackend(
  "with a few descriptors to spare all calls succeed, and with none they fail",
  (t) =>
    t.run(
      `${helpers}
    // Deno panics if it has no descriptors for its own modules, which it loads at first use.
    await exercise(20);
    await rejectsWith(io.readFile("absent", { engine }), "ENOENT");
    // A Worker that is still starting would free descriptors later.
    await sleep(1500);
    const held = hoard();
    try {
      await times(100, () => rejectsWith(io.readFile("a0", { engine }), "EMFILE"));
      // An atomic copy needs four. Bun duplicates the engine's eventfd for each sleep, and closes the
      // duplicate later, on another thread.
      held.splice(0, "Bun" in globalThis ? 10 : 4).forEach((descriptor) => fs.closeSync(descriptor));
      await exercise(100);
      const ontoItself = (i) => io.copyFile("a" + i, "a" + i, { atomic: true, engine });
      await times(100, (i) => rejectsWith(ontoItself(i), "EINVAL"));
    } finally {
      // Deno needs descriptors to report a failure.
      held.forEach((descriptor) => fs.closeSync(descriptor));
    }
    assert.deepEqual(fs.readdirSync(".").filter((name) => name.endsWith(".tmp")), []);
  `,
      limited,
    ),
  { ...posixOnly, ...quickOnBun },
);

eachBackend("calls that are aborted while they wait their turn give it up", (t) =>
  t.run(
    `${helpers}
    fs.writeFileSync("file", "precious");
    const controller = new AbortController();
    const { signal } = controller;
    const reads = times(1000, () => rejectsWith(io.readFile("file", { signal, engine }), "ECANCELED"));
    // A small read takes no turn, so these keep the write waiting.
    const copies = times(100, (i) => rejectsWith(io.copyFile("file", "c" + i, { signal, engine }), "ECANCELED"));
    const write = rejectsWith(io.writeFile("file", "", { signal, engine }), "ECANCELED");
    controller.abort();
    await Promise.all([reads, copies, write]);
    await exercise(100);
    assert.equal(fs.readFileSync("file", "utf8"), "precious");
  `,
    { denoFlags },
  ));
