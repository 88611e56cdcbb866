import { assert, assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import net from "node:net";
import { type Handle, listenPipe, open, openSync, readFile, writeFile } from "../../../mod.ts";
import { checkOpenMode } from "../../../src/base/arguments.ts";
import { drive } from "../../../src/os/calls/routine.ts";
import { wideString } from "../../../src/os/abi/kernel32.ts";
import { windowsSystem } from "../../../src/os/windows/system.ts";
import { dlopen } from "../../../src/runtime/ffi.ts";
import { Wait } from "../../../src/runtime/wait.ts";
import { assertBytes, bytes, MiB, pattern, text } from "../../support/data.ts";
import { type BackendScratch, eachBackend } from "../../support/harness.ts";
import {
  assertPending,
  readText,
  readToEnd,
  rejectsWith,
  throwsArgument,
  throwsWith,
} from "../../support/io.ts";
import { isDeno, isWindows, onlyIf } from "../../support/platform.ts";
import { scripted } from "./scripted_kernel.ts";
import * as os from "./win32.ts";

const { pipeName, win32, windowsOnly } = os;
const each = (name: string, body: (t: BackendScratch) => void | Promise<void>) =>
  eachBackend(name, body, windowsOnly);
const listen = ({ engine }: BackendScratch, mode: "byte" | "message" = "byte") =>
  listenPipe(pipeName(), { mode, engine });
const dial = ({ engine }: BackendScratch, path: string, options = {}) =>
  open(path, { read: true, write: true, engine, ...options });

async function readExactly(handle: Handle, length: number): Promise<Uint8Array> {
  const found = new Uint8Array(length);
  for (let at = 0; at < length;) at += await handle.read(found.subarray(at)) ?? NaN;
  return found;
}

each("a node:net client talks to listenPipe", async (t) => {
  await using listener = listen(t);
  const client = net.connect(listener.path);
  const chunks: Uint8Array[] = [];
  client.on("data", (chunk) => chunks.push(chunk as Uint8Array)).write(pattern(MiB));
  const closed = once(client, "close");
  const server = await listener.accept();
  assertBytes(await readExactly(server, MiB), pattern(MiB));
  await server.write(pattern(MiB, 7));
  await server.close();
  await closed;
  assertBytes(Buffer.concat(chunks), pattern(MiB, 7));
});

each("open talks to a node:net server", async (t) => {
  const path = pipeName();
  const peers: net.Socket[] = [];
  const echo = net.createServer((peer) => peers.push(peer.pipe(peer))).listen(path);
  await once(echo, "listening");
  try {
    const client = await dial(t, path);
    await rejectsWith(client.read(new Uint8Array(1), { timeout: 10 }), "ETIMEDOUT");
    const [echoed] = await Promise.all([readExactly(client, MiB), client.write(pattern(MiB))]);
    assertBytes(echoed, pattern(MiB));
    await rejectsWith(client.readAt(new Uint8Array(1), 0), "ESPIPE");
    peers[0].destroy();
    assertEquals(await readText(client), null);
    await rejectsWith(client.write(bytes("x")), "EPIPE");
  } finally {
    echo.close();
  }
});

each("the rest of a long message comes with the next read, and never more", async (t) => {
  await using listener = listen(t, "message");
  const ends = await Promise.all([dial(t, listener.path), listener.accept()]);
  for (const [from, to] of [ends, ends.toReversed()]) {
    const waiting = readText(to, 4);
    await assertPending(waiting);
    await Promise.all(["Foobar", "Bacon", "egg"].map((word) => from.write(bytes(word))));
    const parts = [await waiting, await readText(to, 4), await readText(to, 3)];
    const buffer = new Uint8Array(1);
    to.readSync(buffer);
    parts.push(text(buffer), await readText(to), await readText(to));
    assertEquals(parts, ["Foob", "ar", "Bac", "o", "n", "egg"]);
  }
});

each("a large or vectored write is one message, to a read-only client too", async (t) => {
  await using listener = listen(t, "message");
  const client = await open(listener.path, { engine: t.engine });
  const server = await listener.accept();
  const writes = [server.write(pattern(3 * MiB)), server.writev([bytes("Ba"), bytes("con")])];
  writes.push(server.write(bytes("egg")));
  assertBytes(await readExactly(client, 3 * MiB), pattern(3 * MiB));
  await Promise.all(writes);
  assertEquals([await readText(client), await readText(client)], ["Bacon", "egg"]);
});

each("an empty message is 0, and an empty write to a byte pipe is nothing", async (t) => {
  for (const [mode, expected] of [["message", ["", "x"]], ["byte", ["x"]]] as const) {
    await using listener = listen(t, mode);
    const client = os.createFile(listener.path, os.READ | os.WRITE);
    const server = await listener.accept();
    const first = readText(server);
    await assertPending(first);
    for (const word of ["", "x"]) os.writeFile(client, bytes(word));
    win32.CloseHandle(client);
    const found = [await first];
    while (found.at(-1) !== null) found.push(await readText(server));
    assertEquals(found, [...expected, null]);
  }
});

each("a client that connects before accept is not lost, even if it has left", async (t) => {
  await using listener = listen(t);
  const early = await dial(t, listener.path);
  const first = await listener.accept({ timeout: 0 });
  await early.write(bytes("Foo"));
  assertEquals(await readText(first), "Foo");

  await writeFile(listener.path, "bar", { engine: t.engine });
  assertEquals(text(await readToEnd(await listener.accept())), "bar");
  await (await dial(t, listener.path)).close();
  assertEquals(await readText(await listener.accept()), null);
});

each("accept times out and is aborted, and then takes the next client", async (t) => {
  await using listener = listen(t);
  for (const timeout of [0, 10]) {
    const error = await rejectsWith(listener.accept({ timeout }), "ETIMEDOUT");
    assertEquals([error.syscall, error.path], ["accept", listener.path]);
  }
  const controller = new AbortController();
  const aborted = rejectsWith(listener.accept({ signal: controller.signal }), "ECANCELED");
  const next = listener.accept();
  for (const timeout of [0, 10]) await rejectsWith(listener.accept({ timeout }), "ETIMEDOUT");
  controller.abort("why");
  assertEquals((await aborted).cause, "why");
  const content = readFile(listener.path, { engine: t.engine });
  const server = await next;
  await server.write(bytes("Bacon"));
  await server.close();
  assertEquals(text(await content), "Bacon");
});

each("closing the listener ends each accept, frees the name and spares clients", async (t) => {
  const listener = listen(t);
  const [client, server] = await Promise.all([dial(t, listener.path), listener.accept()]);
  const ended = Promise.all([0, 1].map(() => rejectsWith(listener.accept(), "ECANCELED")));
  await assertPending(ended);
  await Promise.all([listener.close(), listener.close(), ended]);
  await rejectsWith(listener.accept(), "EBADF");
  await client.write(bytes("Bacon"));
  assertEquals(await readText(server), "Bacon");
  await Promise.all([client.close(), server.close()]);
  await rejectsWith(dial(t, listener.path), "ENOENT");
  await listenPipe(listener.path, { engine: t.engine }).close();
});

each("iterating serves many clients that come at once, until the close", async (t) => {
  const listener = listen(t);
  const serving = (async () => {
    for await (await using client of listener) {
      await client.write(bytes(`${await readText(client)}!`));
    }
  })();
  await Promise.all(Array.from({ length: 12 }, async (_, index) => {
    await using client = await dial(t, listener.path);
    await client.write(bytes(String(index)));
    assertEquals(await readText(client), `${index}!`);
  }));
  await Promise.all([listener.close(), serving]);
});

each("a busy pipe is waited out, within the timeout", async (t) => {
  await using listener = listen(t);
  await dial(t, listener.path);
  await rejectsWith(dial(t, listener.path, { timeout: 30 }), "ETIMEDOUT");
  throwsWith(() => openSync(listener.path, { engine: t.engine, timeout: 30 }), "ETIMEDOUT");
  const waiting = dial(t, listener.path);
  await assertPending(waiting);
  await listener.accept();
  await (await waiting).write(bytes("Bacon"));
  assertEquals(await readText(await listener.accept()), "Bacon");
});

each("a name that is served already is refused", async (t) => {
  const { engine } = t;
  await using listener = listenPipe(`bare-${crypto.randomUUID()}`, { engine });
  assert(listener.path.startsWith("\\\\.\\pipe\\bare-"));
  throwsWith(() => listenPipe(listener.path, { engine }), "EADDRINUSE");
  const name = pipeName();
  const other = win32.CreateNamedPipeW(wideString(name), 3, 0, 255, 0, 0, 0, 0);
  throwsWith(() => listenPipe(name, { engine }), "EADDRINUSE");
  win32.CloseHandle(other);
});

each("a bad name or mode is refused before anything reaches Windows", ({ engine }) => {
  for (const name of ["", "\\\\.\\pipe\\", "a\0b", "..\\x", "a/../b", "\\\\?\\C:\\x", 5]) {
    throwsArgument(() => listenPipe(name as string, { engine }), String(name));
  }
  throwsArgument(() => listenPipe(pipeName(), { mode: "lines" as "byte", engine }));
});

scripted("every instance refuses remote clients, and a new name must be new", async (t, kernel) => {
  const modes: number[] = [];
  kernel.replace(
    "CreateNamedPipeW",
    (real, ...args) => (modes.push(args[2] & 8 | args[1] & 0x80000), real(...args)),
  );
  await using listener = listen(t);
  await Promise.all([dial(t, listener.path), listener.accept()]);
  t.pipe();
  assertEquals(
    modes,
    [0x80008, 8, 0x80008],
    "PIPE_REJECT_REMOTE_CLIENTS, FILE_FLAG_FIRST_PIPE_INSTANCE",
  );
});

eachBackend("the server may identify a client, and not act as it", async (t) => {
  const advapi = dlopen("advapi32.dll", {
    ImpersonateNamedPipeClient: [["i64"], "i32"],
    OpenThreadToken: [["i64", "u32", "i32", "buffer"], "i32"],
    GetTokenInformation: [["i64", "i32", "buffer", "u32", "buffer"], "i32"],
    RevertToSelf: [[], "i32"],
  });
  await using listener = listen(t);
  const [client, server] = await Promise.all([dial(t, listener.path), listener.accept()]);
  await Promise.all([client.write(bytes("x")), readText(server)]);
  const [token, level] = [new BigInt64Array(1), new Int32Array(1)];
  // The functions are bound first: a thread that only identifies cannot load anything.
  advapi.RevertToSelf();
  advapi.OpenThreadToken(0, 0, 1, token);
  assert(advapi.ImpersonateNamedPipeClient(server.native));
  advapi.OpenThreadToken(-2, 8, 1, token);
  advapi.RevertToSelf();
  assert(advapi.GetTokenInformation(token[0], 9, level, 4, new Uint32Array(1)));
  win32.CloseHandle(token[0]);
  assertEquals(level[0], 1, "SecurityIdentification");
}, isWindows ? onlyIf(!os.underWine, "Wine ignores a client's impersonation level") : windowsOnly);

each("open asks for the identification level only", async (t) => {
  const path = pipeName();
  let flags = 0;
  const open = windowsSystem.open(
    { path, absolute: path },
    checkOpenMode({}),
    new Wait({}, "open"),
  );
  const opening = drive(open, ([[call]]) => {
    flags = Number(call.args[5]);
    return Promise.resolve([-2]);
  });
  await rejectsWith(opening, "ENOENT");
  assertEquals(flags & 0x1f0000, 0x110000, "SECURITY_SQOS_PRESENT and SECURITY_IDENTIFICATION");
  await rejectsWith(dial(t, path), "ENOENT");
});

eachBackend("pipe names get Deno's verdict, and the check itself does not connect", async (t) => {
  await using listener = listen(t);
  const accepted = listener.accept();
  await t.run(
    `
    const [served, fresh] = ${JSON.stringify([listener.path, pipeName()])};
    const refusal = { name: "NotCapable" };
    assert.throws(() => Deno.openSync(served), refusal);
    assert.throws(() => io.openSync(served, { engine }), refusal);
    await assert.rejects(io.open(served.replaceAll("\\\\", "/"), { engine }), refusal);
    assert.throws(() => io.listenPipe(fresh, { engine }), refusal);
  `,
    { denoFlags: ["--allow-ffi", "--allow-read", "--allow-write", "--allow-env"] },
  );
  await assertPending(accepted);
  await Promise.all([rejectsWith(accepted, "ECANCELED"), listener.close()]);
}, isWindows ? onlyIf(isDeno, "it needs Deno's permission flags") : windowsOnly);
