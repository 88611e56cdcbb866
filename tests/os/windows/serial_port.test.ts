// What Wine's ports cannot show: parity, modem lines and a driver that is slow to send.
import { assertEquals } from "@std/assert";
import { spawnSync } from "node:child_process";
import { openSerial } from "../../../mod.ts";
import { DCB_BITS } from "../../../src/os/windows/dcb.ts";
import { needsHeaders } from "../../faults/needs.ts";
import { text } from "../../support/data.ts";
import { type BackendScratch, test } from "../../support/harness.ts";
import { assertPending, readText, rejectsWith } from "../../support/io.ts";
import { slow } from "../../support/parts.ts";
import { scripted, type ScriptedKernel } from "./scripted_kernel.ts";

/** Has NUL answer the communications API, as Microsoft documents it. */
function scriptPort({ engine }: BackendScratch, kernel: ScriptedKernel) {
  const port = {
    dcb: new Uint8Array(28),
    timeouts: [0],
    escapes: [] as unknown[],
    lines: 0,
    queued: 0,
  };
  const words = (bytes: unknown) => new Uint32Array((bytes as Uint8Array).buffer);
  const answers: Record<string, (...args: unknown[]) => unknown> = {
    GetCommState: (dcb) => (dcb as Uint8Array).set(port.dcb),
    SetCommState: (dcb) => port.dcb.set(dcb as Uint8Array),
    SetCommTimeouts: (timeouts) => port.timeouts = [...words(timeouts)],
    EscapeCommFunction: (code) => port.escapes.push(code),
    GetCommModemStatus: (status) => words(status)[0] = port.lines,
    ClearCommError: (_errors, status) => words(status)[2] = port.queued,
    FlushFileBuffers: () => {},
  };
  for (const [name, answer] of Object.entries(answers)) {
    kernel.replaceOffloaded(engine, name, (_real, [, ...args]) => (answer(...args), 1));
  }
  kernel.replace(
    "GetProcAddress",
    (real, module, name) => text(name).startsWith("wine_") ? 0 : real(module, name),
  );
  return port;
}

scripted("the settings and the modem lines reach the driver", async (t, kernel) => {
  const driver = scriptPort(t, kernel);
  const settings = { dataBits: 7, stopBits: 2, parity: "even", flowControl: "hardware" } as const;
  const port = await openSerial("NUL", { baudRate: 250_000, ...settings, engine: t.engine });
  const [, rate, flags] = new Uint32Array(driver.dcb.buffer);
  assertEquals([rate, flags, ...driver.dcb.subarray(18, 21)], [250_000, 0x2015, 7, 2, 2]);
  assertEquals(driver.timeouts, [0xffffffff, 0xffffffff, 0xfffffffe, 0, 0]);
  await Promise.all([
    port.setSignals({ dataTerminalReady: false, requestToSend: true }),
    port.setSignals({ break: true }),
    port.setSignals({ dataTerminalReady: true, requestToSend: false, break: false }),
  ]);
  assertEquals(driver.escapes, [6, 3, 8, 5, 4, 9]);
  for (
    const [name, bit] of Object.entries({
      clearToSend: 0x10,
      dataSetReady: 0x20,
      ringIndicator: 0x40,
      dataCarrierDetect: 0x80,
    })
  ) {
    driver.lines = bit;
    assertEquals(Object.entries(await port.getSignals()).filter(([, on]) => on), [[name, true]]);
  }
});

scripted("drain waits for the driver's queue, and can time out", async (t, kernel) => {
  const driver = scriptPort(t, kernel);
  const port = await openSerial("NUL", { baudRate: 9600, engine: t.engine });
  driver.queued = 5;
  await rejectsWith(port.drain({ timeout: 30 }), "ETIMEDOUT");
  const drained = port.drain();
  await assertPending(drained);
  driver.queued = 0;
  await drained;
});

scripted("a read that the driver itself timed out is not the end", async (t, kernel) => {
  scriptPort(t, kernel);
  const port = await openSerial("NUL", { baudRate: 9600, engine: t.engine });
  kernel.scriptTransfers();
  kernel.replies.push((call) => call.succeed(""), (call) => call.succeed("OK"));
  assertEquals(await readText(port), "OK");
});

const COMPILER = "x86_64-w64-mingw32-gcc";

test("the bit fields of a DCB are those of the headers", ({ create }) => {
  // A bit field has no offsetof, but the optimizer removes a call that cannot be reached.
  const checks = Object.entries(DCB_BITS).map(([name, bit]) =>
    `{ union { DCB dcb; DWORD words[7]; } u = {.words = {0}}; u.dcb.${name} = 1;
      if (u.words[2] == ${bit}) right_${name}(); }`
  );
  const source = create(`#include <windows.h>\nvoid check(void) {${checks.join("\n")}}`, "bits.c");
  const { stdout } = spawnSync(COMPILER, ["-O1", "-w", "-S", "-o-", source], { encoding: "utf8" });
  assertEquals(Object.keys(DCB_BITS).filter((name) => !stdout.includes(`right_${name}`)), []);
}, { ...needsHeaders(COMPILER, "windows.h"), ...slow });
