import { assert, assertEquals } from "@std/assert";
import { once } from "node:events";
import net from "node:net";
import { Engine, Handle, listenPipe, Queue } from "../../../mod.ts";
import { dlopen } from "../../../src/runtime/ffi.ts";
import { assertBytes, byteAt, bytes, MiB, pattern, text } from "../../support/data.ts";
import { type BackendScratch, eachBackend } from "../../support/harness.ts";
import {
  assertCode,
  assertPending,
  readText,
  readToEnd,
  rejectsWith,
  sleep,
  throwsArgument,
  throwsWith,
} from "../../support/io.ts";
import { collectGarbage } from "../../support/memory.ts";
import * as os from "./win32.ts";

const { win32, READ, WRITE } = os;
const each = (name: string, body: (t: BackendScratch) => void | Promise<void>) =>
  eachBackend(name, body, os.windowsOnly);

function anonymous({ engine }: BackendScratch): Handle[] {
  return os.createPipe().map((end) => Handle.from(end, { engine }));
}

/** The two ends of a named pipe. The first is adopted from a handle opened with `flags`. */
async function adoptedClient(t: BackendScratch, flags: number, prepare = (_: number) => {}) {
  await using listener = listenPipe(os.pipeName(), { engine: t.engine });
  const native = os.createFile(listener.path, READ | WRITE, flags);
  prepare(native);
  return [Handle.from(native, { engine: t.engine }), await listener.accept()];
}

const streams: Record<string, (t: BackendScratch) => Handle[] | Promise<Handle[]>> = {
  "an anonymous pipe": anonymous,
  "an overlapped handle": (t) => adoptedClient(t, os.OVERLAPPED),
  "a handle on another engine's port": async (t) => {
    const { reader, writer } = t.pipe();
    await rejectsWith(reader.read(new Uint8Array(1), { timeout: 0 }), "ETIMEDOUT");
    const engine = new Engine({ backend: t.backend });
    others.push(engine, reader);
    return [Handle.from(reader.native, { owned: false, engine }), writer];
  },
};
const others: AsyncDisposable[] = [];

for (const [name, make] of Object.entries(streams)) {
  const withEnds = (title: string, body: (reader: Handle, writer: Handle) => Promise<void>) =>
    each(`${name} ${title}`, async (t) => {
      try {
        const [reader, writer] = await make(t);
        await body(reader, writer);
      } finally {
        for (const other of others.splice(0)) await other[Symbol.asyncDispose]();
      }
    });

  withEnds("waits off the event loop, times out and loses nothing", async (reader, writer) => {
    const buffer = new Uint8Array(8);
    for (const timeout of [0, 20]) {
      await rejectsWith(reader.read(buffer, { timeout }), "ETIMEDOUT");
      throwsWith(() => reader.readSync(buffer, { timeout }), "ETIMEDOUT");
    }
    const read = readText(reader);
    await assertPending(read);
    await writer.write(bytes("Foobar"));
    assertEquals(await read, "Foobar");
    writer.writeSync(bytes("Bacon"));
    assertEquals(await reader.read(buffer.subarray(0, 2), { timeout: 0 }), 2);
    assertEquals([reader.readSync(buffer.subarray(2)), text(buffer)], [3, "Bacon\0\0\0"]);
    await Promise.all([
      rejectsWith(reader.read(buffer), "ECANCELED"),
      sleep(20).then(() => reader.cancel()),
    ]);
    const all = readToEnd(reader);
    await writer.write(pattern(MiB));
    await writer.close();
    assertBytes(await all, pattern(MiB));
  });

  withEnds("loses no byte to timeouts that race with arrival", async (reader, writer) => {
    const buffer = new Uint8Array(4);
    let [sent, received] = [0, 0];
    for (let round = 0; round < 150; round++) {
      const read = reader.read(buffer, { timeout: round % 3 }).catch((error) =>
        assertCode(error, "ETIMEDOUT").bytesTransferred
      );
      if (byteAt(round) & 1) await sleep(round % 3);
      if (byteAt(round) & 2) writer.writeSync(Uint8Array.of(byteAt(sent++)));
      const count = (await read)!;
      assertBytes(buffer.subarray(0, count), pattern(count, received));
      received += count;
    }
    await writer.close();
    assertBytes(await readToEnd(reader), pattern(sent - received, received));
  });

  withEnds("completes in a Queue while the event loop stands still", async (handle, writer) => {
    await using queue = new Queue({ engine: handle.engine });
    const buffer = new Uint8Array(5);
    queue.add({ id: 1, handle, op: "read", buffer });
    assertEquals(queue.waitSync(1, { timeout: 20 }), []);
    writer.writeSync(bytes("Bacon"));
    assertEquals([queue.waitSync()[0].result, text(buffer)], [5, "Bacon"]);
    queue.add({ id: 2, handle, op: "read", buffer });
    queue.poll();
    queue.cancel(2);
    assertEquals(queue.waitSync()[0].error?.code, "ECANCELED");
  });
}

each("a write to a full anonymous pipe times out, and close ends a read", async (t) => {
  const [reader, writer] = anonymous(t);
  const error = await rejectsWith(writer.write(pattern(MiB), { timeout: 50 }), "ETIMEDOUT");
  await writer.close();
  const found = await readToEnd(reader);
  assertBytes(found, pattern(found.length));
  assert(error.inexact && error.bytesTransferred <= found.length);

  const [idle, peer] = anonymous(t);
  const read = rejectsWith(readText(idle), "ECANCELED");
  await assertPending(read);
  await Promise.all([idle.close(), read]);
  await rejectsWith(peer.write(bytes("x")), "EPIPE");
  await rejectsWith(peer.sync(), "EINVAL");
});

