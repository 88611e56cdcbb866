/** Constants and struct layouts of the POSIX systems. Names are those of the C headers. */
import { arch, os } from "../../base/platform.ts";

const COMMON = {
  O_RDONLY: 0,
  O_WRONLY: 1,
  O_RDWR: 2,
  O_ACCMODE: 3,
  F_GETFD: 1,
  F_SETFD: 2,
  F_GETFL: 3,
  F_SETFL: 4,
  FD_CLOEXEC: 1,
  SEEK_SET: 0,
  SEEK_CUR: 1,
  SEEK_END: 2,
  S_IFMT: 0o170000,
  S_IFIFO: 0o010000,
  S_IFCHR: 0o020000,
  S_IFDIR: 0o040000,
  S_IFBLK: 0o060000,
  S_IFREG: 0o100000,
  S_IFLNK: 0o120000,
  S_IFSOCK: 0o140000,
  POLLIN: 1,
  POLLOUT: 4,
  POLLHUP: 0x10,
  PROT_READ: 1,
  PROT_WRITE: 2,
  MAP_SHARED: 1,
  MAP_PRIVATE: 2,
  MAP_FIXED: 0x10,
  SIGXFSZ: 25,
  SHUT_WR: 1,
  DT_UNKNOWN: 0,
  DT_DIR: 4,
  DT_REG: 8,
  DT_LNK: 10,
};

const LINUX_X86_64 = {
  ...COMMON,
  O_CREAT: 0o100,
  O_EXCL: 0o200,
  O_NOCTTY: 0o400,
  O_TRUNC: 0o1000,
  O_APPEND: 0o2000,
  O_NONBLOCK: 0o4000,
  O_DSYNC: 0o10000,
  O_DIRECT: 0o40000,
  O_DIRECTORY: 0o200000,
  O_NOFOLLOW: 0o400000,
  O_CLOEXEC: 0o2000000,
  AT_FDCWD: -100,
  AT_SYMLINK_NOFOLLOW: 0x100,
  AT_REMOVEDIR: 0x200,
  F_RDLCK: 0,
  F_WRLCK: 1,
  F_UNLCK: 2,
  F_OFD_SETLK: 37,
  MAP_ANONYMOUS: 0x20,
  MSG_DONTWAIT: 0x40,
};

/** The constants that every POSIX system here has. A value of 0 for a flag means that it lacks it. */
export type Abi = typeof LINUX_X86_64;

const BSD = {
  ...COMMON,
  O_NONBLOCK: 4,
  O_APPEND: 8,
  O_NOFOLLOW: 0x100,
  O_CREAT: 0x200,
  O_TRUNC: 0x400,
  O_EXCL: 0x800,
  F_RDLCK: 1,
  F_UNLCK: 2,
  F_WRLCK: 3,
  MAP_ANONYMOUS: 0x1000,
  MSG_DONTWAIT: 0x80,
};

export const ABIS: Record<string, Abi> = {
  "linux x86_64": LINUX_X86_64,
  "linux aarch64": {
    ...LINUX_X86_64,
    O_DIRECTORY: 0o40000,
    O_NOFOLLOW: 0o100000,
    O_DIRECT: 0o200000,
  },
  darwin: {
    ...BSD,
    O_NOCTTY: 0x20000,
    O_DIRECTORY: 0x100000,
    O_DSYNC: 0x400000,
    O_CLOEXEC: 0x1000000,
    O_DIRECT: 0,
    AT_FDCWD: -2,
    AT_SYMLINK_NOFOLLOW: 0x20,
    AT_REMOVEDIR: 0x80,
    F_OFD_SETLK: 90,
  },
  freebsd: {
    ...BSD,
    O_NOCTTY: 0x8000,
    O_DIRECT: 0x10000,
    O_DIRECTORY: 0x20000,
    O_CLOEXEC: 0x100000,
    O_DSYNC: 0x1000000,
    AT_FDCWD: -100,
    AT_SYMLINK_NOFOLLOW: 0x200,
    AT_REMOVEDIR: 0x800,
    F_OFD_SETLK: 0,
  },
};

const known = ABIS[os] ?? ABIS[`${os} ${arch}`];

