/** The console, serial ports through the communications API, and any other device. */
import { IoError, orThrow } from "../../base/errors.ts";
import { struct } from "../../base/struct.ts";
import type { SerialSettings } from "../../base/types.ts";
import { kernel32, NTDLL, wideString } from "../abi/kernel32.ts";
import { COMMTIMEOUTS, COMSTAT, WIN } from "../abi/windows_abi.ts";
import type { Argument } from "../calls/chain.ts";
import { callSync, cString } from "../calls/native_call.ts";
import { call, pause, type Routine } from "../calls/routine.ts";
import type { Descriptor } from "../descriptor.ts";
import { applyOrRestore, type Devices, notATerminal } from "../devices.ts";
import { emptyDcb, hasSettings, rawDcb } from "./dcb.ts";
import type { WindowsDescriptor } from "./descriptor.ts";
import { deviceControl } from "./device_control.ts";
import { boolCall, isUnsupportedForm } from "./win32_calls.ts";

const windows = (device: Descriptor): WindowsDescriptor => device as WindowsDescriptor;
const dword = (value: number): Uint8Array => new Uint8Array(Uint32Array.of(value).buffer);
const valueOf = (bytes: Uint8Array): number => new DataView(bytes.buffer).getUint32(0, true);

/** Each of these calls waits for the driver, so it goes to a thread. */
function portCall(port: Descriptor, name: string, ...args: Argument[]): Routine<number> {
  return call(boolCall(name, windows(port).handle, ...args));
}

function checkLines({ traits: { path } }: Descriptor, syscall: string, result: number): void {
  if (!isUnsupportedForm(result)) return void orThrow(result, syscall, path);
  throw new IoError("ENOTSUP", { syscall, path, reason: "the port cannot do that with its lines" });
}

/** Has a read give what has arrived, or else wait for the first byte. By default it waits for a full buffer. */
function readTimeouts(): Uint8Array {
  const { bytes, view } = struct(COMMTIMEOUTS.sizeof);
  view.setUint32(COMMTIMEOUTS.ReadIntervalTimeout, WIN.MAXDWORD, true);
  // With the next two fields set, Wine waits for a full buffer. Without them it waits for the first byte.
  const ntdll = kernel32.GetModuleHandleW(wideString(NTDLL));
  if (kernel32.GetProcAddress(ntdll, cString("wine_get_version"))) return bytes;
  view.setUint32(COMMTIMEOUTS.ReadTotalTimeoutMultiplier, WIN.MAXDWORD, true);
  view.setUint32(COMMTIMEOUTS.ReadTotalTimeoutConstant, WIN.MAXDWORD - 1, true);
  return bytes;
}

const ESCAPES = {
  dataTerminalReady: [WIN.CLRDTR, WIN.SETDTR],
  requestToSend: [WIN.CLRRTS, WIN.SETRTS],
  break: [WIN.CLRBREAK, WIN.SETBREAK],
};

export const windowsDevices: Devices = {
  sizeOf: () => 0,

  /** A number other than 0 is passed as a DWORD. */
  *control(device, request, data, wait): Routine<number> {
    const bytes = typeof data !== "number" ? data : data === 0 ? new Uint8Array(0) : dword(data);
    const result = yield* deviceControl(
      windows(device).handle,
      request,
      bytes,
      bytes,
      wait.signal!,
    );
    return orThrow(result, "control", device.traits.path);
  },

  terminal(device) {
    const [{ handle, nature }, mode] = [windows(device), dword(0)];
    if (!nature.console) throw notATerminal(device, "setRaw");
    orThrow(callSync(boolCall("GetConsoleMode", handle, mode)), "setRaw", device.traits.path);
    // A process has only one console.
    return { key: "console", mode };
  },

  rawMode(mode) {
    const cooked = WIN.ENABLE_LINE_INPUT | WIN.ENABLE_ECHO_INPUT | WIN.ENABLE_PROCESSED_INPUT;
    return dword(valueOf(mode) & ~cooked | WIN.ENABLE_VIRTUAL_TERMINAL_INPUT);
  },

  setMode(device, mode) {
    const result = callSync(boolCall("SetConsoleMode", windows(device).handle, valueOf(mode)));
    orThrow(result, "setRaw", device.traits.path);
  },

  *setUpPort(port, settings): Routine<void> {
    const check = (result: number): number => orThrow(result, "openSerial", port.traits.path);
    const before = emptyDcb();
    if (port.traits.isFile || (yield* portCall(port, "GetCommState", before)) < 0) {
      throw notATerminal(port, "openSerial");
    }
    function* apply(some: Partial<SerialSettings>): Routine<boolean> {
      // Drivers refuse a setting with errors of many kinds.
      if ((yield* portCall(port, "SetCommState", rawDcb(before, some))) < 0) return false;
      const found = emptyDcb();
      check(yield* portCall(port, "GetCommState", found));
      if (!hasSettings(found, some)) return false;
      if (some === settings) check(yield* portCall(port, "SetCommTimeouts", readTimeouts()));
      return true;
    }
    yield* applyOrRestore(port, settings, apply, () => portCall(port, "SetCommState", before));
    windows(port).serial = true;
  },

  *setSignal(port, name, on): Routine<void> {
    checkLines(port, "setSignals", yield* portCall(port, "EscapeCommFunction", ESCAPES[name][+on]));
  },

  *getSignals(port): ReturnType<Devices["getSignals"]> {
    const status = dword(0);
    checkLines(port, "getSignals", yield* portCall(port, "GetCommModemStatus", status));
    const isOn = (line: number): boolean => (valueOf(status) & line) !== 0;
    return {
      clearToSend: isOn(WIN.MS_CTS_ON),
      dataCarrierDetect: isOn(WIN.MS_RLSD_ON),
      dataSetReady: isOn(WIN.MS_DSR_ON),
      ringIndicator: isOn(WIN.MS_RING_ON),
    };
  },

  /** `FlushFileBuffers` cannot be cancelled, so it is called only once the driver's queue is empty. */
  *drain(port, wait): Routine<void> {
    const { bytes, view } = struct(COMSTAT.sizeof);
    try {
      for (;; yield* pause(wait)) {
        orThrow(
          yield* portCall(port, "ClearCommError", dword(0), bytes),
          "drain",
          port.traits.path,
        );
        if (view.getUint32(COMSTAT.cbOutQue, true) === 0) break;
      }
    } finally {
      wait.leave();
    }
    const result = yield* portCall(port, "FlushFileBuffers");
    if (!isUnsupportedForm(result)) orThrow(result, "drain", port.traits.path);
  },
};