each("on a handle that is not overlapped, a pending read does not delay a write", async (t) => {
  const [client, server] = await adoptedClient(t, 0);
  for (const write of ["write", "writeSync"] as const) {
    const read = readText(client);
    await assertPending(read);
    await client[write](bytes("Foo"));
    assertEquals(await readText(server), "Foo");
    await server.write(bytes("bar"));
    assertEquals(await read, "bar");
  }
});

each("the port that a handle is bound to gets none of the library's packets", async (t) => {
  let port = 0;
  const [client, server] = await adoptedClient(t, os.OVERLAPPED, (native) => {
    port = win32.CreateIoCompletionPort(native, 0, 7, 0);
  });
  const read = readText(client);
  await assertPending(read);
  await Promise.all([server.write(bytes("Foo")), client.write(bytes("bar"))]);
  assertEquals([await read, await readText(server)], ["Foo", "bar"]);
  const [count, key, overlapped] = [0, 1, 2].map(() => new BigUint64Array(1));
  assertEquals([win32.GetQueuedCompletionStatus(port, count, key, overlapped, 0), key[0]], [0, 0n]);
  assert(win32.CloseHandle(port));
});

each("an adopted handle can still be bound to a port afterwards", async (t) => {
  const native = os.createFile(t.create("Bacon"), READ | WRITE, os.OVERLAPPED);
  const file = Handle.from(native, { engine: t.engine });
  await file.writeAt(pattern(MiB), 5);
  assertEquals(await readText(file, 5), "Bacon");
  assert(win32.CloseHandle(win32.CreateIoCompletionPort(native, 0, 0, 0)));
});

each("both cursors start at the file pointer, which stays where it was", async (t) => {
  const native = os.createFile(t.create("Bacon"), READ | WRITE);
  os.movePointer(native, 2);
  const file = Handle.from(native, { engine: t.engine });
  await file.write(bytes("t"));
  assertEquals([await readText(file), text(t.content())], ["ton", "Baton"]);
  const buffers = [0, 1, 2, 3].map(() => new Uint8Array(1));
  await Promise.all(buffers.map((buffer, at) => file.readAt(buffer, at)));
  assertEquals([buffers.map(text).join(""), file.readAtSync(buffers[0], 5)], ["Bato", null]);
  await Promise.all([file.sync(), file.truncate(4), file.lock()]);
  assertEquals([(await file.stat()).size, os.movePointer(native)], [4, 2]);
});

each("an adopted handle keeps its access and its append mode", async (t) => {
  const { engine } = t;
  const log = Handle.from(os.createFile(t.create("Ba"), os.APPEND), { engine });
  await log.write(bytes("co"));
  log.writeSync(bytes("n"));
  await rejectsWith(log.writeAt(bytes("x"), 0), "EINVAL");
  await rejectsWith(readText(log), "EBADF");
  const view = Handle.from(os.createFile(t.path(), READ), { engine });
  await rejectsWith(view.write(bytes("x")), "EBADF");
  assertEquals(await readText(view), "Bacon");
});

each("close closes an owned HANDLE, and garbage collection never does", async (t) => {
  const { engine } = t;
  const native = os.createFile(t.create("Bacon"), READ);
  await Handle.from(native, { owned: false, engine }).close();
  await readText(Handle.from(native, { engine }));
  await collectGarbage();
  assertEquals(os.handleFlags(native), 0);
  await Handle.from(native, { engine }).close();
  assertEquals(os.handleFlags(native), null);
});

each("a HANDLE that is not a file is refused, and left open", ({ engine }) => {
  const event = win32.CreateEventW(0, 0, 0, 0);
  for (const native of [event, 0]) throwsWith(() => Handle.from(native, { engine }), "EBADF");
  throwsArgument(() => Handle.from(2n ** 64n, { engine }));
  assert(win32.CloseHandle(event));
});

const winsock = dlopen("ws2_32.dll", {
  socket: [["i32", "i32", "i32"], "i64"],
  connect: [["i64", "buffer", "i32"], "i32"],
});

/** Starts the server, and gives a socket that is connected to it. */
async function connectTo(server: net.Server): Promise<number | bigint> {
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as net.AddressInfo;
  const address = new Uint8Array(16);
  address.set([2, 0, port >> 8, port & 255, 127, 0, 0, 1]);
  const native = winsock.socket(2, 1, 0);
  assertEquals(winsock.connect(native, address, 16), 0);
  return native;
}

each("closeWrite ends a socket's request, and its reads get the answer", async ({ engine }) => {
  const server = net.createServer({ allowHalfOpen: true }, (peer) => {
    let count = 0;
    peer.on("data", (data) => count += data.length).on("end", () => peer.end(`${count} bytes`));
  });
  try {
    await using socket = Handle.from(await connectTo(server), { engine });
    await Promise.all([socket.write(new Uint8Array(300_000)), socket.closeWrite()]);
    assertEquals([await readText(socket), await readText(socket)], ["300000 bytes", null]);
    await using unconnected = Handle.from(winsock.socket(2, 1, 0), { engine });
    assertEquals((await rejectsWith(unconnected.closeWrite(), "ENOTCONN")).errno, 10057);
  } finally {
    server.close();
  }
});

each("an adopted socket is full duplex, and ends with null", async ({ engine }) => {
  const echo = net.createServer((peer) => peer.once("data", (data) => peer.end(data)));
  try {
    await using socket = Handle.from(await connectTo(echo), { engine });
    await rejectsWith(socket.read(new Uint8Array(1), { timeout: 10 }), "ETIMEDOUT");
    const read = readText(socket);
    await assertPending(read);
    await socket.write(bytes("Foobar"));
    assertEquals([await read, await readText(socket)], ["Foobar", null]);
  } finally {
    echo.close();
  }
});
