/** Terminals, serial ports and other devices, all through `ioctl`. */
import { errnoOf, isError } from "../../base/error_codes.ts";
import { IoError, orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { struct } from "../../base/struct.ts";
import type { SerialSettings } from "../../base/types.ts";
import type { Wait } from "../../runtime/wait.ts";
import { libc } from "../abi/libc.ts";
import { BSD_TTYS, IOSSIOSPEED, LINUX_TTY, TTY } from "../abi/termios.ts";
import { fcntl } from "../calls/fd_calls.ts";
import { callSync, type CallWithData } from "../calls/native_call.ts";
import { batch, block, call, pause, type Routine, within } from "../calls/routine.ts";
import type { Descriptor } from "../descriptor.ts";
import { applyOrRestore, type Devices, notATerminal } from "../devices.ts";
import { uninterrupted } from "./space.ts";
import { Termios } from "./termios.ts";

const IS_LINUX = os === "linux";
const BSD = BSD_TTYS[os === "freebsd" ? os : "darwin"];

/** Linux's older requests do not say how much they write, so every buffer gets this much room. */
const LEAST_ROOM = 16 * 1024;

/** How many milliseconds a request may outlast its timeout, so that one which does not wait keeps its result. */
const GRACE = 250;

function ioctl(fd: number | bigint, request: number, data: Uint8Array | number): CallWithData {
  return { name: "ioctl", fixed: 2, args: [fd, request, data] };
}

/**
 * An `ioctl` that may block for ever. It cannot be cancelled, so if `wait` ends first it is left running.
 * It uses a duplicate of the descriptor, because the handle's may be closed and its number reused.
 */
function* waitingIoctl(
  { traits }: Descriptor,
  request: number,
  data: Uint8Array | number,
  wait: Wait,
): Routine<number> {
  if (traits.isFile) return yield* call(ioctl(traits.native, request, data));
  const fd = fcntl(traits.native as number, TTY.F_DUPFD_CLOEXEC);
  if (fd < 0) return fd;
  const trip = batch([[{ ...ioctl(fd, request, data), endless: true }], [{
    name: "close",
    args: [fd],
  }]]);
  return (yield* within(wait, trip, () => {}, GRACE))[0];
}

function requireTerminal(device: Descriptor, syscall: string): number {
  const fd = device.traits.native as number;
  if (libc.isatty(fd) !== 1) throw notATerminal(device, syscall);
  return fd;
}

/** The driver of a USB adapter waits for the device, so a port's requests go to a thread. */
function* readPort({ traits: { native, path } }: Descriptor): Routine<Termios> {
  const termios = new Termios();
  const request = IS_LINUX ? LINUX_TTY.TCGETS2 : BSD.TIOCGETA;
  orThrow(yield* uninterrupted(ioctl(native, request, termios.bytes)), "openSerial", path);
  return termios;
}

function* writePort({ traits: { native } }: Descriptor, termios: Termios): Routine<number> {
  const write = ({ bytes }: Termios): Routine<number> =>
    uninterrupted(ioctl(native, IS_LINUX ? LINUX_TTY.TCSETS2 : BSD.TIOCSETA, bytes));
  let result = yield* write(termios);
  if (os !== "darwin" || result !== -errnoOf("EINVAL")) return result;
  // On macOS a rate that is not one of the usual ones takes a request of its own.
  result = yield* write(new Termios(termios.bytes).apply({ baudRate: 9600 }));
  const rate = new Uint8Array(BigUint64Array.of(BigInt(termios.baudRate)).buffer);
  return result < 0 ? result : yield* uninterrupted(ioctl(native, IOSSIOSPEED, rate));
}

function* lineRequest(
  { traits: { native, path } }: Descriptor,
  syscall: string,
  request: number,
  bits = 0,
): Routine<number> {
  const { bytes, view } = struct(4);
  view.setInt32(0, bits, true);
  const result = yield* uninterrupted(ioctl(native, request, bytes));
  if (isError(result, "ENOTTY", "EINVAL")) {
    throw new IoError("ENOTSUP", { syscall, path, reason: "the port has no modem lines" });
  }
  orThrow(result, syscall, path);
  return view.getInt32(0, true);
}

export const posixDevices: Devices = {
  // A request encodes the size of its data from bit 16 up. Its top two bits are 0 if it declares none.
  sizeOf: (request) => request >>> 30 === 0 ? 0 : request >>> 16 & (IS_LINUX ? 0x3fff : 0x1fff),

  *control(device, request, data, wait): Routine<number> {
    const { path } = device.traits;
    if (typeof data === "number") {
      return orThrow(yield* waitingIoctl(device, request, data, wait), "control", path);
    }
    const room = new Uint8Array(Math.max(data.length, LEAST_ROOM));
    room.set(data);
    const result = orThrow(yield* waitingIoctl(device, request, room, wait), "control", path);
    data.set(room.subarray(0, data.length));
    return result;
  },

  terminal(device) {
    const [fd, { bytes }] = [requireTerminal(device, "setRaw"), new Termios()];
    const result = callSync(ioctl(fd, IS_LINUX ? LINUX_TTY.TCGETS : BSD.TIOCGETA, bytes));
    orThrow(result, "setRaw", device.traits.path);
    return { key: block(device.identity())!, mode: bytes };
  },

  rawMode: (mode) => new Termios(mode).makeRawTerminal().bytes,

  setMode({ traits: { native, path } }, mode) {
    orThrow(
      callSync(ioctl(native, IS_LINUX ? LINUX_TTY.TCSETS : BSD.TIOCSETA, mode)),
      "setRaw",
      path,
    );
  },

  *setUpPort(port, settings): Routine<void> {
    requireTerminal(port, "openSerial");
    const before = yield* readPort(port);
    // Linux reports success, and keeps only what the driver can do. So the settings are read back.
    function* apply(some: Partial<SerialSettings>): Routine<boolean> {
      const result = yield* writePort(port, new Termios(before.bytes).makeRawPort().apply(some));
      if (isError(result, "EINVAL", "ENOTTY")) return false;
      orThrow(result, "openSerial", port.traits.path);
      return (yield* readPort(port)).has(some);
    }
    yield* applyOrRestore(port, settings, apply, () => writePort(port, before));
  },

  *setSignal(port, name, on): Routine<void> {
    const line = name === "dataTerminalReady" ? TTY.TIOCM_DTR : TTY.TIOCM_RTS;
    const [raise, lower] = name === "break"
      ? [TTY.TIOCSBRK, TTY.TIOCCBRK]
      : [TTY.TIOCMBIS, TTY.TIOCMBIC];
    yield* lineRequest(port, "setSignals", on ? raise : lower, line);
  },

  *getSignals(port): ReturnType<Devices["getSignals"]> {
    const lines = yield* lineRequest(port, "getSignals", TTY.TIOCMGET);
    return {
      clearToSend: (lines & TTY.TIOCM_CTS) !== 0,
      dataCarrierDetect: (lines & TTY.TIOCM_CD) !== 0,
      dataSetReady: (lines & TTY.TIOCM_DSR) !== 0,
      ringIndicator: (lines & TTY.TIOCM_RI) !== 0,
    };
  },

  /**
   * `tcdrain` cannot be cancelled. So `TIOCOUTQ` is polled until the kernel's queue is empty, and the
   * drain then waits only for the few bytes that are in the hardware.
   */
  *drain(port, wait): Routine<void> {
    try {
      while ((yield* lineRequest(port, "drain", TTY.TIOCOUTQ)) > 0) yield* pause(wait);
    } finally {
      wait.leave();
    }
    let result: number;
    do result = yield* waitingIoctl(
      port,
      IS_LINUX ? LINUX_TTY.TCSBRK : BSD.TIOCDRAIN,
      1,
      wait,
    ); while (result === -errnoOf("EINTR"));
    orThrow(result, "drain", port.traits.path);
  },
};
