/**
 * A serial console: keys go to the port as they are typed, and what the port sends goes to the screen.
 * Ctrl-] leaves, and Ctrl-B sends a break. Input from a pipe or a file is sent unchanged, and the
 * console then leaves once the port has been quiet for a second.
 *
 *     deno run -A examples/serial_console.ts PORT [BAUD [FRAMING]]
 *     deno run -A examples/serial_console.ts /dev/ttyUSB0 9600 7E1
 */
import { setTimeout as sleep } from "node:timers/promises";
import { Handle, IoError, openSerial, type SerialPort, type SerialSettings } from "../mod.ts";
import { runProgram, wholeNumber } from "./support/program.ts";

const [LEAVE, BREAK] = [0x1d, 0x02];
const [BREAK_MS, QUIET_MS] = [250, 1000];
const PARITIES = { N: "none", E: "even", O: "odd" } as const;

const hasCode = (error: unknown, code: string) => error instanceof IoError && error.code === code;

function parseFraming(text: string): Omit<SerialSettings, "baudRate"> {
  const [, data, parity, stop] = /^([5-8])([NEO])([12])$/.exec(text.toUpperCase()) ?? [];
  if (!data) throw new Error(`FRAMING must be like 8N1 or 7E2, not "${text}"`);
  return {
    dataBits: Number(data) as 5 | 6 | 7 | 8,
    parity: PARITIES[parity as keyof typeof PARITIES],
    stopBits: Number(stop) as 1 | 2,
  };
}

/** Says whether the input is a terminal. */
function makeRaw(input: Handle): boolean {
  try {
    input.setRaw(true);
    return true;
  } catch (error) {
    if (hasCode(error, "ENOTTY")) return false;
    throw error;
  }
}

async function sendBreak(port: SerialPort): Promise<void> {
  await port.drain();
  await port.setSignals({ break: true });
  await sleep(BREAK_MS);
  await port.setSignals({ break: false });
}

/** A byte at a time is as fast as anyone types, and takes nothing that follows Ctrl-]. */
async function sendKeys(input: Handle, port: SerialPort): Promise<void> {
  const key = new Uint8Array(1);
  while (await input.read(key) !== null && key[0] !== LEAVE) {
    await (key[0] === BREAK ? sendBreak(port) : port.write(key));
  }
}

async function copy(from: Handle, to: Handle, onBytes = () => {}): Promise<void> {
  const buffer = new Uint8Array(4096);
  for (let count; (count = await from.read(buffer)) !== null; onBytes()) {
    await to.write(buffer.subarray(0, count));
  }
}

await runProgram(async ([path, baud = "115200", framing = "8N1"]) => {
  if (!path) throw new Error("usage: serial_console.ts PORT [BAUD [FRAMING]]");
  const baudRate = wholeNumber("BAUD", baud, 100_000_000);
  await using port = await openSerial(path, { baudRate, ...parseFraming(framing) });
  // Closing the two cancels the reads that are still waiting, and restores the terminal.
  await using input = Handle.stdin();
  const typed = makeRaw(input);
  if (typed) console.error(`Connected to ${path} at ${baudRate} ${framing}. Ctrl-] leaves.`);

  let heard = true;
  async function send(): Promise<void> {
    if (typed) return await sendKeys(input, port);
    await copy(input, port);
    await port.drain();
    for (heard = true; heard; await sleep(QUIET_MS)) heard = false;
  }
  async function receive(): Promise<never> {
    await copy(port, Handle.stdout(), () => heard = true);
    throw new Error(`${path} was unplugged`);
  }
  await Promise.race([send(), receive()]);
});
