// Runs test files on each runtime, alone or several to a process, and blames a crash or a hang on one.
import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { parseReport } from "./junit.mjs";
import { cache, fail, root } from "./runtimes.mjs";

const sharedChoices = {
  runtime: ["deno", "bun", "node"],
  backend: ["io_uring", "linux-aio", "posix-aio", "iocp", "threads"],
  std: ["adapters", "jsr"],
};

/** The tests that every back end must pass. The word "conformance" on the command line names them. */
export const conformance = ["base", "engine", "handle"].map((name) => `tests/${name}/`);

function usageOf({ choices, flags, limit }) {
  const lines = [
    ["runtime=NAME", "only deno, bun or node"],
    ["backend=NAME", "only this back end, in tests that run on each"],
    ["std=adapters|jsr", "where Deno takes @std from (default: adapters)"],
    ["jobs=N", "test files to run at once"],
    ["limit=SECONDS", `how long one file may take (default: ${limit})`],
    ["verbose", "list every skipped test"],
    ...Object.entries(choices).map(([name, all]) => [`${name}=NAME`, `one of ${all.join(", ")}`]),
    ...Object.entries(flags),
  ].map(([option, meaning]) => `  --${option.padEnd(18)} ${meaning}`);
  const script = process.env.npm_lifecycle_event ?? "test";
  return [`Usage: npm run ${script} -- [options] [parts of file names]`, ...lines].join("\n");
}

/**
 * Reads the command line, and exits with the usage text if it is wrong. The last argument has what
 * is special to a script: more options, as `choices` and `flags`, and other defaults.
 */
export function parseOptions(
  args,
  defaultFilters = [],
  { choices = {}, flags = {}, jobs = Math.min(availableParallelism(), 4), limit = 300 } = {},
) {
  const allChoices = { ...sharedChoices, ...choices };
  const options = Object.fromEntries([
    ...[...Object.keys(allChoices), "jobs", "limit"].map((name) => [name, { type: "string" }]),
    ...[...Object.keys(flags), "verbose"].map((name) => [name, { type: "boolean" }]),
  ]);
  if (args.includes("--help")) {
    console.log(usageOf({ choices, flags, limit }));
    process.exit(0);
  }
  let parsed;
  try {
    parsed = parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    fail(`${error.message}\n${usageOf({ choices, flags, limit })}`);
  }
  const { values, positionals } = parsed;
  for (const [name, allowed] of Object.entries(allChoices)) {
    if (name in values && !allowed.includes(values[name])) {
      fail(`--${name} must be one of ${allowed.join(", ")}`);
    }
  }
  const count = (name, fallback) => {
    const value = Number(values[name] ?? fallback);
    if (!Number.isInteger(value) || value < 1) fail(`--${name} must be a positive integer`);
    return value;
  };
  const filters = positionals.length > 0
    ? positionals.flatMap((name) => name === "conformance" ? conformance : name)
    : defaultFilters;
  return {
    ...values,
    runtimes: values.runtime ? [values.runtime] : sharedChoices.runtime,
    jobs: count("jobs", jobs),
    limit: count("limit", limit),
    named: positionals.length > 0,
    files: findTestFiles(filters.map((filter) => filter.replaceAll("\\", "/"))),
  };
}

/** The test files whose paths contain one of `filters`, or all of them. Each must match some. */
export function findTestFiles(filters) {
  const files = readdirSync(join(root, "tests"), { recursive: true })
    .map((name) => `./tests/${name.replaceAll("\\", "/")}`)
    .filter((file) => file.endsWith(".test.ts"))
    .sort();
  const unused = filters.find((filter) => !files.some((file) => file.includes(filter)));
  if (unused) fail(`No test file matches "${unused}"`);
  return files.filter((file) => filters.length === 0 || filters.some((f) => file.includes(f)));
}

