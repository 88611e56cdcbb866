// What a program and its other wrappers can see of the register entry.
import { assertEquals } from "@std/assert";
import { mkdirSync } from "node:fs";
import process from "node:process";
import { specifier } from "../support/child.ts";
import { command, root } from "../support/command.ts";
import { test } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { isBun, isDeno, isNode, onlyIf, runWords } from "../support/platform.ts";
import { answersHere, preloading, runRegistered } from "./preload.ts";

test("each call is answered without a thread, through named imports too", async (t) => {
  t.create("Bacon");
  t.create(
    `import assert from "node:assert/strict";
    import * as fs from "node:fs";
    import * as promises from "node:fs/promises";
    import { promisify } from "node:util";
    import { isAnsweredAtOnce } from ${specifier("../register/turns.mjs")};
    fs.symlinkSync("file", "link");
    for (const name of ["stat", "lstat", "access", "readFile", "readlink", "realpath"]) {
      for (const call of [promises[name], promisify(fs[name])]) {
        for (const path of ["link", "missing", new URL("link", import.meta.url)]) {
          if (name === "realpath" && path === "missing") continue;
          assert.ok(await isAnsweredAtOnce(() => call(path)), name + " " + path);
        }
      }
    }
    const [open, read, fstat, close] = [fs.open, fs.read, fs.fstat, fs.close].map(promisify);
    const buffer = new Uint8Array(9), fds = [], handle = await promises.open("file");
    assert.ok(await isAnsweredAtOnce(async () => fds.push(await open("file", "r"))));
    assert.ok(await isAnsweredAtOnce(() => read(fds.at(-1), buffer, 0, 5, 0)));
    assert.ok(await isAnsweredAtOnce(() => fstat(fds.at(-1))));
    assert.deepEqual(await read(fds.at(-1), buffer, 0, 9, null), { bytesRead: 5, buffer });
    assert.ok(await isAnsweredAtOnce(async () => close(await open("file"))));
    assert.ok(await isAnsweredAtOnce(() => handle.read(buffer, 0, 5, 0)));
    await handle.close();
    console.log("done");`,
    "main.mjs",
  );
  assertEquals(
    await command([...runWords(), ...preloading(), "main.mjs"], { cwd: t.dir }),
    "done\n",
  );
}, answersHere);

test(
  "an answer comes after the caller's ticks and microtasks, in its context",
  (t) =>
    runRegistered(
      t,
      `const storage = new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)();
    const forms = [(done) => fs.stat("file", done), (done) => promises.stat("file").then(done)];
    // There are enough rounds to use up the time budget.
    for (let round = 0; round < 600; round++) {
      const log = [];
      await new Promise((resolve) => [setImmediate, queueMicrotask, process.nextTick][round % 3](() =>
        storage.run(round, () => {
          forms[round % 2](() => resolve(log.push(storage.getStore())));
          process.nextTick(() => process.nextTick(() => log.push("early")));
          Promise.resolve().then().then().then(() => log.push("early"));
        })
      ));
      assert.deepEqual(log, ["early", "early", round]);
    }
    const thrown = new Promise((resolve) =>
      process.once("uncaughtException", (...args) => resolve(args))
    );
    fs.stat("file", () => { throw new Error("mine"); });
    const [error, origin] = await thrown;
    assert.deepEqual([error.message, origin], ["mine", "uncaughtException"]);`,
    ),
  answersHere,
);

test("timers and sockets get their turn in an endless loop of answers", (t) =>
  runRegistered(
    t,
    `const net = process.getBuiltinModule("node:net");
    const viaCallback = promisify(fs.readFile);
    for (const call of [promises.stat, viaCallback]) {
      let fired = false, connected = false;
      const server = net.createServer((socket) => (connected = true, socket.destroy()));
      server.listen(0, "127.0.0.1", () => net.connect(server.address().port, "127.0.0.1").resume());
      setTimeout(() => fired = true, 20);
      while (!fired || !connected) await call("file");
      server.close();
    }`,
  ), { ...answersHere, ...quickOnBun });

test("the event loop turns after a read that reaches the end of a file", (t) =>
  runRegistered(
    t,
    `const fd = await promisify(fs.open)("file", "r");
    for (let round = 0; round < 20; round++) {
      await new Promise((resolve) => setImmediate(resolve));
      let turned = false;
      setImmediate(() => turned = true);
      await promisify(fs.read)(fd, new Uint8Array(9), 0, 9, 0);
      assert.ok(turned);
    }`,
  ), { ...answersHere, ...quickOnBun });

