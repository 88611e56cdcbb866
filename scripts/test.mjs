// Runs the suite on this machine's Deno, Bun and Node: its quick part, unless told otherwise.
import { availableParallelism } from "node:os";
import process from "node:process";
import { environmentWithRuntimes, installDependencies } from "./runtimes.mjs";
import { parseOptions, runSuite } from "./suite.mjs";

const options = parseOptions(process.argv.slice(2), [], {
  flags: {
    all: "every test, as when files are named (npm run test:all)",
    quick: "only the quick part, even of files that are named",
    rest: "only what the quick part leaves out",
    isolate: "a process for each file",
  },
  // Many tests wait for a timer or a child, and leave their core to another.
  jobs: Math.min(2 * availableParallelism(), 8),
});
const whole = (options.all || options.named) && !options.quick;
const part = options.rest ? "rest" : whole ? undefined : "quick";
installDependencies();
const env = environmentWithRuntimes();
const commands = {
  deno: [env.OVERLAPPED_DENO],
  bun: [env.OVERLAPPED_BUN],
  ...env.OVERLAPPED_NODE && { node: [env.OVERLAPPED_NODE] },
};
// These try features that other files cover: under faults, at random or in whole programs. Most of their
// tests start a child, which Bun does fastest, so the quick part runs them only there.
const onlyOnBun = [
  ...["examples/", "faults/", "field/", "hosts/", "model/", "os/", "simulation/"],
  ...["engine/memory_safety", "files/hosts", "files/killed", "files/many_calls"],
  ...["node_fs/confine_escapes", "node_fs/many_calls", "node_fs/sequences", "sandbox/property"],
  ...["program/compiled", "program/globals", "program/watch"],
];
const isAllInRest = (runtime, file) =>
  !options.named && runtime !== "bun" && onlyOnBun.some((part) => file.includes(`/tests/${part}`));
const settings = { ...options, part, share: !options.isolate, isAllInRest };
process.exitCode = await runSuite(settings, commands, env);