// Paths are relative to the root, so that they mean the same behind any command prefix.
function testArguments(runtime, file, report, { std, limit, checkout = root }) {
  if (runtime === "bun") {
    // On Windows, Bun cannot write its report to a relative path.
    const outfile = `--reporter-outfile=${join(checkout, report)}`;
    const reporter = ["--only-failures", "--reporter=junit", outfile];
    return ["test", `--timeout=${limit * 1000}`, ...reporter, file];
  }
  if (runtime === "node") {
    const reporters = [["junit", report], ["spec", "stdout"]]
      .flatMap(([name, to]) => [`--test-reporter=${name}`, `--test-reporter-destination=${to}`]);
    return ["--expose-gc", "--import=./tests/support/std/node_preload.mjs", ...reporters, file];
  }
  const imports = std === "jsr" ? [] : ["--import-map=tests/support/std/import_map.json"];
  const flags = ["-A", "--quiet", "--no-check", "--v8-flags=--expose-gc", ...imports];
  return ["test", ...flags, "--reporter=dot", `--junit-path=${report}`, file];
}

/** Runs several files in one process. Before each it passes a test of this name. */
const TOGETHER = "./tests/support/together.ts";
const HEADING = /Next file: (\S+\.test\.ts)/;

/** More would save little, and leave a core idle while the last process ends. */
const FILES_PER_PROCESS = 8;

/** These test what the library learns about a host, and it remembers that until the process ends. */
const NEED_OWN_PROCESS = ["tests/backends/"];

/** The hooks of node:test would reach other files, and Deno reports its tests out of order. */
function canShare(file) {
  return !NEED_OWN_PROCESS.some((part) => file.includes(part)) &&
    !/^import .* from "node:test"/m.test(readFileSync(join(root, file), "utf8"));
}

/** The file that a shared process has come to, which it writes down beside its report. */
function fileReached(report) {
  const path = join(root, `${report}.progress`);
  return existsSync(path) ? readFileSync(path, "utf8") : "";
}

/** Splits the files into lists that can share a process. Each list is from one folder of tests/. */
function groupsOf(files) {
  const groups = files.filter((file) => !canShare(file)).map((file) => [file]);
  const folderOf = (file) => file.split("/")[2];
  let last;
  for (const file of files.filter(canShare)) {
    if (last?.length < FILES_PER_PROCESS && folderOf(last[0]) === folderOf(file)) last.push(file);
    else groups.push(last = [file]);
  }
  return groups;
}

/**
 * Resolves to what the command printed, and to what was wrong with its end, if anything. The limit
 * is for each file.
 */
function execute([command, ...args], env, limit, report) {
  return new Promise((resolve) => {
    const child = spawn(command, args, { cwd: root, env, stdio: ["ignore", "pipe", "pipe"] });
    let output = "";
    let hung = false;
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => output += text);
    }
    let [file, since] = ["", Date.now()];
    const timer = setInterval(() => {
      const reached = fileReached(report);
      if (reached !== file) [file, since] = [reached, Date.now()];
      hung ||= Date.now() - since >= limit * 1000;
      if (hung) child.kill("SIGKILL");
    }, 1000);
    const finish = (problem) => {
      clearInterval(timer);
      child.stdout.destroy();
      child.stderr.destroy();
      resolve({ output, problem });
    };
    child.on("error", (error) => finish(`could not start: ${error.message}`));
    child.on("exit", (code, signal) => {
      let problem = code === 0 ? undefined : `ended with ${signal ?? `exit code ${code}`}`;
      if (hung) problem = `was still running after ${limit} s`;
      // A process that the tests left behind may hold the output open for ever.
      const grace = setTimeout(finish, 1000, problem);
      child.on("close", () => {
        clearTimeout(grace);
        finish(problem);
      });
    });
  });
}

const isFailure = ({ outcome }) => outcome === "failed";

