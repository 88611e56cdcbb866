// What a pseudo-terminal lacks, on the 16550 of the emulated machine. In its loopback mode the chip wires
// its outputs to its own inputs. It is also the machine's console, so each test puts it back as it was.
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { execFileSync } from "node:child_process";
import process from "node:process";
import { openSerial, type SerialPort, type SerialSettings } from "../../mod.ts";
import { bytes } from "../support/data.ts";
import { test } from "../support/harness.ts";
import { rejectsWith } from "../support/io.ts";
import { onlyIf } from "../support/platform.ts";

const path = process.env.OVERLAPPED_UART!;
const stty = (...args: string[]) =>
  execFileSync("stty", ["-F", path, ...args], { encoding: "utf8" }).trim();

const [TIOCMBIS, TIOCMBIC] = [0x5416, 0x5417];
const [TIOCM_OUT1, TIOCM_LOOP] = [0x2000, 0x8000];
const setLines = (port: SerialPort, request: number, lines: number) =>
  port.control(request, new Uint8Array(Int32Array.of(lines).buffer));

function onUart(name: string, body: () => Promise<void>): void {
  test(name, async () => {
    const [speed, before] = [stty("speed"), stty("-g")];
    try {
      await body();
    } finally {
      stty(speed); // With a saved state alone, stty reports a change of speed as a failure.
      stty(before);
    }
  }, onlyIf(path !== undefined, "needs npm run test:power"));
}

onUart("a UART takes parity and fewer data bits", async () => {
  const cases: [Partial<SerialSettings>, string][] = [
    [{ dataBits: 7, parity: "even" }, "cs7 parenb -parodd -cstopb"],
    [{ dataBits: 6, parity: "odd", stopBits: 2 }, "cs6 parenb parodd cstopb"],
    [{ dataBits: 5 }, "cs5 -parenb -crtscts"],
  ];
  for (const [settings, expected] of cases) {
    await using port = await openSerial(path, { baudRate: 57600, ...settings });
    await Promise.all([port.write(bytes("\n")), port.drain()]);
    const words = stty("-a").split(/[\s;]+/);
    for (const word of ["57600", ...expected.split(" ")]) {
      assert(words.includes(word), `${word} is not in ${words}`);
    }
  }
});

onUart("a rate that a UART cannot reach is named, and changes nothing", async () => {
  const before = stty("-g");
  const refusal = await rejectsWith(
    openSerial(path, { baudRate: 3_000_000, parity: "odd" }),
    "EINVAL",
  );
  assertStringIncludes(refusal.message, "baudRate: 3000000");
  assertEquals(stty("-g"), before);
});

onUart("the modem lines that are set are those that are read", async () => {
  await using port = await openSerial(path, { baudRate: 115200 });
  await setLines(port, TIOCMBIS, TIOCM_LOOP);
  try {
    for (const [dataTerminalReady, requestToSend] of [[false, true], [true, false], [true, true]]) {
      await port.setSignals({ dataTerminalReady, requestToSend });
      const { dataSetReady, clearToSend, ringIndicator } = await port.getSignals();
      assertEquals([dataSetReady, clearToSend, ringIndicator], [
        dataTerminalReady,
        requestToSend,
        false,
      ]);
    }
    await setLines(port, TIOCMBIS, TIOCM_OUT1);
    assertEquals((await port.getSignals()).ringIndicator, true);
    await Promise.all([port.setSignals({ break: true }), port.setSignals({ break: false })]);
  } finally {
    await setLines(port, TIOCMBIC, TIOCM_LOOP | TIOCM_OUT1);
  }
});

onUart("a request that waits times out", async () => {
  const [TCSBRKP, TENTHS_OF_A_SECOND] = [0x5425, 40];
  await using port = await openSerial(path, { baudRate: 115200 });
  await rejectsWith(port.control(TCSBRKP, TENTHS_OF_A_SECOND, { timeout: 500 }), "ETIMEDOUT");
});
