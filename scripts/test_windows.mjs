// Runs the suite on the Windows builds of the runtimes, under Wine. It takes the options of npm test.
import process from "node:process";
import { installDependencies } from "./runtimes.mjs";
import { findTestFiles, parseOptions, runFiles, summarize } from "./suite.mjs";
import { enterWine } from "./wine.mjs";

/** Under Wine, Deno now and then panics in its own pipe to a child process. */
const foreignCrash = /panicked at .*\\mio-.*\\named_pipe\.rs/;

/** Node takes longest to start there, so with --short it runs only what leans most on Windows. */
const forNode = findTestFiles(["os/windows/", "handle/counts", "engine/timeouts", "node_fs/"]);

/** With --short these run in full, and so on `threads` too. Of the others, the quick part runs. */
const inFull = findTestFiles(["os/windows/", "handle/counts", "engine/timeouts"]);

const options = parseOptions(process.argv.slice(2), [], {
  flags: { short: "only the part that CI runs", isolate: "a process for each file" },
});
const leavesOut = (runtime, file) => options.short && runtime === "node" && !forNode.includes(file);
installDependencies();
const { commands, env, checkout } = enterWine();
const run = (files, part) => {
  const settings = { checkout, foreignCrash, leavesOut, share: !options.isolate };
  return runFiles({ ...options, ...settings, files, part }, commands, env);
};
const isWhole = (file) => !options.short || inFull.includes(file);
process.exitCode = summarize([
  await run(options.files.filter(isWhole)),
  await run(options.files.filter((file) => !isWhole(file)), "quick"),
]);
