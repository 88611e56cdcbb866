/** What the library needs of terminals, serial ports and other devices. */
import { IoError } from "../base/errors.ts";
import type { SerialInputSignals, SerialOutputSignals, SerialSettings } from "../base/types.ts";
import type { Wait } from "../runtime/wait.ts";
import type { Routine } from "./calls/routine.ts";
import type { Descriptor } from "./descriptor.ts";

/** A terminal's mode, in the OS's own form. */
export type TerminalMode = Uint8Array;

/** Each method throws an `IoError`, which is `ENOTTY` for a descriptor of the wrong kind. */
export interface Devices {
  /** How many bytes a request says that it reads or writes, or 0 if it does not say. */
  sizeOf(request: number): number;
  /** `data` is the library's own copy, and holds the answer afterwards. */
  control(
    device: Descriptor,
    request: number,
    data: Uint8Array | number,
    wait: Wait,
  ): Routine<number>;

  /** `key` is equal for two descriptors of one terminal. */
  terminal(device: Descriptor): { key: string; mode: TerminalMode };
  rawMode(mode: TerminalMode): TerminalMode;
  setMode(device: Descriptor, mode: TerminalMode): void;

  /** Makes a port raw, with these settings. If it throws, the port is as it was. */
  setUpPort(port: Descriptor, settings: Required<SerialSettings>): Routine<void>;
  setSignal(port: Descriptor, name: keyof SerialOutputSignals, on: boolean): Routine<void>;
  getSignals(port: Descriptor): Routine<SerialInputSignals>;
  drain(port: Descriptor, wait: Wait): Routine<void>;
}

export function notATerminal({ traits: { path } }: Descriptor, syscall: string): IoError {
  return new IoError("ENOTTY", { syscall, path, reason: "it is not a terminal or a serial port" });
}

/**
 * Applies the settings, or puts the port back and names the one that was refused. `apply` leaves out what
 * it is not given, and says whether the port took the rest. No OS tells which setting it objects to, so
 * after a refusal they are added one at a time.
 */
export function* applyOrRestore(
  { traits: { path } }: Descriptor,
  settings: Required<SerialSettings>,
  apply: (some: Partial<SerialSettings>) => Routine<boolean>,
  restore: () => Routine<unknown>,
): Routine<void> {
  let applied = false;
  try {
    if ((applied = yield* apply(settings))) return;
    const entries = Object.entries(settings);
    let count = 1;
    while (count < entries.length && (yield* apply(Object.fromEntries(entries.slice(0, count))))) {
      count++;
    }
    const reason = `the port does not take ${entries[count - 1].join(": ")}`;
    throw new IoError("EINVAL", { syscall: "openSerial", path, reason });
  } finally {
    if (!applied) yield* restore();
  }
}
