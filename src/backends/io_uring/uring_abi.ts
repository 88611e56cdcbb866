/** From <linux/io_uring.h>. Layouts give each member's offset in bytes. */

export const SQE = {
  sizeof: 64,
  opcode: 0,
  flags: 1,
  ioprio: 2,
  fd: 4,
  off: 8,
  addr: 16,
  len: 24,
  rw_flags: 28,
  user_data: 32,
} as const;

export const CQE = { sizeof: 16, user_data: 0, res: 8, flags: 12 } as const;

export const PARAMS = {
  sizeof: 120,
  cq_entries: 4,
  flags: 8,
  features: 20,
  "sq_off.head": 40,
  "sq_off.tail": 44,
  "sq_off.flags": 56,
  "sq_off.array": 64,
  "cq_off.head": 80,
  "cq_off.tail": 84,
  "cq_off.cqes": 100,
  "cq_off.flags": 104,
} as const;

export const PROBE = { sizeof: 16, ops_len: 1 } as const;
export const PROBE_OP = { sizeof: 8, op: 0, flags: 2 } as const;

/** The `IORING_OP_*` constants. */
export const OP = {
  FSYNC: 3,
  POLL_ADD: 6,
  ASYNC_CANCEL: 14,
  FALLOCATE: 17,
  OPENAT: 18,
  READ: 22,
  WRITE: 23,
  OPENAT2: 28,
  RENAMEAT: 35,
  UNLINKAT: 36,
  MKDIRAT: 37,
  SYMLINKAT: 38,
  LINKAT: 39,
  FTRUNCATE: 55,
} as const;

/** The `IORING_*` constants. */
export const IORING = {
  SETUP_CQSIZE: 1 << 3,
  SETUP_SUBMIT_ALL: 1 << 7,
  SETUP_COOP_TASKRUN: 1 << 8,
  SETUP_TASKRUN_FLAG: 1 << 9,
  FEAT_SINGLE_MMAP: 1 << 0,
  FEAT_NODROP: 1 << 1,
  FEAT_RW_CUR_POS: 1 << 3,
  OFF_SQ_RING: 0,
  OFF_SQES: 0x10000000,
  ENTER_GETEVENTS: 1,
  SQ_CQ_OVERFLOW: 1 << 1,
  SQ_TASKRUN: 1 << 2,
  CQE_F_MORE: 1 << 1,
  FSYNC_DATASYNC: 1,
  REGISTER_EVENTFD: 4,
  REGISTER_PROBE: 8,
} as const;

/** The `IOSQE_*` constants. */
export const IOSQE = {
  IO_DRAIN: 1 << 1,
  IO_LINK: 1 << 2,
  IO_HARDLINK: 1 << 3,
  ASYNC: 1 << 4,
  CQE_SKIP_SUCCESS: 1 << 6,
} as const;

export const IO_URING_OP_SUPPORTED = 1;
