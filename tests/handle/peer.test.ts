// Who may connect to a listener, and who has.
import { assertEquals } from "@std/assert";
import { statSync } from "node:fs";
import process from "node:process";
import { listenPipe, open } from "../../mod.ts";
import { type BackendScratch, eachBackend } from "../support/harness.ts";
import { throwsArgument, throwsWith } from "../support/io.ts";
import { isWindows, posixOnly } from "../support/platform.ts";

const nameIn = (t: BackendScratch) => isWindows ? crypto.randomUUID() : t.path("socket");
const user = isWindows
  ? { uid: null, gid: null }
  : { uid: process.getuid!(), gid: process.getgid!() };
/** gVisor cannot tell, and must not be taken at its word. */
const peerWith = (pid: number) =>
  process.env.OVERLAPPED_HOST === "gvisor" ? { pid: null, uid: null, gid: null } : { pid, ...user };

eachBackend("each end knows the process at the other", async (t) => {
  await using listener = listenPipe(nameIn(t), { engine: t.engine });
  const child = t.start(`
    const server = await io.open(${
    JSON.stringify(listener.path)
  }, { read: true, write: true, engine });
    console.log(JSON.stringify([process.pid, server.peer()]));
    await readText(server);`);
  const client = await listener.accept();
  const peer = client.peer();
  await child.printed("]");
  await client.close();
  const [pid, seen] = JSON.parse(await child.succeeded());
  assertEquals([peer, seen], [peerWith(pid), peerWith(process.pid)]);
  throwsWith(() => client.peer(), "EBADF");
  const file = await t.file();
  throwsWith(() => file.peer(), "ENOTSOCK");
});

eachBackend("a socket has exactly its permissions, whatever the umask", async (t) => {
  for (const permissions of [undefined, 0o666, 0o660, 0o700]) {
    await using listener = listenPipe(t.path("socket"), { permissions, engine: t.engine });
    assertEquals(statSync(listener.path).mode & 0o7777, permissions ?? 0o600);
  }
}, posixOnly);

eachBackend("a listener that is open to everyone serves one client after another", async (t) => {
  await using listener = listenPipe(nameIn(t), { permissions: 0o666, engine: t.engine });
  for (let count = 0; count < 2; count++) {
    await using _client = await open(listener.path, { read: true, write: true, engine: t.engine });
    assertEquals((await listener.accept()).peer(), peerWith(process.pid));
  }
  throwsArgument(() => listenPipe(nameIn(t), { permissions: "666" as never }));
});
