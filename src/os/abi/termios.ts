/** Terminals on the POSIX systems. Names are those of the C headers, and on Linux those of the kernel's. */
import { os } from "../../base/platform.ts";

const MODEM_LINES = {
  TIOCM_DTR: 0x2,
  TIOCM_RTS: 0x4,
  TIOCM_CTS: 0x20,
  TIOCM_CD: 0x40,
  TIOCM_RI: 0x80,
  TIOCM_DSR: 0x100,
};

const INPUT = { BRKINT: 0x2, INPCK: 0x10, ISTRIP: 0x20, ICRNL: 0x100 };

const LINUX = {
  ...MODEM_LINES,
  ...INPUT,
  IXON: 0x400,
  CSIZE: 0x30,
  CS6: 0x10,
  CSTOPB: 0x40,
  CREAD: 0x80,
  PARENB: 0x100,
  PARODD: 0x200,
  HUPCL: 0x400,
  CLOCAL: 0x800,
  CRTSCTS: 0x80000000,
  ISIG: 0x1,
  ICANON: 0x2,
  ECHO: 0x8,
  IEXTEN: 0x8000,
  VTIME: 5,
  VMIN: 6,
  TIOCOUTQ: 0x5411,
  TIOCMGET: 0x5415,
  TIOCMBIS: 0x5416,
  TIOCMBIC: 0x5417,
  TIOCSBRK: 0x5427,
  TIOCCBRK: 0x5428,
  F_DUPFD_CLOEXEC: 1030,
};

const BSD = {
  ...MODEM_LINES,
  ...INPUT,
  IXON: 0x200,
  CSIZE: 0x300,
  CS6: 0x100,
  CSTOPB: 0x400,
  CREAD: 0x800,
  PARENB: 0x1000,
  PARODD: 0x2000,
  HUPCL: 0x4000,
  CLOCAL: 0x8000,
  CRTSCTS: 0x30000,
  ISIG: 0x80,
  ICANON: 0x100,
  ECHO: 0x8,
  IEXTEN: 0x400,
  VTIME: 17,
  VMIN: 16,
  TIOCOUTQ: 0x40047473,
  TIOCMGET: 0x4004746a,
  TIOCMBIS: 0x8004746c,
  TIOCMBIC: 0x8004746b,
  TIOCSBRK: 0x2000747b,
  TIOCCBRK: 0x2000747a,
};

export const TTYS = {
  linux: LINUX,
  darwin: { ...BSD, F_DUPFD_CLOEXEC: 67 },
  freebsd: { ...BSD, F_DUPFD_CLOEXEC: 17 },
};

/** Linux's is `struct termios2`, which begins with the kernel's `struct termios`. Every flag fits 32 bits. */
export const TERMIOSES = {
  linux: {
    sizeof: 44,
    c_iflag: 0,
    c_oflag: 4,
    c_cflag: 8,
    c_lflag: 12,
    c_cc: 17,
    c_ispeed: 36,
    c_ospeed: 40,
  },
  darwin: {
    sizeof: 72,
    c_iflag: 0,
    c_oflag: 8,
    c_cflag: 16,
    c_lflag: 24,
    c_cc: 32,
    c_ispeed: 56,
    c_ospeed: 64,
  },
  freebsd: {
    sizeof: 44,
    c_iflag: 0,
    c_oflag: 4,
    c_cflag: 8,
    c_lflag: 12,
    c_cc: 16,
    c_ispeed: 36,
    c_ospeed: 40,
  },
};

export const LINUX_TTY = {
  TCGETS: 0x5401,
  TCSETS: 0x5402,
  TCSBRK: 0x5409,
  TCGETS2: 0x802c542a,
  TCSETS2: 0x402c542b,
  CBAUD: 0x100f,
  BOTHER: 0x1000,
} as const;

export const BSD_TTYS = {
  darwin: { TIOCGETA: 0x40487413, TIOCSETA: 0x80487414, TIOCDRAIN: 0x2000745e },
  freebsd: { TIOCGETA: 0x402c7413, TIOCSETA: 0x802c7414, TIOCDRAIN: 0x2000745e },
};

/** `_IOW('T', 2, speed_t)`, of IOKit/serial/ioss.h. */
export const IOSSIOSPEED = 0x80085402;

/** The rates that Linux has a `B` constant for. Their codes count from 1, and then from `BOTHER + 1`. */
const NAMED_RATES = [
  ...[50, 75, 110, 134, 150, 200, 300, 600, 1200, 1800, 2400, 4800, 9600, 19200, 38400],
  ...[57600, 115200, 230400, 460800, 500000, 576000, 921600, 1000000, 1152000, 1500000],
  ...[2000000, 2500000, 3000000, 3500000, 4000000],
];

/** What goes into the `CBAUD` bits. */
export function baudCode(rate: number): number {
  const number = NAMED_RATES.indexOf(rate) + 1;
  return number === 0 ? LINUX_TTY.BOTHER : number <= 15 ? number : LINUX_TTY.BOTHER + number - 15;
}

const system = os === "darwin" || os === "freebsd" ? os : "linux";
export const TTY: typeof LINUX = TTYS[system];
export const TERMIOS: typeof TERMIOSES.linux = TERMIOSES[system];
