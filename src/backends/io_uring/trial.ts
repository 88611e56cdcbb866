/**
 * Entries that show which opcodes a filter denies. From Linux 7.0 a process inherits restrictions and
 * BPF filters for its rings, and an entry that they deny fails with `EACCES`, as a file's own mode makes
 * it. The kernel judges each entry as it takes it, but runs none of a chain whose first is invalid. So
 * the trial has no effect, starts no kernel thread, and is over when `io_uring_enter` returns.
 */
import { set64 } from "../../base/struct.ts";
import { ABI } from "../../os/abi/posix_abi.ts";
import { addressOf } from "../../runtime/ffi.ts";
import { IOSQE, OP, SQE } from "./uring_abi.ts";

export const TRIAL_OPCODES: readonly number[] = Object.values(OP);

const INVALID_OPCODE = 0xff;
const OPEN_HOW_SIZE = 24;
/** A filter can see the flags of an open. One that denies any is likely to deny these. */
const OPEN_FLAGS = ABI.O_RDWR | ABI.O_CREAT | ABI.O_TRUNC;

/** A BPF filter sees only an entry whose paths the kernel could copy. */
const ONE_PATH: number[] = [OP.OPENAT, OP.OPENAT2, OP.UNLINKAT, OP.MKDIRAT];
const TWO_PATHS: number[] = [OP.RENAMEAT, OP.SYMLINKAT, OP.LINKAT];

/** A `struct open_how`, and after it a relative path. */
export function trialMemory(): Uint8Array {
  const bytes = new Uint8Array(new ArrayBuffer(128));
  new DataView(bytes.buffer).setUint32(0, OPEN_FLAGS, true);
  bytes[OPEN_HOW_SIZE] = ".".charCodeAt(0);
  return bytes;
}

/** Writes the chain. Each entry's `user_data` is its opcode. `next` gives a zeroed entry's offset. */
export function prepareTrial(
  sqes: DataView,
  opcodes: readonly number[],
  next: () => number,
  memory: Uint8Array,
): void {
  const how = addressOf(memory);
  const path = how + OPEN_HOW_SIZE;
  for (const [index, opcode] of [INVALID_OPCODE, ...opcodes].entries()) {
    const at = next();
    sqes.setUint8(at + SQE.opcode, opcode);
    sqes.setUint8(at + SQE.flags, IOSQE.ASYNC | (index < opcodes.length ? IOSQE.IO_LINK : 0));
    sqes.setInt32(at + SQE.fd, -1, true);
    sqes.setInt32(at + SQE.user_data, opcode, true);
    if (ONE_PATH.includes(opcode) || TWO_PATHS.includes(opcode)) set64(sqes, at + SQE.addr, path);
    if (TWO_PATHS.includes(opcode)) set64(sqes, at + SQE.off, path);
    if (opcode === OP.OPENAT) sqes.setUint32(at + SQE.rw_flags, OPEN_FLAGS, true);
    if (opcode === OP.OPENAT2) {
      set64(sqes, at + SQE.off, how);
      sqes.setUint32(at + SQE.len, OPEN_HOW_SIZE, true);
    }
  }
}
