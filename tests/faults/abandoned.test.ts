// Handles and engines that nobody closes: dropped, or left behind by a Worker.
import { prelude } from "../support/child.ts";
import { eachBackend } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { linuxOnly } from "../support/platform.ts";
import { needsFuse, withFuse } from "./mounts.ts";
import { HELPERS } from "./script.ts";

const COUNTING = `${HELPERS}
  const count = (pattern) => descriptorTargets().filter((target) => pattern.test(target)).length;
  const mapped = (pattern) => fs.readFileSync("/proc/self/maps", "utf8").match(pattern)?.length ?? 0;
  const collected = (condition) => until(() => collectGarbage().then(condition));
  // A collector that scans the stack may take a stale word for a reference to the last few.
  const FEW = 3;`;

eachBackend("handles that are dropped give their descriptors back", ({ run, create }) => {
  create("Bacon");
  return run(`${COUNTING}
    const pipes = count(/^pipe:/);
    await (async () => {
      for (let round = 0; round < 50; round++) {
        assert.equal(await readText(await io.open("file", { engine })), "Bacon");
        io.openSync("file", { engine });
        io.pipe({ engine });
      }
    })();
    await collected(() => count(/file$/) <= FEW && count(/^pipe:/) <= pipes + FEW);`);
}, linuxOnly);

eachBackend(
  "engines that are dropped give back their handles, rings and contexts",
  (t) =>
    t.run(`${COUNTING}
    const held = () => count(/io_uring|eventfd|eventpoll|file$/) + mapped(/io_uring|\\[aio\\]/g);
    const use = async () => {
      const own = new io.Engine({ backend: engine.backend });
      const file = await io.open("file", { write: true, create: true, engine: own });
      await file.write(pattern(MiB));
      await file.sync();
    };
    const before = held();
    for (let round = 0; round < 8; round++) await use();
    await collected(() => held() <= before + 8);`),
  linuxOnly,
);

eachBackend(
  "a dropped handle and engine stay open under a pending read",
  ({ run }) =>
    run(`${COUNTING}
    import { mkfifo } from ${JSON.stringify(new URL("../support/os.ts", import.meta.url))};
    const peer = fs.openSync(mkfifo("fifo"), "r+");
    let gone = 0;
    const registry = new FinalizationRegistry(() => gone++);
    const reads = Array.from({ length: 8 }, () => {
      const handle = io.openSync("fifo", { engine: new io.Engine({ backend: engine.backend }) });
      registry.register(handle.engine, null);
      return handle.read(new Uint8Array(1));
    });
    await collected(() => gone >= 8 - FEW);
    await assertPending(Promise.race(reads));
    assert.equal(count(/fifo$/), 9);
    fs.writeSync(peer, "x".repeat(8));
    assert.deepEqual(await Promise.all(reads), Array(8).fill(1));
    await collected(() => count(/fifo$/) <= 1 + FEW);`),
  linuxOnly,
);

eachBackend("a dropped handle stays open until its writes have landed", (t) =>
  t.run(
    `${COUNTING}
    let gone = 0;
    const registry = new FinalizationRegistry(() => gone++);
    const writes = Array.from({ length: 8 }, (_, index) => {
      const handle = io.openSync("fuse/gated", { write: true, engine });
      registry.register(handle, null);
      return [0, 1].map((half) => handle.writeAt(pattern(50, index * 100 + half * 50), index * 100 + half * 50));
    });
    await collected(() => gone >= 8 - FEW);
    assert.equal(count(/gated$/), 8);
    fs.writeFileSync("store/gate", "");
    await Promise.all(writes.flat());
    assertBytes(fs.readFileSync("store/gated"), pattern(800));
    await collected(() => count(/gated$/) <= FEW);`,
    withFuse(t, { gated: "" }),
  ), { ...needsFuse, ...quickOnBun });

/** Starts worker.mjs, and terminates it and waits for its thread to end. */
const WORKERS = `${COUNTING}
  import { once } from "node:events";
  import { Worker } from "node:worker_threads";
  async function start(workerData) {
    const worker = new Worker("./worker.mjs", { workerData });
    const [thread] = await once(worker, "message");
    return { worker, thread };
  }
  async function terminate({ worker, thread }) {
    await worker.terminate();
    await until(() => !fs.existsSync("/proc/self/task/" + thread));
  }`;

const workerScript = (backend: string, body: string) =>
  `${prelude(backend)} ${HELPERS}
  import { parentPort, workerData } from "node:worker_threads";
  ${body}
  parentPort.on("message", () => {});
  parentPort.postMessage(c("gettid"));`;

eachBackend("what a terminated Worker held is released when another starts", (t) => {
  t.create("Bacon");
  t.create(
    workerScript(
      t.backend,
      `
      globalThis.file = await io.open("file", { read: true, write: true, engine });
      await file.lock({ timeout: 0 });
      assert.equal(await readText(file), "Bacon");
      globalThis.ends = io.pipe({ engine });
      await assertPending(ends.reader.read(new Uint8Array(8)));`,
    ),
    "worker.mjs",
  );
  return t.run(`${WORKERS}
    globalThis.kept = engine;
    const held = () => ({
      files: count(/file$/), rings: count(/io_uring/), maps: mapped(/io_uring|\\[aio\\]|ledger/g),
    });
    await terminate(await start());
    const first = held();
    const all = descriptorTargets().length;
    // Each takes the lock that the one before it held.
    for (let round = 0; round < 5; round++) await terminate(await start());
    assert.deepEqual(held(), first);
    await until(() => descriptorTargets().length < all + 5);`);
}, linuxOnly);

eachBackend("a Worker that starts takes nothing from one that lives", (t) => {
  t.create("Bacon");
  t.create(
    workerScript(
      t.backend,
      `
      const file = await io.open("file", { engine });
      parentPort.once("message", async () => parentPort.postMessage(await readText(file)));`,
    ),
    "worker.mjs",
  );
  return t.run(`${WORKERS}
    const [first, second] = [await start(), await start()];
    await terminate(second);
    const third = await start();
    assert.equal(count(/file$/), 2);
    for (const each of [first, third]) {
      each.worker.postMessage(0);
      assert.deepEqual(await once(each.worker, "message"), ["Bacon"]);
      await terminate(each);
    }`);
}, { ...linuxOnly, ...quickOnBun });

eachBackend("a write that outlives its Worker lands whole, in its own file", (t) => {
  t.create(
    workerScript(
      t.backend,
      `
      if (workerData) {
        globalThis.file = await io.open("fuse/gated", { write: true, engine });
        file.writeAt(pattern(1000), 0);
        await until(() => fuseLog().length > 0);
      }`,
    ),
    "worker.mjs",
  );
  return t.run(
    `${WORKERS}
    const writer = await start(true);
    const ended = terminate(writer);
    // A runtime may keep the thread until its pool's job is over.
    await Promise.race([ended, sleep(300)]);
    const next = await start(false);
    assert.equal(count(/gated$/), 1);
    fs.writeFileSync("store/gate", "");
    await until(() => fs.statSync("store/gated").size === 1000);
    assertBytes(fs.readFileSync("store/gated"), pattern(1000));
    await Promise.all([ended, terminate(next)]);`,
    withFuse(t, { gated: "" }),
  );
}, { ...needsFuse, ...quickOnBun });
