// Runs the suite on older kernels and on arm64, in emulation. It takes the options of npm test.
import process from "node:process";
import { boot } from "./emulator.mjs";
import { fail, installDependencies } from "./runtimes.mjs";
import { conformance, findTestFiles, parseOptions, runFiles, summarize } from "./suite.mjs";

/** `short` is what runs with --short: the parts that lean most on that kernel or processor. */
const machines = {
  "5.10": {
    suite: "bullseye",
    arch: "amd64",
    short: ["files/partly_cached", "files/small_reads", "handle/streams/delivery"],
  },
  "6.1": {
    suite: "bookworm",
    arch: "arm64",
    packages: ["liburing2"],
    short: ["files/partly_cached"],
  },
};

/** What runs when no file is named. */
const chosen = [...conformance, "tests/files/", "tests/sandbox/"];

const options = parseOptions(process.argv.slice(2), chosen, {
  choices: { kernel: Object.keys(machines) },
  flags: { short: "only the part that CI runs" },
  jobs: 2,
  limit: 3600,
});
installDependencies();

const results = [];
for (const [version, machine] of Object.entries(machines)) {
  if (options.kernel && options.kernel !== version) continue;
  const part = options.short ? findTestFiles(machine.short) : options.files;
  const files = options.files.filter((file) => part.includes(file));
  if (files.length === 0) continue;
  const { guest, description, commands, env, checkout } = await boot(machine);
  if (!description.startsWith(`Linux ${version}.`)) fail(`Expected ${version}, not ${description}`);
  console.log(`Testing on ${description}`);
  const there = { ...options, files, checkout, host: version, execute: guest.execute };
  results.push(await runFiles(there, commands, env));
  guest.stop();
}
process.exitCode = summarize(results);
