// setRaw and control.
import { assertEquals, assertMatch, assertNotEquals, assertRejects } from "@std/assert";
import { listenPipe, open } from "../../mod.ts";
import { specifier } from "../support/child.ts";
import { bytes } from "../support/data.ts";
import { eachBackend, test } from "../support/harness.ts";
import { rejectsArgument, rejectsWith, throwsArgument, throwsWith } from "../support/io.ts";
import { loopback, needsLoopback } from "../support/loopback.ts";
import { denoOnly, isLinux, posixOnly, windowsOnly } from "../support/platform.ts";

const withStty = { ...needsLoopback, ...posixOnly };
const [TIOCGWINSZ, TIOCSWINSZ, FIONREAD] = isLinux
  ? [0x5413, 0x5414, 0x541b]
  : [0x40087468, 0x80087467, 0x4004667f];

eachBackend("setRaw lasts until it is undone, or the last raw handle closes", async (t) => {
  const { path, stty } = await loopback(t);
  const before = stty("-g");
  const [first, second] = [
    await open(path, { engine: t.engine }),
    await open(path, { engine: t.engine }),
  ];
  first.setRaw(true);
  first.setRaw(true);
  assertMatch(stty("-a"), / -icrnl .*\sopost .*-isig -icanon -iexten -echo /s);
  first.setRaw(false);
  first.setRaw(false);
  assertEquals(stty("-g"), before);
  first.setRaw(true);
  second.setRaw(true);
  await first.close();
  assertNotEquals(stty("-g"), before);
  await second.close();
  assertEquals(stty("-g"), before);
  throwsWith(() => first.setRaw(true), "EBADF");
}, withStty);

const endings = { "runs out": "", exits: "process.exit(3);", throws: "throw new Error();" };
for (const [how, ending] of Object.entries(endings)) {
  test(`a program that ${how} restores the terminal`, async (t) => {
    const { path, stty } = await loopback(t);
    const before = stty("-g");
    const child = t.start(`
      globalThis.terminal = await io.open(${JSON.stringify(path)});
      terminal.setRaw(true);
      console.log("raw");
      await readText(io.Handle.stdin());
      ${ending}`);
    await child.printed("raw");
    assertNotEquals(stty("-g"), before);
    child.process.stdin!.write("go");
    await child.exited;
    assertEquals(stty("-g"), before);
  }, withStty);
}

eachBackend("setRaw refuses what is not a terminal", async (t) => {
  const file = await t.file();
  throwsWith(() => file.setRaw(true), "ENOTTY");
  throwsWith(() => t.pipe().reader.setRaw(false), "ENOTTY");
  throwsArgument(() => file.setRaw(1 as never));
});

eachBackend("a raw console gives a key with no Enter, until it is undone", ({ run }) =>
  run(`
    import { ownConsole } from ${specifier("../os/windows/win32.ts")};
    const { input, type } = ownConsole();
    const keys = io.Handle.from(input, { engine });
    keys.setRaw(true);
    type("a");
    assert.equal(await readText(keys), "a");
    keys.setRaw(false);
    type("b");
    const line = readText(keys);
    await assertPending(line);
    type("\\r");
    assert.equal(await line, "b\\r\\n");`), windowsOnly);

eachBackend("control passes bytes both ways", async (t) => {
  const { path, stty } = await loopback(t);
  const terminal = await open(path, { engine: t.engine });
  assertEquals(await terminal.control(TIOCSWINSZ, Uint8Array.of(24, 0, 80, 0, 0, 0, 0, 0)), 0);
  assertEquals(stty("size").trim(), "24 80");
  const size = new Uint8Array(12).fill(9);
  await terminal.control(TIOCGWINSZ, size.subarray(2, 10), { timeout: 20_000 });
  assertEquals([...size], [9, 9, 24, 0, 80, 0, 0, 0, 0, 0, 9, 9]);
}, withStty);

eachBackend("control refuses a short or vanished buffer, and gives the OS's error", async (t) => {
  const { reader, writer } = t.pipe();
  await writer.write(bytes("Foobar"));
  const count = new Uint8Array(4);
  await reader.control(FIONREAD, count);
  assertEquals(count[0], 6);
  await assertRejects(() => reader.control(0x802c542a, count), RangeError, "44 bytes");
  await rejectsWith(reader.control(TIOCGWINSZ, new Uint8Array(8)), "ENOTTY");
  await rejectsArgument(() => reader.control(2 ** 32));
  const pending = reader.control(FIONREAD, count);
  count.buffer.transfer();
  await rejectsWith(pending, "EFAULT");
}, posixOnly);

eachBackend("control gives the count of DeviceIoControl, and cancels one that waits", async (t) => {
  const [FSCTL_PIPE_PEEK, FSCTL_PIPE_TRANSCEIVE, HEADER] = [0x11400c, 0x11c017, 16];
  await using listener = listenPipe(crypto.randomUUID(), { mode: "message", engine: t.engine });
  const client = await open(listener.path, { read: true, write: true, engine: t.engine });
  const server = await listener.accept();
  await client.write(bytes("Foobar"));
  const peeked = new Uint8Array(64);
  assertEquals(await server.control(FSCTL_PIPE_PEEK, peeked), HEADER + 6);
  assertEquals(peeked.slice(HEADER, HEADER + 6), bytes("Foobar"));
  await rejectsWith(
    client.control(FSCTL_PIPE_TRANSCEIVE, bytes("ask"), { timeout: 200 }),
    "ETIMEDOUT",
  );
}, windowsOnly);

test("without FFI the calls on devices name what would work", async (t) => {
  t.create("Foobar");
  await t.run(
    `
    const file = await io.open("file");
    const errors = [
      throwsWith(() => file.setRaw(true), "ENOTSUP"),
      throwsWith(() => file.peer(), "ENOTSUP"),
      await rejectsWith(file.control(1), "ENOTSUP"),
      await rejectsWith(io.openSerial("file", { baudRate: 9600 }), "ENOTSUP"),
    ];
    for (const { message } of errors) assert.match(message, /--allow-ffi/);`,
    { denoFlags: ["--allow-read", "--allow-write"] },
  );
}, denoOnly);
