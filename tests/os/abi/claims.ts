// The library's constants and layouts, as C expressions with the values that it gives them.
import * as uring from "../../../src/backends/io_uring/uring_abi.ts";
import { AIO, IO_EVENT, IOCB } from "../../../src/backends/linux_aio.ts";
import { AIOCB } from "../../../src/backends/posix_aio.ts";
import { ERROR_NUMBERS } from "../../../src/base/error_codes.ts";
import * as abi from "../../../src/os/abi/posix_abi.ts";
import * as tty from "../../../src/os/abi/termios.ts";

export type Claim = [expression: string, value: number];
export interface Claims {
  /** The lines that include the headers. */
  preamble: string;
  claims: Claim[];
}
export type Arch = "x86_64" | "aarch64";
type Table = Record<string, number>;

/** Every table that a claim was made of, so that a test can tell if one was forgotten. */
export const covered = new Set<object>();

function constants(table: Table, prefix = "", ...except: string[]): Claim[] {
  covered.add(table);
  return Object.entries(table)
    .filter(([name]) => !except.includes(name))
    .map(([name, value]) => [prefix + name, value]);
}

function layout(struct: string, table: Table): Claim[] {
  return constants(table).map(([member, value]) => [
    member === "sizeof" ? `sizeof(struct ${struct})` : `offsetof(struct ${struct}, ${member})`,
    value,
  ]);
}

const include = (names: string) =>
  names.split(" ").map((name) => `#include <${name}.h>\n`).join("");

const POSIX_HEADERS = include(
  "stddef sys/types aio dirent errno fcntl poll signal unistd sys/mman sys/socket sys/stat sys/uio sys/un sys/file sys/ioctl",
);

/** A flag of 0 says that the system lacks it, and the headers must agree. */
function posix(os: keyof typeof AIOCB, table: Table): Claims {
  const lacking = ["O_DIRECT", "F_OFD_SETLK"].filter((name) => table[name] === 0);
  const errors = ERROR_NUMBERS[os].split(" ").map((pair) => pair.split(":"));
  return {
    preamble: POSIX_HEADERS +
      lacking.map((name) => `#ifndef ${name}\n#define ${name} 0\n#endif\n`).join(""),
    claims: [
      // musl counts O_PATH as an access mode, and the library never asks for the mode of such a one.
      ...constants(table, "", "O_ACCMODE"),
      ["O_ACCMODE & 0xffff", table.O_ACCMODE],
      ...os === "darwin" ? [] : constants(abi.POSIX_FADV, "POSIX_FADV_"),
      ...layout("pollfd", abi.POLLFD),
      ...layout("iovec", abi.IOVEC),
      ...constants(abi.SOCKET),
      ...layout("sockaddr_un", abi.SOCKADDR_UNS[os === "linux" ? os : "bsd"]),
      ...layout("dirent", abi.DIRENTS[os]),
      ...layout("timespec", abi.TIMESPEC),
      ...layout("aiocb", AIOCB[os].layout),
      ...constants(AIOCB[os].constants),
      // The second number of ENOTSUP is that of EOPNOTSUPP.
      ...errors.map(([name, number], index): Claim => [
        errors.findIndex(([other]) => other === name) < index ? "EOPNOTSUPP" : name,
        Number(number),
      ]),
    ],
  };
}

/** What glibc and musl both declare. */
export function linuxLibc(arch: Arch): Claims {
  const { preamble, claims } = posix("linux", abi.ABIS[`linux ${arch}`]);
  return {
    preamble: "#define _GNU_SOURCE\n" + preamble + include("sys/epoll sys/syscall"),
    claims: [
      ...claims,
      ...layout("flock", abi.FLOCKS.linux),
      ...layout("ucred", abi.UCRED),
      ...layout("epoll_event", abi.EPOLL_EVENTS[arch]),
      ...constants(arch === "x86_64" ? abi.SYSCALLS_X86_64 : abi.SYSCALLS_AARCH64, "SYS_"),
      ...constants(abi.SYSCALLS_EVERYWHERE, "SYS_"),
      ["O_TMPFILE", abi.TMPFILE_BIT | abi.ABIS[`linux ${arch}`].O_DIRECTORY],
      ["EPOLLIN", abi.ABI.POLLIN],
      ["EPOLLOUT", abi.ABI.POLLOUT],
      ["offsetof(struct sigaction, sa_handler)", 0],
    ],
  };
}

/** Opcodes that Debian 12's headers lack. A test runs each on the kernel instead. */
export const NEWER_OPCODES = ["FTRUNCATE"];

