/** A terminal's settings, as the kernel takes them. The C libraries' own structs differ, and lack odd rates. */
import { os } from "../../base/platform.ts";
import type { SerialSettings } from "../../base/types.ts";
import { baudCode, LINUX_TTY, TERMIOS, TTY } from "../abi/termios.ts";

type Field = Exclude<keyof typeof TERMIOS, "sizeof" | "c_cc">;

/** A UART divides a clock, so its rate is seldom exact. Two ends that differ by more than this lose bytes. */
const RATE_TOLERANCE = 0.03;

const FRAMING = TTY.CSIZE | TTY.CSTOPB | TTY.PARENB | TTY.PARODD | TTY.CRTSCTS;

export class Termios {
  readonly bytes: Uint8Array = new Uint8Array(TERMIOS.sizeof);
  readonly #view = new DataView(this.bytes.buffer);

  constructor(from?: Uint8Array) {
    if (from) this.bytes.set(from);
  }

  get #control(): number {
    return this.#view.getUint32(TERMIOS.c_cflag, true);
  }

  #change(field: Field, clear: number, set = 0): void {
    const bits = this.#view.getUint32(TERMIOS[field], true);
    this.#view.setUint32(TERMIOS[field], bits & ~clear | set, true);
  }

  /** With a `VMIN` of 0, an idle read would give 0, which is the end. */
  #readByBytes(): void {
    this.bytes[TERMIOS.c_cc + TTY.VMIN] = 1;
    this.bytes[TERMIOS.c_cc + TTY.VTIME] = 0;
  }

  /** As `Deno.FsFile.setRaw`: keys arrive one by one and unchanged, and output is still processed. */
  makeRawTerminal(): this {
    this.#change("c_iflag", TTY.BRKINT | TTY.ICRNL | TTY.INPCK | TTY.ISTRIP | TTY.IXON);
    this.#change("c_cflag", 0, TTY.CSIZE);
    this.#change("c_lflag", TTY.ECHO | TTY.ICANON | TTY.IEXTEN | TTY.ISIG);
    this.#readByBytes();
    return this;
  }

  /** Turns off all processing, in both directions. The carrier's loss does not hang the port up. */
  makeRawPort(): this {
    for (const field of ["c_iflag", "c_oflag", "c_lflag"] as const) this.#change(field, -1);
    const kept = FRAMING | TTY.HUPCL | (os === "linux" ? LINUX_TTY.CBAUD : 0);
    this.#change("c_cflag", ~kept, TTY.CREAD | TTY.CLOCAL);
    this.#readByBytes();
    return this;
  }

  get baudRate(): number {
    return this.#view.getUint32(TERMIOS.c_ospeed, true);
  }

  apply({ baudRate, dataBits, stopBits, parity, flowControl }: Partial<SerialSettings>): this {
    const control = (clear: number, set: number): void => this.#change("c_cflag", clear, set);
    if (baudRate) {
      for (const field of ["c_ispeed", "c_ospeed"] as const) this.#change(field, -1, baudRate);
      if (os === "linux") control(LINUX_TTY.CBAUD, baudCode(baudRate));
    }
    if (dataBits) control(TTY.CSIZE, (dataBits - 5) * TTY.CS6);
    if (stopBits) control(TTY.CSTOPB, stopBits === 2 ? TTY.CSTOPB : 0);
    const odd = TTY.PARENB | TTY.PARODD;
    if (parity) control(odd, { none: 0, even: TTY.PARENB, odd }[parity]);
    if (flowControl) control(TTY.CRTSCTS, flowControl === "hardware" ? TTY.CRTSCTS : 0);
    return this;
  }

  /** Whether it has these settings. */
  has(settings: Partial<SerialSettings>): boolean {
    const wanted = new Termios(this.bytes).apply(settings);
    return ((wanted.#control ^ this.#control) & FRAMING) === 0 &&
      Math.abs(wanted.baudRate - this.baudRate) <= wanted.baudRate * RATE_TOLERANCE;
  }
}