/** Whether the layouts of this system are known. If not, it is used without FFI. */
export const HAS_ABI: boolean = known !== undefined;
export const ABI: Abi = known ?? LINUX_X86_64;

export const LINUX = {
  O_PATH: 0o10000000,
  AT_SYMLINK_FOLLOW: 0x400,
  STATX_BTIME: 0x800,
  PR_GET_DUMPABLE: 3,
  PR_SET_DUMPABLE: 4,
  PR_GET_SECCOMP: 21,
  CLONE_VM: 0x100,
  CLONE_FILES: 0x400,
  CLONE_VFORK: 0x4000,
  SIG_SETMASK: 2,
  __WALL: 0x40000000,
  AT_EMPTY_PATH: 0x1000,
  AT_STATX_DONT_SYNC: 0x4000,
  STATX_BASIC_STATS: 0x7ff,
  STATX_MNT_ID: 0x1000,
  STATX_DIOALIGN: 0x2000,
  RWF_NOWAIT: 8,
  RESOLVE_NO_XDEV: 1,
  RESOLVE_NO_MAGICLINKS: 2,
  RESOLVE_NO_SYMLINKS: 4,
  RESOLVE_BENEATH: 8,
  RESOLVE_CACHED: 0x20,
  SEEK_DATA: 3,
  SEEK_HOLE: 4,
  RENAME_NOREPLACE: 1,
  POLLRDHUP: 0x2000,
  MSG_PEEK: 2,
  MSG_TRUNC: 0x20,
  SOL_SOCKET: 1,
  SO_TYPE: 3,
  SO_PEERCRED: 17,
  FIONREAD: 0x541b,
  EPOLL_CTL_ADD: 1,
  EPOLL_CTL_DEL: 2,
  EPOLL_CTL_MOD: 3,
  FALLOC_FL_KEEP_SIZE: 1,
  FALLOC_FL_PUNCH_HOLE: 2,
  MADV_HUGEPAGE: 14,
  MADV_NOHUGEPAGE: 15,
  MAP_POPULATE: 0x8000,
  MFD_CLOEXEC: 1,
} as const;

/** With `O_DIRECTORY` it makes Linux's `O_TMPFILE`. */
export const TMPFILE_BIT = 0o20000000;

export const FREEBSD = {
  O_EXEC: 0x40000,
  ACL_MAX_ENTRIES: 254,
  ACL_TYPE_ACCESS: 2,
  ACL_TYPE_NFS4: 4,
} as const;
/** FreeBSD's `struct acl`. */
export const FREEBSD_ACL = { sizeof: 4088, acl_maxcnt: 0 } as const;

/** `MSG_NBIO` is in the kernel's headers only. */
export const DARWIN = {
  O_EXEC: 0x40000000,
  RENAME_EXCL: 4,
  F_PREALLOCATE: 42,
  F_RDADVISE: 44,
  F_RDAHEAD: 45,
  F_NOCACHE: 48,
  F_PUNCHHOLE: 99,
  SEEK_HOLE: 3,
  SEEK_DATA: 4,
  F_FULLFSYNC: 51,
  F_ALLOCATEALL: 4,
  F_ALLOCATEPERSIST: 8,
  F_PEOFPOSMODE: 3,
  MSG_NBIO: 0x20000,
  MSG_NOSIGNAL: 0x80000,
  LOCAL_PEERPID: 2,
  MNT_NOWAIT: 2,
  MNT_LOCAL: 0x1000,
  FSOPT_NOFOLLOW: 1,
  ATTR_BIT_MAP_COUNT: 5,
  ATTR_CMN_EXTENDED_SECURITY: 0x400000,
  KAUTH_FILESEC_MAGIC: 0x012cc16d,
  KAUTH_FILESEC_NOACL: 0xffffffff,
} as const;

export const DARWIN_FSTORE = { sizeof: 32, fst_flags: 0, fst_posmode: 4, fst_length: 16 } as const;
export const DARWIN_FPUNCHHOLE = { sizeof: 24, fp_offset: 8, fp_length: 16 } as const;
export const DARWIN_RADVISORY = { sizeof: 16, ra_offset: 0, ra_count: 8 } as const;
export const DARWIN_STATFS = { sizeof: 2168, f_fsid: 48, f_flags: 64, f_fstypename: 72 } as const;
export const DARWIN_ATTRLIST = { sizeof: 24, bitmapcount: 0, commonattr: 4 } as const;
export const DARWIN_FILESEC = {
  fsec_magic: 0,
  "fsec_acl.acl_entrycount": 36,
  "fsec_acl.acl_ace": 44,
} as const;

