// Many calls that wait for what the OS can only be polled for.
import { mkfifo } from "../support/os.ts";
import { test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { linuxOnly, posixOnly } from "../support/platform.ts";
import { open } from "../../mod.ts";
import { assertPending } from "../support/io.ts";
import { needs } from "../faults/needs.ts";

const withDescriptors = (count: number) => ({
  needs: needs(`a limit of ${count} descriptors`, ["sh", "-c", `ulimit -n ${count}`]),
  descriptors: count,
});
const many = withDescriptors(12_000);

/** Tries are counted, and not timed, so that the load of the machine does not matter. */
const COUNTING = `
  import { libc } from ${JSON.stringify(new URL("../../src/os/abi/libc.ts", import.meta.url))};
  /** Counts the calls of a C function during 20 turns of the event loop. */
  async function callsOf(name) {
    const real = libc[name];
    let calls = 0;
    libc[name] = (...args) => (calls++, real(...args));
    for (let turn = 0; turn < 20; turn++) await sleep(5);
    libc[name] = real;
    return calls;
  }`;

test("clients beyond a full backlog poll once between them, and all are served", (t) =>
  t.run(
    `${COUNTING}
    await using listener = io.listenPipe("socket");
    const clients = Array.from({ length: 9000 }, async () => (await io.open("socket")).close());
    await io.open("socket", { timeout: 0 }).then((client) => client.close(), () => {});
    await sleep(100);
    const tries = await callsOf("connect");
    assert.ok(tries > 0 && tries < 3000, tries + " tries");
    for (const _ of clients) await (await listener.accept()).close();
    await Promise.all(clients);`,
    many,
  ), { ...slow, ...many.needs });

test("handles that wait for one lock get it in turn", (t) =>
  t.run(
    `const open = () => io.open("file", { write: true, create: true });
    const holder = await open();
    await holder.lock();
    const order = [];
    const waits = [];
    for (let index = 0; index < 3000; index++) {
      const file = await open();
      waits.push(file.lock().then(() => (order.push(index), file.close())));
    }
    await sleep(200);
    await holder.unlock();
    await Promise.all(waits);
    const inTurn = order.filter((index, place) => index === order[place - 1] + 1).length;
    assert.ok(inTurn > 2000, inTurn + " followed the one that came before them");`,
    many,
  ), many.needs);

test("waits for thousands of different locks leave the event loop turning", (t) =>
  t.run(
    `const open = () => io.open("file", { write: true, create: true });
    const [holder, waiter] = [await open(), await open()];
    await holder.lock();
    let taken = 0;
    const waits = Array.from({ length: 2000 }, (_, offset) =>
      waiter.lock({ offset, length: 1 }).then(() => taken++));
    await sleep(200);
    await holder.unlock();
    for (let before = 0; taken < waits.length; before = taken) {
      await new Promise((resolve) => setImmediate(resolve));
      assert.ok(taken - before <= 640, taken - before + " were tried in one turn");
    }`,
  ), linuxOnly);

test("a wait for a lock is not held up by one for another range, mode or file", async (t) => {
  const opened = () => open(t.path(), { read: true, write: true, create: true });
  await using holder = await opened();
  await using stuck = await opened();
  await using reader = await opened();
  await using neighbour = await opened();
  await using keeper = await opened();
  const [first, second] = [{ offset: 0, length: 1 }, { offset: 1, length: 1 }];
  await Promise.all([holder.lock(first), holder.lock(second)]);
  const never = stuck.lock(first);
  never.catch(() => {});
  const [shared, other] = [reader.lock({ ...first, shared: true }), neighbour.lock(second)];
  await assertPending(Promise.race([never, shared, other]));
  await holder.unlock(second);
  await other;
  // Whichever of the two gets the range, the shared lock is had once no writer holds it.
  await holder.unlock(first);
  await Promise.race([never.then(() => stuck.unlock(first)), shared]);
  await shared;
  await keeper.lock({ ...first, shared: true });
});

test("waits on a path whose file was replaced do not hold up those on the new one", async (t) => {
  mkfifo(t.path("fifo"));
  mkfifo(t.path("new_fifo"));
  await t.run(`
    const opened = () => io.open("file", { write: true, create: true });
    const [oldHolder, oldWaiter] = [await opened(), await opened()];
    await oldHolder.lock();
    const controller = new AbortController();
    const { signal } = controller;
    const stuck = [oldWaiter.lock({ signal }), io.open("fifo", { signal })];
    await assertPending(Promise.race(stuck));
    fs.unlinkSync("file");
    fs.renameSync("new_fifo", "fifo");
    const [holder, waiter] = [await opened(), await opened()];
    await holder.lock();
    const waits = [waiter.lock(), io.open("fifo")];
    await assertPending(Promise.race(waits));
    await holder.unlock();
    await using writer = await io.open("fifo", { write: true });
    await Promise.all(waits);
    controller.abort();
    await Promise.all(stuck.map((wait) => rejectsWith(wait, "ECANCELED")));`);
}, posixOnly);

test("a client behind a full backlog ends with its timeout, signal or engine", (t) =>
  t.run(`
    await using listener = io.listenPipe("socket");
    try {
      for (;;) await io.openSync("socket", { timeout: 0 }).close();
    } catch (error) {
      assertCode(error, "ETIMEDOUT");
    }
    const [controller, engine] = [new AbortController(), new io.Engine()];
    const aborted = io.open("socket", { signal: controller.signal });
    await assertPending(aborted);
    const [patient, closed] = [io.open("socket"), io.open("socket", { engine })];
    await rejectsWith(io.open("socket", { timeout: 50 }), "ETIMEDOUT");
    await Promise.all([assert.rejects(closed, io.IoError), engine.close()]);
    controller.abort();
    await rejectsWith(aborted, "ECANCELED");
    await listener.accept();
    await patient;`), linuxOnly);
