// Declares a test for each way in which a Sandbox resolves paths, each in a child process.
import { specifier } from "../support/child.ts";
import { eachBackend, type Scratch, test, type TestOptions } from "../support/harness.ts";
import { quickOnBun, slow } from "../support/parts.ts";
import { denoOnly, linuxOnly } from "../support/platform.ts";

export const IMPORTS = `
  import { CALLS, listed, LOOKS, outcome, READS, RENAMES, WRITES } from ${
  specifier("../sandbox/calls.ts")
};
  import { fingerprint, plant, survey } from ${specifier("../sandbox/tree.ts")};
  import { refuseSyscalls } from ${specifier("./seccomp.ts")};
`;

export const WITHOUT_FFI = { denoFlags: ["--allow-read", "--allow-write"] };

/** The script gets the names in `IMPORTS`, and an `engine`. */
export function eachResolver(
  name: string,
  source: string,
  options: TestOptions & { needsFfi?: boolean } = {},
): void {
  const run = (scratch: Scratch, before = "", flags = {}) =>
    scratch.run(`${IMPORTS}${before} const engine = new io.Engine(); ${source}`, flags);
  eachBackend(name, (scratch) => scratch.run(IMPORTS + source), options);
  for (const errno of ["EPERM", "ENOSYS"]) {
    const refusal = `refuseSyscalls(["openat2"], "${errno}");`;
    test(`${name} [openat2 refused with ${errno}]`, (scratch) => run(scratch, refusal), {
      ...linuxOnly,
      ...options,
      ...errno === "ENOSYS" && !options.slow ? quickOnBun : slow,
    });
  }
  if (options.needsFfi) return;
  test(`${name} [without FFI]`, (scratch) => run(scratch, "", WITHOUT_FFI), {
    ...denoOnly,
    ...options,
  });
}
