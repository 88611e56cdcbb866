// Makes any file system refuse what vfat refuses, with a seccomp filter. Only a child may use this.
import assert from "node:assert/strict";
import { constants } from "node:os";
import process from "node:process";
import { cFunction } from "../support/c_library.ts";

const SYSCALLS = {
  x64: { seccomp: 317, link: [86, 265], chmod: [90, 91, 268, 452] },
  arm64: { seccomp: 277, link: [37], chmod: [52, 53, 452] },
}[process.arch as "x64" | "arm64"];
/** io_uring has its own way to link, which a filter does not see. */
const IO_URING_SETUP = 425;

const [PR_SET_NO_NEW_PRIVS, SET_MODE_FILTER, FILTER_FLAG_TSYNC] = [38n, 1n, 1n];
const [RET_ALLOW, RET_ERRNO] = [0x7fff0000, 0x00050000];
const [LOAD_NUMBER, SKIP_UNLESS_EQUAL, RETURN] = [0x20, 0x15 | 1 << 24, 0x06];

/** Has every system call of this family fail with `EPERM`, in every thread. */
export function refuse(family: "link" | "chmod"): void {
  const rules = [...SYSCALLS[family], IO_URING_SETUP]
    .flatMap((number) => [SKIP_UNLESS_EQUAL, number, RETURN, RET_ERRNO | constants.errno.EPERM]);
  const filter = new Uint32Array([LOAD_NUMBER, 0, ...rules, RETURN, RET_ALLOW]);
  const memset = cFunction("memset", "buffer", "i32", "i64");
  const address = BigInt(memset(new Uint8Array(filter.buffer), 0, 0n));
  const program = new Uint8Array(new BigUint64Array([BigInt(filter.length / 2), address]).buffer);
  const prctl = cFunction("prctl", "i64", "i64", "i64", "i64", "i64");
  const syscall = cFunction("syscall", "i64", "i64", "i64", "buffer");
  prctl(PR_SET_NO_NEW_PRIVS, 1n, 0n, 0n, 0n);
  const result = syscall(BigInt(SYSCALLS.seccomp), SET_MODE_FILTER, FILTER_FLAG_TSYNC, program);
  filter.fill(0); // This later use keeps the memory alive during the call.
  assert.equal(Number(result), 0);
}