export const SYSCALLS_EVERYWHERE = {
  io_uring_setup: 425,
  io_uring_enter: 426,
  io_uring_register: 427,
  openat2: 437,
};

export const SYSCALLS_X86_64 = {
  mincore: 27,
  sendfile: 40,
  fchown: 93,
  gettid: 186,
  getdents64: 217,
  fsetxattr: 190,
  lgetxattr: 192,
  fgetxattr: 193,
  llistxattr: 195,
  flistxattr: 196,
  fremovexattr: 199,
  fadvise64: 221,
  fallocate: 285,
  io_setup: 206,
  io_destroy: 207,
  io_getevents: 208,
  io_submit: 209,
  tgkill: 234,
  renameat2: 316,
  memfd_create: 319,
  copy_file_range: 326,
  preadv2: 327,
  pwritev2: 328,
  statx: 332,
};

export const SYSCALLS_AARCH64: typeof SYSCALLS_X86_64 = {
  io_setup: 0,
  io_destroy: 1,
  io_submit: 2,
  io_getevents: 4,
  fsetxattr: 7,
  lgetxattr: 9,
  fgetxattr: 10,
  llistxattr: 12,
  flistxattr: 13,
  fremovexattr: 16,
  fallocate: 47,
  fchown: 55,
  getdents64: 61,
  sendfile: 71,
  tgkill: 131,
  gettid: 178,
  fadvise64: 223,
  mincore: 232,
  renameat2: 276,
  memfd_create: 279,
  copy_file_range: 285,
  preadv2: 286,
  pwritev2: 287,
  statx: 291,
};

/** Linux's system call numbers. */
export const SYS: typeof SYSCALLS_X86_64 & typeof SYSCALLS_EVERYWHERE = {
  ...SYSCALLS_EVERYWHERE,
  ...(arch === "aarch64" ? SYSCALLS_AARCH64 : SYSCALLS_X86_64),
};

/** A struct's size, and each member's offset in bytes. */
type Layout<Member extends string> = Readonly<Record<Member | "sizeof", number>>;

/** The same on every system. */
export const SOCKET = {
  AF_UNIX: 1,
  SOCK_STREAM: 1,
  SOCK_DGRAM: 2,
  SOCK_SEQPACKET: 5,
  LOCK_EX: 2,
  LOCK_NB: 4,
} as const;
export const SOCKADDR_UNS = {
  linux: { sizeof: 110, sun_family: 0, sun_path: 2 },
  bsd: { sizeof: 106, sun_len: 0, sun_family: 1, sun_path: 2 },
} as const;
/** The same on Linux and FreeBSD. */
export const POSIX_FADV = {
  NORMAL: 0,
  RANDOM: 1,
  SEQUENTIAL: 2,
  WILLNEED: 3,
  DONTNEED: 4,
} as const;
export const UCRED = { sizeof: 12, pid: 0, uid: 4, gid: 8 } as const;
export const BSD_LOCAL = { SOL_LOCAL: 0, LOCAL_PEERCRED: 1 } as const;
export const XUCREDS = {
  darwin: { sizeof: 76, cr_uid: 4, cr_groups: 12 },
  freebsd: { sizeof: 88, cr_uid: 4, cr_groups: 12, cr_pid: 80 },
} as const;
export const POLLFD = { sizeof: 8, fd: 0, events: 4, revents: 6 } as const;
export const IOVEC = { sizeof: 16, iov_base: 0, iov_len: 8 } as const;
export const OPEN_HOW = { sizeof: 24, flags: 0, mode: 8, resolve: 16 } as const;

/** The system call of Linux 6.5, with `struct cachestat_range` and `struct cachestat`. */
export const CACHESTAT = {
  number: 451,
  range: { sizeof: 16, off: 0, len: 8 },
  counts: { sizeof: 40, nr_cache: 0 },
} as const;

