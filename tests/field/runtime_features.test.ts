// What the library needs of a runtime may be shut off by the program, or change with a release.
import { prelude } from "../support/child.ts";
import { type Scratch, test } from "../support/harness.ts";
import { isBun, isDeno, isLinux, isNode, linuxOnly, onlyIf } from "../support/platform.ts";
import { TOUR } from "./script_imports.ts";

/** Runs `change` before the library is loaded. */
function runAfter(t: Scratch, change: string, source: string): Promise<void> {
  t.create(`import process from "node:process";\n${change}`, "change.mjs");
  return t.run(`import "./change.mjs"; ${prelude()} ${TOUR} ${source}`, { bare: true });
}

/** Each call must settle. An uncaught error or a call left pending ends the child with a failure. */
const EACH_SETTLES = `
  const outcomes = await Promise.allSettled([
    io.writeFile("other", pattern(MiB), { atomic: true }),
    io.readFile("file", { timeout: 5000 }),
    io.copyFile("file", "copy"),
    io.open("file").then(async (file) => (await file.stat(), file.close())),
    (async () => await io.pipe().reader.read(new Uint8Array(1), { timeout: 50 }))()
      .catch((error) => assertCode(error, "ETIMEDOUT")),
  ]);`;

test("calls work after process.getBuiltinModule is made to throw", (t) =>
  t.run(`
    fs.writeFileSync("file", pattern(MiB));
    // Deno makes its process object late, so the library takes the function at its first need.
    if (${isDeno}) await io.readFile(new URL("file", import.meta.url));
    process.getBuiltinModule = () => assert.fail("shut off");
    ${EACH_SETTLES}
    assert.deepEqual(outcomes.filter(({ status }) => status !== "fulfilled"), []);`));

const SHUT_OFF = {
  "process.getBuiltinModule": ["process", "getBuiltinModule"],
  "process.env and emitWarning": ["process", "env", "emitWarning"],
  "the timers": ["globalThis", "setTimeout", "setImmediate", "performance", "MessageChannel"],
  "shared memory": ["globalThis", "Atomics", "SharedArrayBuffer"],
  "eval and weak references": ["globalThis", "eval", "Function", "WeakRef", "FinalizationRegistry"],
};

for (const [what, [owner, ...names]] of Object.entries(SHUT_OFF)) {
  test(`calls work or reject with ${what} shut off, and work again afterwards`, (t) =>
    t.run(`
      fs.writeFileSync("file", pattern(MiB));
      const [owner, names] = [${owner}, ${JSON.stringify(names)}];
      const before = names.map((name) => owner[name]);
      const refuse = () => { throw new Error("shut off"); };
      const blocked = new Proxy(function () {}, { get: refuse, apply: refuse, construct: refuse });
      const set = (name, value, writable) =>
        Object.defineProperty(owner, name, { value, writable, configurable: true });
      for (const name of names) set(name, blocked, false);
      ${EACH_SETTLES}
      for (const [index, name] of names.entries()) set(name, before[index], true);
      assertBytes(await io.readFile("file"), pattern(MiB));`));
}

const WITH_BROKEN_FFI = isDeno
  ? `const { dlopen } = Deno;
    Deno.dlopen = (path, symbols) => broken(dlopen(path, symbols), "symbols");`
  : `const ffi = process.getBuiltinModule("${isBun ? "bun" : "node"}:ffi");
    const real = process.getBuiltinModule;
    const dlopen = (...args) => broken(ffi.dlopen(...args), "${isBun ? "symbols" : "functions"}");
    process.getBuiltinModule = (name) => /:ffi$/.test(name) ? { ...ffi, dlopen } : real(name);`;

test("where FFI binds and cannot call, the probe says so and files work without it", (t) =>
  runAfter(
    t,
    `const refuse = () => { throw new TypeError("changed in this release"); };
    const broken = (library, key) => ({
      close() {},
      [key]: Object.fromEntries(Object.keys(library[key]).map((name) => [name, refuse])),
    });
    ${WITH_BROKEN_FFI}`,
    `const { selected, backends } = io.probe();
    assert.equal(selected, "threads");
    assert.ok(backends.some(({ reason }) => /trial.*changed in this release/.test(reason)));
    assert.match(throwsWith(() => io.pipe(), "ENOTSUP").message, /changed in this release/);
    await io.writeFile("file", "Bacon", { timeout: 5000 });
    assert.equal(text(await io.readFile("file")), "Bacon");`,
  ));

const WATCH_ENDS = (ending: string) =>
  isBun
    ? `Bun.file = ((file) => (fd) => typeof fd !== "number" ? file(fd) : {
        stream: () => new ReadableStream({ start: (controller) => void (${ending}) }),
      })(Bun.file);`
    : `const net = process.getBuiltinModule("node:net");
      net.Socket = class extends net.Socket {
        resume() {
          this._handle?.readStop();
          const controller = { close: () => this.destroy(), error: (error) => this.destroy(error) };
          ${ending};
        }
      };`;

const onBun = onlyIf(isBun && isLinux, "it is about Bun on Linux");
const onNode = onlyIf(isNode && isLinux, "it is about Node on Linux");
const onDeno = onlyIf(isDeno && isLinux, "it is about Deno on Linux");
const withWatch = { ...linuxOnly, ...onlyIf(!isDeno, "on Deno a thread always waits") };

const ENDINGS = {
  ends: "setTimeout(() => controller.close(), 5)",
  fails: "controller.error(new Error())",
  "hears nothing": "null",
};

for (const [name, ending] of Object.entries(ENDINGS)) {
  test(
    `a pending read is woken by a thread where the watch of the eventfd ${name}`,
    (t) =>
      runAfter(
        t,
        WATCH_ENDS(ending),
        `const { reader, writer } = io.pipe();
      for (const word of ["first", "second"]) {
        const read = readText(reader);
        await assertPending(read);
        // A write through the library would wake the engine by itself.
        fs.writeSync(Number(writer.native), word);
        assert.equal(await read, word);
      }`,
      ),
    withWatch,
  );
}

const CHANGES: [name: string, change: string, options: { skip?: string }][] = [
  ["Atomics.waitAsync is missing", "delete Atomics.waitAsync;", onBun],
  [
    "setImmediate is faked and ShadowRealm is missing",
    "globalThis.setImmediate = () => {}; delete globalThis.ShadowRealm;",
    onBun,
  ],
  [
    "scheduler.yield is missing",
    `process.getBuiltinModule("node:timers/promises").scheduler.yield = undefined;`,
    onNode,
  ],
  [
    "Deno's internal timers are missing",
    `Object.defineProperty(Deno, "internal", { value: Symbol() });`,
    onDeno,
  ],
  [
    "the functions of a closed library throw",
    `const { dlopen } = Deno;
    Deno.dlopen = (...args) => {
      const symbols = { ...dlopen(...args).symbols };
      const close = () => {
        for (const name in symbols) symbols[name] = () => { throw new Error("closed"); };
      };
      return { symbols, close };
    };`,
    onDeno,
  ],
];

for (const [name, change, options] of CHANGES) {
  test(
    `calls still work where ${name}`,
    (t) => runAfter(t, change, "await tourStreams(); await tourStreams();"),
    options,
  );
}