test("faked timers hold up no answer", (t) =>
  runRegistered(
    t,
    `const { nextTick } = process;
    process.nextTick = globalThis.setImmediate = globalThis.setTimeout = () => {};
    for (let i = 0; i < 2000; i++) assert.equal((await promises.stat("file")).size, 5);
    process.nextTick = nextTick;`,
  ), { ...answersHere, ...quickOnBun });

test("a FIFO is left to the runtime, so that its writer meets one reader", (t) =>
  runRegistered(
    t,
    `process.getBuiltinModule("node:child_process").execFileSync("mkfifo", ["fifo"]);
    const reading = promisify(fs.readFile)("fifo", "utf8");
    await promises.writeFile("fifo", "Foobar");
    assert.equal(await reading, "Foobar");`,
  ), { ...answersHere, ...quickOnBun });

test("a virtual file system that was there first keeps every call", (t) =>
  runRegistered(
    t,
    `assert.throws(() => fs.statSync("virtual"));
    assert.equal(await promises.readFile("virtual"), "served");
    assert.equal(await promises.readFile("file"), "served");`,
    { before: `promises.readFile = async function readFile(path) { return "served"; };` },
  ));

test("a wrapper that comes later sees the program's calls and no others", (t) =>
  runRegistered(
    t,
    `const seen = [];
    for (const name of Object.keys(fs).filter((name) => /^(open|read|close|f?stat)/.test(name))) {
      const inner = fs[name];
      fs[name] = (...args) => (seen.push(name), inner(...args));
    }
    assert.ok(await isAnsweredAtOnce(() => promisify(fs.readFile)("file")));
    assert.deepEqual([...new Set(seen)], ["readFile"]);`,
  ), { ...answersHere, ...quickOnBun });

test(
  "Node's own virtual file system works",
  (t) =>
    runRegistered(
      t,
      `const volume = process.getBuiltinModule("node:vfs").create();
    volume.writeFileSync("/file", "virtual");
    const mounted = volume.mount(process.cwd());
    const path = (typeof mounted === "string" ? mounted : volume.mountPoint) + "/file";
    assert.equal((await promises.stat(path)).size, 7);
    assert.equal(await promises.readFile(path, "utf8"), "virtual");
    const fd = await promisify(fs.open)(path, "r");
    assert.equal((await promisify(fs.read)(fd, new Uint8Array(9), 0, 9, 0)).bytesRead, 7);
    await promisify(fs.close)(fd);`,
      { nodeFlags: ["--experimental-vfs"] },
    ),
  onlyIf(isNode && process.allowedNodeEnvironmentFlags.has("--experimental-vfs"), "needs node:vfs"),
);

test("permission flags hold for files that are cached", async (t) => {
  mkdirSync(t.path("allowed"));
  t.create("Foobar", "allowed/file");
  const readable = [root, t.path("allowed"), t.path("script_0.mjs")];
  await runRegistered(
    t,
    `assert.ok(await isAnsweredAtOnce(() => promises.readFile("allowed/file")));
    assert.equal(await promises.readFile("allowed/file", "utf8"), "Foobar");
    const failure = (call, path) =>
      (async () => call(path))().then(() => assert.fail(path), (error) => error.message);
    for (const name of ["stat", "lstat", "access", "readFile", "readlink", "realpath", "open"]) {
      for (const path of ["file", "missing"]) {
        const expected = await failure(promisify(plain[name]), path);
        assert.equal(await failure(promisify(fs[name]), path), expected);
      }
    }
    await assert.rejects(promises.readFile("file"), /read access|restricted/);
    await assert.rejects(promises.stat("missing"), /read access|restricted/);`,
    {
      before: "const plain = { ...fs };",
      denoFlags: ["--allow-ffi", "--allow-env", `--allow-read=${readable}`],
      nodeFlags: [
        "--permission",
        "--allow-ffi",
        ...readable.map((path) => `--allow-fs-read=${path}`),
      ],
    },
  );
}, { ...answersHere, ...onlyIf(!isBun, "Bun has no permission flags") });

test("without FFI every call goes to the runtime", (t) =>
  runRegistered(
    t,
    `// On a busy machine Deno's threads can answer at once too. Its fs.statSync calls this function.
    let blocked = false;
    if (${isDeno}) Deno.statSync = () => blocked = true;
    else blocked = await isAnsweredAtOnce(() => promises.stat("file"));
    assert.equal((await promises.stat("file")).size, 5);
    assert.equal(blocked, false);
    assert.equal(await promises.readFile("file", "utf8"), "Bacon");`,
    { denoFlags: ["--allow-read"], nodeFlags: ["--permission", "--allow-fs-read=*"] },
  ), onlyIf(isDeno || isNode, "Bun always has FFI"));
