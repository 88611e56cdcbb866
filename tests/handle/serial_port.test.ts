import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { openSerial, type SerialPort } from "../../mod.ts";
import { assertBytes, bytes } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { assertPending, readText, rejectsArgument, rejectsWith } from "../support/io.ts";
import { loopback, needsLoopback } from "../support/loopback.ts";
import { isLinux, isWindows, posixOnly, windowsOnly } from "../support/platform.ts";

const withStty = { ...needsLoopback, ...posixOnly };

async function readExactly(port: SerialPort, length: number): Promise<Uint8Array> {
  const buffer = new Uint8Array(length + 100);
  for (let done = 0; done < length;) {
    done += (await port.read(buffer.subarray(done), { timeout: 10_000 }))!;
  }
  return buffer.subarray(0, length);
}

eachBackend("every byte value passes once, whatever state the port was in", async (t) => {
  const { path, stty } = await loopback(t);
  if (!isWindows) stty("istrip", "inlcr", "igncr", "ixoff", "parmrk", "min", "0", "time", "1");
  const port = await openSerial(path, { baudRate: 115200, engine: t.engine });
  const data = Uint8Array.from({ length: 1024 }, (_, index) => index);
  const [echo] = await Promise.all([
    readExactly(port, data.length),
    port.write(data),
    port.drain(),
  ]);
  assertBytes(echo, data);
  await rejectsWith(port.read(new Uint8Array(8), { timeout: 150 }), "ETIMEDOUT");
  const next = readText(port);
  await assertPending(next);
  await port.write(bytes("!"));
  assertEquals(await next, "!");
  await port.close();
  await rejectsWith(port.drain(), "EBADF");
}, needsLoopback);

eachBackend("stty confirms the settings", async (t) => {
  const { path, stty } = await loopback(t);
  const { engine } = t;
  await openSerial(path, { baudRate: 19200, stopBits: 2, flowControl: "hardware", engine });
  const words = stty("-a").split(/[\s;]+/);
  for (
    const word of "19200 cs8 cstopb crtscts clocal cread -icanon -echo -opost -ixon".split(" ")
  ) {
    assert(words.includes(word), `${word} is not in ${words}`);
  }
  await openSerial(path, { baudRate: 115200, engine });
  assertMatch(stty("-a"), /speed 115200 .* -cstopb .* -crtscts/s);
}, withStty);

eachBackend("a rate that has no name is set exactly", async (t) => {
  const port = await openSerial((await loopback(t)).path, { baudRate: 250_000, engine: t.engine });
  const [request, size, at] = isLinux ? [0x802c542a, 44, 40] : [0x40487413, 72, 64];
  const termios = new Uint8Array(size);
  await port.control(request, termios);
  assertEquals(new DataView(termios.buffer).getUint32(at, true), 250_000);
}, withStty);

// Linux gives a pseudo-terminal eight bits and no parity, whatever it is asked for.
for (const [name, value] of [["parity", "even"], ["dataBits", 7]]) {
  eachBackend(`a refusal of ${name} names it, and leaves the port as it was`, async (t) => {
    const { path, stty } = await loopback(t);
    const before = isWindows || stty("-g");
    const options = { baudRate: 9600, stopBits: 2, [name]: value, engine: t.engine } as const;
    const { message } = await rejectsWith(openSerial(path, options), "EINVAL");
    assertStringIncludes(message, `${name}: ${value}`);
    assertEquals(isWindows || stty("-g"), before);
  }, needsLoopback);
}

eachBackend("unplugging the port ends a read", async (t) => {
  const { path, unplug } = await loopback(t);
  const port = await openSerial(path, { baudRate: 9600, engine: t.engine });
  const read = readText(port);
  await assertPending(read);
  unplug();
  assertEquals(await read, null);
}, withStty);

eachBackend("a pseudo-terminal says that it has no modem lines", async (t) => {
  const port = await openSerial((await loopback(t)).path, { baudRate: 9600, engine: t.engine });
  await rejectsWith(port.getSignals(), "ENOTSUP");
  await rejectsWith(port.setSignals({ requestToSend: true }), "ENOTSUP");
  await rejectsArgument(() => port.setSignals({ break: 1 as never }));
  await port.setSignals({});
}, withStty);

eachBackend("what is not a port is refused, and so are bad settings", async (t) => {
  const [path, options] = [t.create("Foobar"), { baudRate: 9600, engine: t.engine }];
  await rejectsWith(openSerial(path, options), "ENOTTY");
  await rejectsWith(openSerial(isWindows ? "NUL" : "/dev/null", options), "ENOTTY");
  await rejectsWith(openSerial(t.path("missing"), options), "ENOENT");
  for (
    const bad of [{ baudRate: 0 }, { baudRate: undefined }, { dataBits: 9 }, { parity: "mark" }]
  ) {
    await rejectsArgument(() => openSerial(path, { ...options, ...bad } as never));
  }
});

eachBackend("a port from COM10 on is looked for among the devices", async (t) => {
  t.create("Foobar", "COM250");
  await t.run(`await rejectsWith(io.openSerial("COM250", { baudRate: 9600, engine }), "ENOENT");`);
}, windowsOnly);