/** Runs one process. Resolves to its output, its problem, its tests and the file that it reached. */
async function runProcess(runtime, files, { commands, env, options, reports }) {
  const report = `${reports}/${randomUUID()}.xml`;
  const entry = files.length > 1 ? TOGETHER : files[0];
  const command = [...commands[runtime], ...testArguments(runtime, entry, report, options)];
  const shared = { OVERLAPPED_FILES: files.join(","), OVERLAPPED_PROGRESS: `${report}.progress` };
  const settings = { ...env, ...files.length > 1 && shared };
  if (files.some((file) => options.isAllInRest?.(runtime, file))) settings.OVERLAPPED_PART = "all";
  const { output, problem } = await (options.execute ?? execute)(
    command,
    settings,
    options.limit,
    report,
  );
  const foreign = Boolean(problem && options.foreignCrash?.test(output));
  if (foreign) {
    console.log(`${runtime} crashed in ${labelOf(files)} for a known reason of its own.`);
  }
  const path = join(root, report);
  const tests = existsSync(path) ? parseReport(readFileSync(path, "utf8")) : [];
  return { output, problem, foreign, tests, reached: fileReached(report) };
}

/** Resolves to the tests, each with its file, and to the output of each process that failed. */
async function runAlone(runtime, file, run) {
  const first = await runProcess(runtime, [file], run);
  const { output, problem, tests } = first.foreign ? await runProcess(runtime, [file], run) : first;
  // Choosing a back end or a part can leave a file with nothing to run.
  const empty = tests.length === 0 && !run.options.backend && !run.options.part;
  if (!tests.some(isFailure) && (problem || empty)) {
    tests.push({ name: `${runtime} ${problem ?? "ran no tests"}`, outcome: "failed" });
  }
  const outputs = tests.some(isFailure) ? [output] : [];
  return { tests: tests.map((test) => ({ ...test, file })), outputs };
}

/** The same for files that share a process. Those whose results a crash took are then run alone. */
async function runTogether(runtime, files, run) {
  const { output, problem, foreign, tests: reported, reached } = await runProcess(
    runtime,
    files,
    run,
  );
  const byFile = new Map();
  let current = [];
  for (const test of reported) {
    const file = test.name.match(HEADING)?.[1];
    if (!file) current.push(test);
    else if (test.outcome === "passed") byFile.set(file, current = []);
    else current = []; // The process gave up before it came to this file.
  }
  if (foreign) byFile.clear();
  else if (problem && ![...byFile.values()].flat().some(isFailure)) {
    const last = reached || files[0];
    const crash = { name: `${runtime} ${problem}`, outcome: "failed" };
    byFile.set(last, [...byFile.get(last) ?? [], crash]);
  }
  const tests = [...byFile].flatMap(([file, some]) => some.map((test) => ({ ...test, file })));
  const outputs = tests.some(isFailure) ? [output] : [];
  for (const file of files.filter((file) => !byFile.has(file))) {
    const alone = await runAlone(runtime, file, run);
    tests.push(...alone.tests);
    outputs.push(...alone.outputs);
  }
  return { tests, outputs };
}

/** Such as tests/engine/{close,locks}.test.ts. */
function labelOf(files) {
  if (files.length === 1) return files[0].slice(2);
  const folder = `tests/${files[0].split("/")[2]}/`;
  const names = files.map((file) => file.slice(`./${folder}`.length, -".test.ts".length));
  return `${folder}{${names}}.test.ts`;
}

/**
 * Runs the files, prints a line as each process ends, and resolves to what `summarize` takes.
 * `commands` gives the words that start each runtime, such as `{ deno: ["wine", "deno.exe"] }`.
 * Beside what `parseOptions` gives, `options` may have:
 *
 * - `part`: "quick" or "rest", to run only that part of each file. See tests/support/parts.ts.
 * - `share`: whether files may share a process.
 * - `checkout`: the path by which the runtimes know the root, if it is another.
 * - `foreignCrash`: a file that crashes with output that matches this gets a second run.
 * - `execute`: stands in for `execute` where the runtimes are on another machine.
 * - `host`: names that machine.
 * - `leavesOut`: tells which files a runtime is spared.
 * - `isAllInRest`: tells of which files a runtime has no test in the quick part.
 */
