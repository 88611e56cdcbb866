// One program serves local clients on every OS. The other end is the library's, or that of node:net.
import { assert, assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import process from "node:process";
import { buffer } from "node:stream/consumers";
import * as io from "../../mod.ts";
import { assertBytes, bytes, MiB, pattern, text } from "../support/data.ts";
import { type BackendScratch, eachBackend, test } from "../support/harness.ts";
import { assertPending, readText, readToEnd, rejectsWith, throwsWith } from "../support/io.ts";
import { quickOnBun } from "../support/parts.ts";
import { denoOnly, isLinux, isWindows, linuxOnly, onlyIf, posixOnly } from "../support/platform.ts";

const BOTH = { read: true, write: true };

function listen(t: BackendScratch, mode?: "message") {
  return io.listenPipe(isWindows ? randomUUID() : t.path("socket"), { mode, engine: t.engine });
}

async function connectedPair(t: BackendScratch, mode?: "message") {
  await using listener = listen(t, mode);
  const client = await io.open(listener.path, { ...BOTH, engine: t.engine });
  return { client, server: await listener.accept() };
}

eachBackend("clients are accepted in turn, and each has its own bytes", async (t) => {
  await using listener = listen(t);
  const served = (async () => {
    for await (await using client of listener) {
      await client.write(bytes(`hello ${await readText(client)}`));
    }
  })();
  await Promise.all(["a", "b", "c"].map(async (name) => {
    await using client = await io.open(listener.path, { ...BOTH, engine: t.engine });
    await client.write(bytes(name));
    assertEquals(text(await readToEnd(client)), `hello ${name}`);
  }));
  await listener.close();
  await served;
});

eachBackend("accept times out, is aborted and ends with close, and loses no client", async (t) => {
  const listener = listen(t);
  for (const timeout of [0, 20]) {
    assertEquals((await rejectsWith(listener.accept({ timeout }), "ETIMEDOUT")).syscall, "accept");
  }
  const controller = new AbortController();
  const aborted = listener.accept({ signal: controller.signal });
  await assertPending(aborted);
  controller.abort("why");
  assertEquals((await rejectsWith(aborted, "ECANCELED")).cause, "why");
  const client = io.openSync(listener.path, { write: true, engine: t.engine });
  await client.write(bytes("early"));
  await client.close();
  assertEquals(text(await readToEnd(await listener.accept())), "early");
  await Promise.all([rejectsWith(listener.accept(), "ECANCELED"), listener.close()]);
  await rejectsWith(listener.accept(), "EBADF");
});

eachBackend("a name in use is EADDRINUSE, which its server does not notice", async (t) => {
  await using listener = listen(t);
  throwsWith(() => io.listenPipe(listener.path, { engine: t.engine }), "EADDRINUSE");
  await rejectsWith(listener.accept({ timeout: 20 }), "ETIMEDOUT");
});

eachBackend("a client of node:net is served", async (t) => {
  await using listener = listen(t);
  const client = net.connect(listener.path);
  const reply = buffer(client);
  client.write(pattern(MiB));
  await using server = await listener.accept();
  const received = new Uint8Array(MiB);
  for (let done = 0; done < MiB;) done += (await server.read(received.subarray(done)))!;
  await server.write(received);
  await server.close();
  assertBytes(await reply, pattern(MiB));
}, posixOnly);

eachBackend("open is a client of a server of node:net", async (t) => {
  const server = net.createServer({ allowHalfOpen: true }, (socket) => {
    const chunks: Buffer[] = [];
    socket.on("data", (chunk: Buffer) => chunks.push(chunk));
    socket.on("end", () => socket.end(Buffer.concat(chunks)));
  });
  await once(server.listen(t.path("socket")), "listening");
  try {
    throwsWith(() => listen(t), "EADDRINUSE");
    await using client = await io.open(t.path("socket"), { ...BOTH, engine: t.engine });
    await client.write(pattern(MiB));
    await client.closeWrite();
    assertBytes(await readToEnd(client), pattern(MiB));
  } finally {
    await once(server.close(), "close");
  }
}, posixOnly);

eachBackend(
  "a peer that closes with bytes unread is the end, after all that it sent",
  async (t) => {
    for (const mode of isLinux ? [undefined, "message"] as const : [undefined]) {
      const { client, server } = await connectedPair(t, mode);
      await client.write(bytes("unread"));
      await server.write(bytes("Bacon"));
      await server.close();
      assertEquals(text(await readToEnd(client)), "Bacon");
    }
  },
  posixOnly,
);

eachBackend("a read keeps to one message, and the rest comes with the next", async (t) => {
  const { client, server } = await connectedPair(t, "message");
  await client.writev([bytes("Foo"), bytes("bar")]);
  await client.write(bytes("Bacon"));
  await client.close();
  const found = [];
  for (const size of [4, 64, 2, 2, 2, 2]) found.push(await readText(server, size));
  assertEquals(found, ["Foob", "ar", "Ba", "co", "n", null]);
}, onlyIf(isLinux || isWindows, "needs SOCK_SEQPACKET or named pipes"));

test("message mode is ENOTSUP elsewhere", (t) => {
  throwsWith(() => io.listenPipe(t.path("socket"), { mode: "message" }), "ENOTSUP");
}, onlyIf(!isLinux && !isWindows, "this system has message mode"));

eachBackend("only the owner can connect, and close removes only its own socket", async (t) => {
  const umask = process.umask(0);
  const first = listen(t);
  process.umask(umask);
  assertEquals(fs.statSync(first.path).mode & 0o777, 0o600);
  fs.renameSync(first.path, t.path("moved"));
  const second = listen(t);
  await first.close();
  assert(fs.existsSync(second.path));
  await t.engine.close();
  assert(!fs.existsSync(second.path));
}, posixOnly);

eachBackend(
  "the socket of a server that was killed is replaced, and a file never is",
  async (t) => {
    const child = t.start(`await (console.log(io.listenPipe("socket").path), sleep(30_000));`);
    await child.printed("socket");
    child.process.kill("SIGKILL");
    await child.exited;
    await rejectsWith(io.open(t.path("socket"), { engine: t.engine }), "ECONNREFUSED");
    await connectedPair(t);
    t.create("Bacon", "socket");
    throwsWith(() => listen(t), "EADDRINUSE");
    assertEquals(text(t.content("socket")), "Bacon");
  },
  posixOnly,
);

eachBackend("a path that is too long for a socket address works", async (t) => {
  const folder = t.path("f".repeat(200));
  fs.mkdirSync(folder);
  await using listener = io.listenPipe(`${folder}/socket`, { engine: t.engine });
  const client = await io.open(listener.path, { write: true, engine: t.engine });
  await client.write(bytes("Bacon"));
  assertEquals(await readText(await listener.accept()), "Bacon");
  throwsWith(() => io.listenPipe(`${folder}/${"s".repeat(200)}`), "ENAMETOOLONG");
}, linuxOnly);

eachBackend("open waits for room in a full backlog, and can time out", async (t) => {
  await using listener = listen(t);
  const connect = (timeout: number) => io.open(listener.path, { timeout, engine: t.engine });
  let failure;
  for (let count = 0; !failure && count < 5000; count++) {
    failure = await connect(0).then((client) => client.close(), (error) => error);
  }
  assertEquals(failure.code, "ETIMEDOUT");
  await rejectsWith(connect(20), "ETIMEDOUT");
  const waiting = connect(-1);
  await assertPending(waiting);
  await listener.accept();
  await waiting;
}, { ...linuxOnly, backends: ["io_uring"], ...quickOnBun });

eachBackend("no other call connects to a socket", async (t) => {
  const { engine } = t;
  await using listener = listen(t);
  await using sandbox = await io.Sandbox.open(t.dir, { write: true, engine });
  const calls = [
    () => io.open(listener.path, { connect: false, engine }),
    () => io.readFile(listener.path, { engine }),
    () => io.writeFile(listener.path, "x", { engine }),
    () => io.copyFile(t.create("x"), listener.path, { engine }),
    () => sandbox.open("socket"),
    () => sandbox.readFile("socket"),
  ];
  for (const call of calls) await rejectsWith(call(), isLinux ? "ENXIO" : "ENOTSUP");
  await rejectsWith(listener.accept({ timeout: 10 }), "ETIMEDOUT");
}, posixOnly);

test("Deno's flags give the verdicts of Deno.listen and Deno.connect", async (t) => {
  await using served = io.listenPipe(t.path("served"));
  const nets = [`--allow-net=unix:${t.path("new")}`, `--allow-net=unix:${served.path}`];
  for (const flags of ["-R", "-R -W", "-W -N", "-R -W -N", ...nets.map((net) => `-R -W ${net}`)]) {
    await t.run(
      `
      const verdict = async (call) => {
        try {
          await (await call()).close();
        } catch (error) {
          return error.name;
        }
      };
      const [fresh, served] = ${JSON.stringify([t.path("new"), served.path])};
      assert.equal(
        await verdict(() => io.listenPipe(fresh)),
        await verdict(() => Deno.listen({ transport: "unix", path: fresh })),
      );
      assert.equal(
        await verdict(() => io.open(served)),
        await verdict(() => Deno.connect({ transport: "unix", path: served })),
      );`,
      { denoFlags: ["--allow-ffi", "--allow-env", ...flags.split(" ")] },
    );
  }
}, { ...posixOnly, ...denoOnly });
