// Servers among other processes, and short of descriptors.
import { assertEquals } from "@std/assert";
import { HELPERS } from "../faults/script.ts";
import { test } from "../support/harness.ts";
import { linuxOnly } from "../support/platform.ts";

test("iterating over a listener waits out EMFILE, idly, and serves the next client", async (t) => {
  const server = t.start(`${HELPERS}
    await using listener = io.listenPipe("socket");
    await rejectsWith(listener.accept({ timeout: 50 }), "ETIMEDOUT");
    const accept = listener.accept.bind(listener);
    let failures = 0;
    listener.accept = () => accept().catch((error) => {
      if (++failures === 3) console.log(error.code);
      throw error;
    });
    setLimit("NOFILE", 128);
    console.log("listening");
    const start = performance.now();
    for await (const client of listener) {
      readText(client).then((said) => said === "last" ? listener.close() : client.close());
    }
    assert.ok(failures < 10 + performance.now() - start, failures + " tries");`);
  await server.printed("listening");
  const clients = t.start(`
    const clients = await Promise.all(Array.from({ length: 300 }, () => io.open("socket")));
    await io.Handle.stdin().read(new Uint8Array(1));
    await sleep(200);
    await Promise.all(clients.map((client) => client.close()));
    await (await io.open("socket", { write: true })).write(bytes("last"));`);
  await server.printed("EMFILE");
  clients.process.stdin!.end();
  await Promise.all([server.succeeded(), clients.succeeded()]);
}, linuxOnly);

test(
  "a listener that is closed while it is short of descriptors ends its iteration",
  (t) =>
    t.run(`${HELPERS}
    const listener = io.listenPipe("socket");
    await using client = io.openSync("socket");
    setLimit("NOFILE", 3);
    const served = Array.fromAsync(listener);
    await assertPending(served);
    await listener.close();
    assert.deepEqual(await served, []);
    setLimit("NOFILE", "max");`),
  linuxOnly,
);

/** Leaves sockets with no server, as a process that is killed does. */
const DEAD_SOCKETS = `
  async function leaveDead(names) {
    const listener = io.listenPipe("live" + process.pid);
    for (const name of names) fs.linkSync(listener.path, name);
    await listener.close();
  }`;

test("two processes replace different dead sockets in one directory at once", async (t) => {
  const servers = ["a", "b"].map((own) =>
    t.start(`${DEAD_SOCKETS}
      const names = Array.from({ length: 400 }, (_, index) => "${own}" + index);
      await leaveDead(names);
      console.log("ready");
      await io.Handle.stdin().read(new Uint8Array(1));
      await Promise.all(names.map((name) => io.listenPipe(name)).map((each) => each.close()));`)
  );
  await Promise.all(servers.map((server) => server.printed("ready")));
  for (const server of servers) server.process.stdin!.end();
  await Promise.all(servers.map((server) => server.succeeded()));
}, linuxOnly);

test("of two processes that replace the same dead sockets, one gets each", async (t) => {
  const NAMES = `const names = Array.from({ length: 200 }, (_, index) => "s" + index);`;
  await t.run(`${DEAD_SOCKETS} ${NAMES} await leaveDead(names);`);
  const servers = [0, 1].map(() =>
    t.start(`${NAMES}
      console.log("ready");
      await io.Handle.stdin().read(new Uint8Array(1));
      globalThis.listeners = names.flatMap((name) => {
        try {
          return [io.listenPipe(name)];
        } catch (error) {
          return assertCode(error, "EADDRINUSE") && [];
        }
      });
      console.log(listeners.length + " taken");
      await io.Handle.stdin().read(new Uint8Array(1));`)
  );
  await Promise.all(servers.map((server) => server.printed("ready")));
  for (const server of servers) server.process.stdin!.write("x");
  await Promise.all(servers.map((server) => server.printed("taken")));
  for (const server of servers) server.process.stdin!.end();
  const outputs = await Promise.all(servers.map((server) => server.succeeded()));
  assertEquals(outputs.reduce((sum, output) => sum + Number(/\d+/.exec(output)), 0), 200);
}, linuxOnly);

test(
  "a dead socket is replaced though another program keeps its directory locked",
  (t) =>
    t.run(`${HELPERS} ${DEAD_SOCKETS}
    await leaveDead(["socket"]);
    const LOCK_EX = 2;
    c("flock", fs.openSync("."), LOCK_EX);
    await using listener = io.listenPipe("socket");
    await using client = await io.open("socket");`),
  linuxOnly,
);