/** `struct epoll_event`, which is packed on x86-64 only. */
export const EPOLL_EVENTS = {
  x86_64: { sizeof: 12, events: 0, data: 4 },
  aarch64: { sizeof: 16, events: 0, data: 8 },
} as const;
export const EPOLL_EVENT: Layout<"events" | "data"> =
  EPOLL_EVENTS[arch === "x86_64" ? arch : "aarch64"];

/** `struct flock`. FreeBSD is left out, because it has no open file description locks (`F_OFD_SETLK`). */
export const FLOCKS = {
  linux: { sizeof: 32, l_type: 0, l_start: 8, l_len: 16 },
  darwin: { sizeof: 24, l_type: 20, l_start: 0, l_len: 8 },
} as const;
export const FLOCK: Layout<"l_type" | "l_start" | "l_len"> = FLOCKS[os === "linux" ? os : "darwin"];

export const STATX = {
  sizeof: 256,
  stx_mask: 0,
  stx_blksize: 4,
  stx_nlink: 16,
  stx_uid: 20,
  stx_gid: 24,
  stx_mode: 28,
  stx_ino: 32,
  stx_size: 40,
  stx_blocks: 48,
  stx_atime: 64,
  stx_btime: 80,
  stx_ctime: 96,
  stx_mtime: 112,
  stx_rdev_major: 128,
  stx_rdev_minor: 132,
  stx_dev_major: 136,
  stx_dev_minor: 140,
  stx_mnt_id: 144,
  stx_dio_mem_align: 152,
  stx_dio_offset_align: 156,
} as const;

/** `struct stat`, with 64-bit inode numbers. */
export const BSD_STAT = {
  darwin: {
    sizeof: 144,
    st_dev: 0,
    st_mode: 4,
    st_ino: 8,
    st_uid: 16,
    st_gid: 20,
    st_atim: 32,
    st_mtim: 48,
    st_size: 96,
    st_nlink: 6,
    st_rdev: 24,
    st_ctim: 64,
    st_birthtim: 80,
    st_blocks: 104,
    st_blksize: 112,
  },
  freebsd: {
    sizeof: 224,
    st_dev: 0,
    st_mode: 24,
    st_uid: 28,
    st_gid: 32,
    st_ino: 8,
    st_atim: 48,
    st_mtim: 64,
    st_size: 112,
    st_nlink: 16,
    st_rdev: 40,
    st_ctim: 80,
    st_birthtim: 96,
    st_blocks: 120,
    st_blksize: 128,
  },
} as const;

/** The records of Linux's `getdents64`, and those of the BSDs with 64-bit inode numbers. */
export const DIRENTS = {
  linux: { d_ino: 0, d_reclen: 16, d_type: 18, d_name: 19 },
  darwin: { d_ino: 0, d_reclen: 16, d_type: 20, d_name: 21 },
  freebsd: { d_ino: 0, d_reclen: 16, d_type: 18, d_name: 24 },
} as const;
export const DIRENT: (typeof DIRENTS)[keyof typeof DIRENTS] =
  DIRENTS[os === "darwin" || os === "freebsd" ? os : "linux"];

export const TIMESPEC = { sizeof: 16, tv_sec: 0, tv_nsec: 8 } as const;

/** The number of `fchmodat2`, which came with Linux 6.6. It is the same on x86-64 and arm64. */
export const FCHMODAT2 = 452;

export const KEVENTS = {
  darwin: { sizeof: 32, ident: 0, filter: 8, flags: 10 },
  freebsd: { sizeof: 64, ident: 0, filter: 8, flags: 10 },
} as const;
export const KEVENT: Layout<"ident" | "filter" | "flags"> =
  KEVENTS[os === "freebsd" ? os : "darwin"];
export const KQUEUE = { EVFILT_READ: -1, EVFILT_WRITE: -2, EV_ADD: 1, EV_DELETE: 2 } as const;

/** Linux's I/O priority for a level from 0 to 7, in the best-effort class that needs no privilege. */
export function ioPriority(level: number): number {
  const IOPRIO_CLASS_BE = 2;
  const IOPRIO_CLASS_SHIFT = 13;
  return level < 0 ? 0 : IOPRIO_CLASS_BE << IOPRIO_CLASS_SHIFT | level;
}

export const PATH_MAX = 4096;
