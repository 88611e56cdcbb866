/** Serial ports. */
import {
  checkFlag,
  checkInteger,
  checkOpenMode,
  checkOptions,
  wrongType,
} from "../base/arguments.ts";
import { withCallers } from "../base/callers.ts";
import { needsFfi } from "../base/errors.ts";
import { os } from "../base/platform.ts";
import type {
  IoOptions,
  SerialInputSignals,
  SerialOutputSignals,
  SerialSettings,
  WaitOptions,
} from "../base/types.ts";
import { chosenEngine, coreOf, type EngineChoice } from "../engine/engine.ts";
import { Cursor, type Operation } from "../engine/operation.ts";
import type { Channel } from "../engine/channel.ts";
import { recover, type Routine } from "../os/calls/routine.ts";
import type { Descriptor } from "../os/descriptor.ts";
import { targetOf } from "../os/paths.ts";
import { Wait } from "../runtime/wait.ts";
import { attempt, timed } from "./calls.ts";
import { devicesOf } from "./devices.ts";
import { channelOf, type Handle, handleFor } from "./handle.ts";
import { changeableAs } from "./open.ts";
import { task, waitingTask } from "./tasks.ts";

/** Options of {@linkcode openSerial}. The timeout and the signal are for the open itself. */
export interface SerialOptions extends SerialSettings, WaitOptions, EngineChoice {}

/** A port, from {@linkcode openSerial}. A pseudo-terminal has no modem lines, and says `ENOTSUP` for them. */
export interface SerialPort extends Handle {
  /** Sets the lines that are named. Unawaited calls take effect in call order. */
  setSignals(signals: SerialOutputSignals): Promise<void>;
  /** Reads the lines that the other end drives. */
  getSignals(): Promise<SerialInputSignals>;
  /** Waits until all that was written before it has been sent. */
  drain(options?: IoOptions): Promise<void>;
}

function oneOf<const Value>(name: string, value: unknown, allowed: Value[]): Value {
  if (value === undefined) return allowed[0];
  if (allowed.includes(value as Value)) return value as Value;
  throw wrongType(name, `one of ${allowed.join(", ")}`, value);
}

function checkSettings(options: SerialSettings): Required<SerialSettings> {
  checkOptions(options);
  return {
    baudRate: checkInteger("baudRate", options.baudRate, 1, 2 ** 31 - 1),
    dataBits: oneOf("dataBits", options.dataBits, [8, 7, 6, 5]),
    stopBits: oneOf("stopBits", options.stopBits, [1, 2]),
    parity: oneOf("parity", options.parity, ["none", "even", "odd"]),
    flowControl: oneOf("flowControl", options.flowControl, ["none", "hardware"]),
  };
}

const OUTPUTS = ["dataTerminalReady", "requestToSend", "break"] as const;

function setSignalsTask(channel: Channel, signals: SerialOutputSignals): Operation {
  checkOptions(signals);
  const changes = OUTPUTS.filter((name) => signals[name] !== undefined)
    .map((name) => [name, checkFlag(name, signals[name])] as const);
  const devices = devicesOf(channel, "setSignals");
  return task(channel, "metadata", "setSignals", {
    *run(): Routine<void> {
      for (const [name, on] of changes) yield* devices.setSignal(channel.descriptor, name, on);
    },
  });
}

function getSignalsTask(channel: Channel): Operation {
  const devices = devicesOf(channel, "getSignals");
  return task(channel, "metadata", "getSignals", {
    run: () => devices.getSignals(channel.descriptor),
  });
}

function drainTask(channel: Channel): Operation {
  const devices = devicesOf(channel, "drain");
  return waitingTask(
    channel,
    "shutdown",
    "drain",
    (wait) => devices.drain(channel.descriptor, wait),
  );
}

/** Puts an operation into a cursor's queue. */
function inOrder(cursor: Cursor, operation: Operation): Operation {
  operation.cursor = cursor;
  return operation;
}

/** Each method refers to the handle, so a program that keeps only a method still keeps the port open. */
function asPort(handle: Handle): SerialPort {
  const lines = new Cursor(0);
  const methods: Omit<SerialPort, keyof Handle> = {
    setSignals: (signals) =>
      attempt(channelOf(handle), (channel) => inOrder(lines, setSignalsTask(channel, signals))),
    getSignals: () =>
      attempt(channelOf(handle), (channel) => inOrder(lines, getSignalsTask(channel))),
    drain(options) {
      const channel = channelOf(handle);
      return timed(channel, () => inOrder(channel.writeCursor, drainTask(channel)), options);
    },
  };
  return Object.assign(handle, methods);
}

/**
 * Opens a serial port or a terminal, such as `/dev/ttyUSB0` or `COM3`, and makes it raw: every byte
 * value passes, and nothing is echoed. A setting that the port does not take is `EINVAL`, which names
 * it, and the port is then left as it was. Anything but a port is `ENOTTY`. It needs FFI.
 *
 * @example
 * ```ts no-run
 * import { openSerial } from "@overlapped/io";
 *
 * await using port = await openSerial("/dev/ttyUSB0", { baudRate: 115200 });
 * await port.write(new TextEncoder().encode("AT\r"));
 * console.log(await port.read(new Uint8Array(64), { timeout: 500 }));
 * ```
 */
export async function openSerial(path: string, options: SerialOptions): Promise<SerialPort> {
  // Windows knows the ports from COM10 on only by their full names.
  const target = targetOf(os === "windows" && /^COM\d\d+$/i.test(path) ? `\\\\.\\${path}` : path);
  const settings = checkSettings(options);
  const wait = new Wait(options, "openSerial", target.path);
  const engine = chosenEngine(options);
  const core = coreOf(engine);
  const { system } = core.backend;
  if (!system.devices) throw needsFfi("openSerial", "setting up a serial port", target.path);
  function* openPort(): Routine<Descriptor> {
    const port = (yield* system.open(target, checkOpenMode({ read: true, write: true }), wait))!;
    try {
      yield* system.devices!.setUpPort(port, settings);
      return port;
    } catch (error) {
      yield* recover(port.close(), () => {});
      throw error;
    }
  }
  try {
    return asPort(
      handleFor(await core.start(changeableAs(target, core.open(wait, openPort)), false), engine),
    );
  } catch (error) {
    throw withCallers(error);
  }
}