export async function runFiles(options, commands, environment) {
  const env = { ...environment, NO_COLOR: "1", RUST_BACKTRACE: "0" };
  // Without this cache, Node strips the types of the whole library again in each process.
  if (!options.checkout) env.NODE_COMPILE_CACHE = join(cache, "node-compile");
  if (options.backend) env.OVERLAPPED_BACKEND = options.backend;
  env.OVERLAPPED_PART = options.part ?? "all";
  const reports = `node_modules/.cache/test-reports-${randomUUID()}`;
  mkdirSync(join(root, reports), { recursive: true });
  const run = { commands, env, options, reports };

  const waiting = options.runtimes.filter((runtime) => runtime in commands)
    .flatMap((runtime) => {
      const wanted = options.files.filter((file) =>
        !options.leavesOut?.(runtime, file) &&
        !(options.part === "quick" && options.isAllInRest?.(runtime, file))
      );
      const groups = options.share ? groupsOf(wanted) : wanted.map((file) => [file]);
      return groups.map((files) => ({ runtime, files }));
    })
    // The longest come first, as far as their number of files tells, so that the cores end together.
    .sort((a, b) => b.files.length - a.files.length || a.files[0].localeCompare(b.files[0]));
  const totals = { passed: 0, failed: 0, skipped: 0 };
  const failures = [];
  const skips = [];
  const jobCount = String(waiting.length);
  let finished = 0;

  async function work() {
    for (let job; (job = waiting.shift());) {
      const { runtime, files } = job;
      const started = Date.now();
      const { tests, outputs } = files.length > 1
        ? await runTogether(runtime, files, run)
        : await runAlone(runtime, files[0], run);
      const label = (some) => [options.host, runtime, labelOf(some)].filter(Boolean).join(" ");
      const failed = tests.filter(isFailure);
      const skipped = tests.filter(({ outcome }) => outcome === "skipped").map(({ name }) => name);
      for (const { outcome } of tests) totals[outcome]++;
      failures.push(...failed.map(({ file, name }) => `FAILED ${label([file])}: ${name}`));
      skips.push(...skipped);
      for (const output of outputs) {
        const trimmed = output.replace(/^([.,!]|\s*[✔﹣] .*)\r?\n/gm, "").trim();
        console.log(`\n===== ${label(files)} =====\n${trimmed}\n`);
      }
      const progress = `[${String(++finished).padStart(jobCount.length)}/${jobCount}]`;
      const verdict = failed.length > 0 ? "FAIL" : "ok  ";
      const seconds = ((Date.now() - started) / 1000).toFixed(1);
      const ran = `ran ${tests.length - skipped.length} of ${tests.length}`;
      console.log(`${progress} ${verdict} ${label(files)}: ${ran} in ${seconds} s`);
      if (options.verbose) { for (const name of skipped) console.log(`  ${name}`); }
    }
  }
  await Promise.all(Array.from({ length: options.jobs }, work));
  rmSync(join(root, reports), { recursive: true });
  return { host: options.host, totals, failures, skips };
}

/** Counts the skips that `needsTool` in tests/support/platform.ts has worded. */
function missingTools(skips) {
  const wanted = skips.flatMap((name) => name.match(/: install ([^)]+)\)$/)?.[1] ?? []);
  if (wanted.length === 0) return "No test was skipped for a missing tool.";
  const packages = [...new Set(wanted.flatMap((names) => names.split(" ")))].sort().join(" ");
  const tests = wanted.length === 1 ? "1 test was" : `${wanted.length} tests were`;
  return `${tests} skipped for a missing tool. On Debian: apt-get install ${packages}`;
}

/** Prints the failures, and the totals as the last line. Returns the exit code. */
export function summarize(results) {
  const sum = (some, outcome) => some.reduce((count, { totals }) => count + totals[outcome], 0);
  const lineOf = (some) =>
    ["passed", "failed", "skipped"].map((outcome) => `${sum(some, outcome)} ${outcome}`).join(", ");
  for (const failure of results.flatMap(({ failures }) => failures)) console.log(failure);
  for (const result of results) if (result.host) console.log(`${result.host}: ${lineOf([result])}`);
  console.log(missingTools(results.flatMap(({ skips = [] }) => skips)));
  console.log(lineOf(results));
  const counted = sum(results, "passed") + sum(results, "skipped");
  return sum(results, "failed") === 0 && counted > 0 ? 0 : 1;
}

/** `runFiles` and `summarize`, for a run on one system. */
export async function runSuite(options, commands, environment) {
  return summarize([await runFiles(options, commands, environment)]);
}
