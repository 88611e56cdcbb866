// The life of the pool, each time in a new process.
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { specifier } from "../../support/child.ts";
import { test } from "../../support/harness.ts";
import { quickOnBun, slow } from "../../support/parts.ts";
import { linuxOnly, posixOnly } from "../../support/platform.ts";

const source = (path: string) => specifier(`../../src/${path}`);

/** `submit` gives a job and its result. `blocked` is a call that waits for a byte from `release`. */
const JOBS = `
  import { loadLibc } from ${source("os/abi/libc.ts")};
  import { makePipe } from ${source("os/calls/fd_calls.ts")};
  import { callSync } from ${source("os/calls/native_call.ts")};
  import { Jobs } from ${source("os/pool/jobs.ts")};
  import { Threads } from ${source("os/pool/threads.ts")};
  loadLibc();
  const [jobs, [reader, writer]] = [new Jobs(null), makePipe(false)];
  // Jobs alone keep no process alive.
  const alive = setInterval(() => {}, 1000);
  function submit(link) {
    const { promise, resolve } = Promise.withResolvers();
    const job = { batch: [[link]], done: ([result]) => resolve(result) };
    jobs.run(job);
    return { job, result: promise };
  }
  const times = (count, link) => Array.from({ length: count }, (_, index) => submit(link(index)));
  const resultsOf = (all) => Promise.all(all.map(({ result }) => result));
  const blocked = () => ({ name: "read", args: [reader, new Uint8Array(1), 1] });
  const release = (count) => ({ name: "write", args: [writer, new Uint8Array(count), count] });`;

const withJobs = (name: string, script: string, options = {}) =>
  test(name, (t) => t.run(`${JOBS}${script}\nclearInterval(alive);`), { ...linuxOnly, ...options });

withJobs(
  "a job that no thread has taken can be withdrawn, and then never runs",
  `
  // There are more of these than the pool ever has threads, and more jobs than it takes at once.
  const waiting = times(40, blocked);
  const made = times(400, (index) => ({ name: "mkdir", args: [process.cwd() + "/made" + index, 0o700] }));
  for (const { job } of made.filter((_, index) => index % 2)) {
    job.done = () => assert.fail("a withdrawn job was reported");
    assert.equal(jobs.withdraw(job), true);
  }
  callSync(release(40));
  await resultsOf([...waiting, ...made.filter((_, index) => index % 2 === 0)]);
  made.forEach((_, index) => assert.equal(fs.existsSync("made" + index), index % 2 === 0));
  assert.equal(jobs.withdraw(made[0].job), false);`,
);

withJobs(
  "a job that is running cannot be withdrawn, and keeps its result",
  `
  const running = submit(blocked());
  await submit({ name: "getpid", args: [] }).result;
  const isReading = (thread) => fs.readFileSync("/proc/self/task/" + thread + "/wchan", "utf8").includes("pipe");
  while (!fs.readdirSync("/proc/self/task").some(isReading)) await sleep(5);
  assert.equal(jobs.withdraw(running.job), false);
  await submit(release(1)).result;
  assert.equal(await running.result, 1);`,
  quickOnBun,
);

withJobs(
  "the pool grows beyond the cores while its threads are blocked",
  `
  const count = Math.min(navigator.hardwareConcurrency, 8) + 2;
  const waiting = times(count, blocked);
  assert.equal(await submit(release(count)).result, count);
  assert.deepEqual(await resultsOf(waiting), Array(count).fill(1));`,
);

withJobs(
  "a job that may never end gets a thread at once, with no turn of the event loop",
  `
  const waiting = times(4, () => ({ ...blocked(), endless: true }));
  assert.equal(Threads.get().alive, 4);
  await submit(release(4)).result;
  assert.deepEqual(await resultsOf(waiting), [1, 1, 1, 1]);`,
  quickOnBun,
);

withJobs(
  "idle threads end, and the next job starts a new pool",
  `
  const gettid = () => ({ name: "gettid", args: [] });
  const [threads, first] = [await resultsOf(times(20, gettid)), Threads.get()];
  assert.ok(!threads.includes(process.pid));
  console.log("waiting for the threads to count themselves out");
  while (first.alive > 0) await sleep(50);
  console.log("waiting for the runtime to end them");
  while (threads.some((id) => fs.existsSync("/proc/self/task/" + id))) await sleep(50);
  console.log("waiting for a job on the new pool");
  assert.ok(![process.pid, ...threads].includes(await submit(gettid()).result));
  assert.notEqual(Threads.get(), first);`,
  slow,
);

test("the threads run chains in a bundle that is minified and keeps names", (t) => {
  const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));
  execFileSync(here("../../../node_modules/.bin/esbuild"), [
    here("bundled.ts"),
    ...[
      "--bundle",
      "--minify",
      "--keep-names",
      "--format=esm",
      "--platform=node",
      "--target=es2022",
    ],
    "--log-level=error",
    `--outfile=${t.path("bundle.mjs")}`,
  ]);
  return t.run(`await import("./bundle.mjs");`, { bare: true });
}, posixOnly);