export function linuxKernel(): Claims {
  return {
    preamble: "#define _GNU_SOURCE\n" + POSIX_HEADERS +
      include(
        "sched time sys/epoll sys/prctl sys/wait linux/aio_abi linux/io_uring linux/ioprio linux/openat2",
      ),
    claims: [
      ...constants(abi.LINUX),
      ...layout("open_how", abi.OPEN_HOW),
      ...layout("statx", abi.STATX),
      ["offsetof(struct statx_timestamp, tv_nsec)", 8],
      ["IOPRIO_CLASS_BE << IOPRIO_CLASS_SHIFT | 7", abi.ioPriority(7)],
      ["IOPRIO_CLASS_NONE", abi.ioPriority(-1)],
      ...layout("io_uring_sqe", uring.SQE),
      ...layout("io_uring_cqe", uring.CQE),
      ...layout("io_uring_params", uring.PARAMS),
      ...layout("io_uring_probe", uring.PROBE),
      ...layout("io_uring_probe_op", uring.PROBE_OP),
      ...constants(uring.OP, "IORING_OP_", ...NEWER_OPCODES),
      ...constants(uring.IORING, "IORING_"),
      ...constants(uring.IOSQE, "IOSQE_"),
      ["IO_URING_OP_SUPPORTED", uring.IO_URING_OP_SUPPORTED],
      ...layout("iocb", IOCB),
      ...layout("io_event", IO_EVENT),
      ...constants(AIO, "IOCB_"),
    ],
  };
}

/** The kernel's terminal headers cannot be included with the C library's. */
export function linuxTerminals(): Claims {
  const rates = [50, 134, 9600, 38400, 57600, 115200, 921600, 1152000, 4000000];
  return {
    preamble: include("stddef asm/termios linux/fcntl"),
    claims: [
      ...constants(tty.TTYS.linux),
      ...constants(tty.LINUX_TTY),
      ...layout("termios2", tty.TERMIOSES.linux),
      ["offsetof(struct termios, c_cc)", tty.TERMIOSES.linux.c_cc],
      ["CS7", 2 * tty.TTYS.linux.CS6],
      ...rates.map((rate): Claim => [`B${rate}`, tty.baudCode(rate)]),
    ],
  };
}

/** Without the macro, the header hides `struct acl`. */
const FREEBSD_ACL_HEADER = "#define _ACL_PRIVATE\n" + include("sys/acl");

export function bsd(os: "darwin" | "freebsd"): Claims {
  const { preamble, claims } = posix(os, abi.ABIS[os]);
  const darwin = os === "darwin";
  const times = ["a", "m", "c", "birth"].map((x) => `#define st_${x}tim st_${x}timespec\n`).join(
    "",
  );
  return {
    preamble: preamble + include("sys/event sys/param sys/ucred termios") +
      (darwin ? include("sys/attr sys/kauth sys/mount") + times : FREEBSD_ACL_HEADER),
    claims: [
      ...claims,
      ...layout("stat", abi.BSD_STAT[os]),
      ["sizeof(dev_t)", darwin ? 4 : 8],
      ["sizeof(mode_t)", 2],
      ...layout("kevent", abi.KEVENTS[os]),
      ...constants(abi.KQUEUE),
      ...constants(abi.BSD_LOCAL),
      ...layout("xucred", abi.XUCREDS[os]),
      ...constants(tty.TTYS[os]),
      ...constants(tty.BSD_TTYS[os]),
      ...layout("termios", tty.TERMIOSES[os]),
      ...darwin ? [["_IOW('T', 2, speed_t)", tty.IOSSIOSPEED] as Claim] : [],
      ...darwin ? constants(abi.DARWIN, "", "MSG_NBIO") : [],
      ...darwin ? layout("flock", abi.FLOCKS.darwin) : [],
      ...darwin ? layout("fstore", abi.DARWIN_FSTORE) : [],
      ...darwin ? layout("fpunchhole", abi.DARWIN_FPUNCHHOLE) : [],
      ...darwin ? layout("radvisory", abi.DARWIN_RADVISORY) : [],
      ...darwin ? layout("statfs", abi.DARWIN_STATFS) : [],
      ...darwin ? layout("attrlist", abi.DARWIN_ATTRLIST) : [],
      ...darwin ? layout("kauth_filesec", abi.DARWIN_FILESEC) : layout("acl", abi.FREEBSD_ACL),
      ...darwin ? [] : constants(abi.FREEBSD),
    ],
  };
}

/** A program that compiles only if every claim holds. It need not run, so any target will do. */
export function programOf({ preamble, claims }: Claims): string {
  const checks = claims.map(([expression, value]) =>
    `_Static_assert((${expression}) == ${value}, "${expression} is not ${value}");\n`
  );
  return preamble + checks.join("");
}
