// A BPF filter on a ring can deny an open by its flags, which the trial at set-up may not have used.
// Here the kernel denies the whole opcode, and the ring is kept from learning that.
import { release } from "node:os";
import { OP } from "../../src/backends/io_uring/uring_abi.ts";
import { eachBackend } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { isLinux, onlyIf } from "../support/platform.ts";
import { importing } from "./script_imports.ts";

const [major, minor] = release().split(".").map(Number);

eachBackend(
  "an open that the ring denies with EACCES is made on a thread",
  (t) =>
    t.run(`
    ${importing("bindingThatDenies, engineOn", "restricted_ring.ts")}
    ${importing("Ring", "../../src/backends/io_uring/ring.ts")}
    ${importing("errnoOf", "../../src/base/error_codes.ts")}
    ${importing("coldPool", "../support/pool.ts")}
    const { drain } = Ring.prototype;
    Ring.prototype.supports = () => true;
    await using restricted = engineOn(bindingThatDenies(${OP.OPENAT}, [${Object.values(OP)}]));
    let denials = 0;
    Ring.prototype.drain = function (onCompletion) {
      return drain.call(this, (tag, result, flags) => {
        if (result === -errnoOf("EACCES")) denials++;
        onCompletion(tag, result, flags);
      });
    };
    coldPool(); // The ring makes opens only until the pool is running.
    await using file = await io.open("new", { write: true, createNew: true, engine: restricted });
    assert.equal(denials, 1);
    await file.write(bytes("Foobar"));
    assert.equal(fs.readFileSync("new", "utf8"), "Foobar");`),
  {
    ...slow,
    ...onlyIf(isLinux && major * 100 + minor >= 609, "needs Linux 6.9, which has every opcode"),
    backends: ["io_uring"],
  },
);
