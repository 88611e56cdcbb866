// Where gVisor's sockets and FIFOs differ from Linux's. Each test holds on both.
import { test } from "../support/harness.ts";
import { mkfifo } from "../support/os.ts";
import { linuxOnly } from "../support/platform.ts";

for (const mode of ["byte", "message"]) {
  test(
    `a live server in ${mode} mode keeps its name, and sees no client of the attempt`,
    (t) =>
      t.run(`
      await using listener = io.listenPipe("socket", { mode: "${mode}" });
      for (const mode of ["byte", "message"]) {
        throwsWith(() => io.listenPipe("socket", { mode }), "EADDRINUSE");
      }
      await using client = await io.open("socket", { write: true });
      await client.write(bytes("hello"));
      await using server = await listener.accept({ timeout: 0 });
      assert.equal(await readText(server), "hello");
      await rejectsWith(listener.accept({ timeout: 0 }), "ETIMEDOUT");`),
    linuxOnly,
  );

  test(`the name of a server in ${mode} mode that was killed is taken over`, async (t) => {
    const server = t.start(`
      const listener = io.listenPipe("socket", { mode: "${mode}" });
      console.log("listening");
      await listener.accept();`);
    await server.printed("listening");
    server.process.kill("SIGKILL");
    await server.exited;
    await t.run(
      `await using listener = io.listenPipe("socket"), client = await io.open("socket");`,
    );
  }, linuxOnly);

  test(
    `a peer in ${mode} mode that leaves bytes unread gives what it sent, then the end`,
    (t) =>
      t.run(
        `await using listener = io.listenPipe("socket", { mode: "${mode}" });
      await using client = await io.open("socket", { read: true, write: true });
      const server = await listener.accept();
      await client.write(bytes("unread"));
      await server.write(bytes("goodbye"));
      await server.close();
      assert.equal(await readText(client), "goodbye");
      for (let reads = 0; reads < 3; reads++) assert.equal(await readText(client), null);`,
        { limit: 20_000 },
      ),
    linuxOnly,
  );
}

test("a FIFO that is read again waits for each late writer, even one with no bytes", (t) => {
  mkfifo(t.path("fifo"));
  return t.run(`
    for (const content of ["first", "second", "", "last"]) {
      const read = io.readFile("fifo");
      await assertPending(read);
      await sleep(100);
      fs.writeFileSync("fifo", content);
      assert.equal(text(await read), content);
    }
    throwsWith(() => io.openSync("fifo", { timeout: 20 }), "ETIMEDOUT");`);
}, linuxOnly);
