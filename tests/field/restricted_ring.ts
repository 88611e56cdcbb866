// A real ring on which the kernel denies one opcode. From Linux 7.0 a process can inherit such a
// restriction. Here it is put on each ring as that is set up, which Linux 5.10 can do.
import assert from "node:assert/strict";
import { type Binding, chooseBinding } from "../../src/backends/io_uring/binding.ts";
import { createIoUring } from "../../src/backends/io_uring/driver.ts";
import { IORING, PARAMS } from "../../src/backends/io_uring/uring_abi.ts";
import { syscall } from "../../src/os/abi/libc.ts";
import { SYS } from "../../src/os/abi/posix_abi.ts";
import { engineWith } from "../backends/stand_in.ts";

const SETUP_R_DISABLED = 1 << 6;
const [REGISTER_RESTRICTIONS, REGISTER_ENABLE_RINGS] = [11, 12];
const [ALLOW_REGISTER_OP, ALLOW_SQE_OP, ALLOW_SQE_FLAGS] = [0, 1, 2];

export function bindingThatDenies(denied: number, allowed: number[]): Binding {
  const real = chooseBinding();
  const rules = [
    ...allowed.filter((opcode) => opcode !== denied).map((opcode) => [ALLOW_SQE_OP, opcode]),
    [ALLOW_REGISTER_OP, IORING.REGISTER_EVENTFD],
    [ALLOW_REGISTER_OP, IORING.REGISTER_PROBE],
    [ALLOW_SQE_FLAGS, 0x7f],
  ];
  const table = Uint32Array.from(rules.flatMap(([kind, value]) => [kind | value << 16, 0, 0, 0]));
  return {
    ...real,
    setup(entries, params) {
      params[PARAMS.flags] |= SETUP_R_DISABLED;
      const fd = real.setup(entries, params);
      if (fd < 0) return fd;
      assert.equal(real.register(fd, REGISTER_RESTRICTIONS, table, rules.length), 0);
      assert.equal(syscall(SYS.io_uring_register, fd, REGISTER_ENABLE_RINGS), 0);
      return fd;
    },
  };
}

export const engineOn = (binding: Binding) =>
  engineWith("io_uring", (options) => createIoUring(options, binding));
