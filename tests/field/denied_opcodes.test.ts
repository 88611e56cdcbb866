// The kernel denies single opcodes of io_uring, which then fail with EACCES.
import { assertEquals } from "@std/assert";
import { release } from "node:os";
import { Ring } from "../../src/backends/io_uring/ring.ts";
import { OP } from "../../src/backends/io_uring/uring_abi.ts";
import { errnoOf } from "../../src/base/error_codes.ts";
import { libc } from "../../src/os/abi/libc.ts";
import { eachBackend } from "../support/harness.ts";
import { isLinux, onlyIf } from "../support/platform.ts";
import { bindingThatDenies } from "./restricted_ring.ts";
import { importing, TOUR } from "./script_imports.ts";

const [major, minor] = release().split(".").map(Number);
const options = {
  ...onlyIf(isLinux && major * 100 + minor >= 609, "needs Linux 6.9, which has every opcode"),
  backends: ["io_uring" as const],
};
const OPCODES: number[] = Object.values(OP);

eachBackend(
  "whichever opcode is denied, its operation is made in another way",
  (t) =>
    t.run(`${TOUR} ${importing("bindingThatDenies, engineOn", "restricted_ring.ts")}
    const opcodes = ${JSON.stringify(OPCODES)};
    for (const opcode of opcodes) {
      await using restricted = engineOn(bindingThatDenies(opcode, opcodes));
      await tour(restricted);
    }`),
  options,
);

eachBackend(
  "the ring gives up only the opcode that is denied, and runs no entry to learn it",
  () => {
    const eventfd = libc.eventfd(0, 0);
    for (const denied of OPCODES) {
      const results = new Map<number, number>();
      class Watched extends Ring {
        override drain(onCompletion: Parameters<Ring["drain"]>[0]): boolean {
          return super.drain((tag, result, flags) => {
            results.set(tag, result);
            onCompletion(tag, result, flags);
          });
        }
      }
      const ring = new Watched(bindingThatDenies(denied, OPCODES), eventfd);
      ring.close();
      assertEquals(OPCODES.filter((opcode) => !ring.supports(opcode)), [denied]);
      // Any other error would mean an entry that is malformed, which a BPF filter never sees.
      assertEquals(OPCODES.filter((opcode) => results.get(opcode) !== -errnoOf("ECANCELED")), [
        denied,
      ]);
    }
    libc.close(eventfd);
  },
  options,
);
