/** The program of a pool thread, and the memory that it shares with the pool. */
import { runtime } from "../../runtime/current.ts";
import { RECORD, runRecords } from "../calls/packed_batch.ts";

/** Indexes of the 32-bit cells at the start of the shared memory. */
export const Cell = {
  /** Counts the jobs that were queued. An idle thread waits for it to change. */
  signal: 0,
  /** How many threads there are, and how many of those have yet to start. */
  alive: 1,
  starting: 2,
  /** How many threads are between finishing a job and making its wake call. */
  waking: 3,
  /** The length of the text at `FUNCTIONS`. */
  functionsLength: 4,
  /** It is 1 while a thread polls `signal`, so that the next job needs no wake-up. */
  polling: 5,
  /** It is 1 if the last job was queued while no other was under way. */
  alone: 6,
  /** The head and then the tail of each queue, the urgent one first. */
  queues: 8,
} as const;

/** Where the list of C functions is, as lines of JSON, in bytes. */
export const FUNCTIONS = 64;
/** Where the two queues are, in words. Each entry is the word at which a job starts. */
export const QUEUES = 16 * 1024;
export const QUEUE_LENGTH = 16 * 1024;
/** Where the jobs are, in bytes. */
export const JOBS: number = 4 * (QUEUES + 2 * QUEUE_LENGTH);

/** Indexes of the words that come before a job's records. `wake` is a function's id, or -1. */
export const Header = { state: 0, count: 1, wake: 2, wakeArgs: 4, words: 12 } as const;

/**
 * The `state` of a job. While it runs, that is the id of its thread on Windows, and 1 elsewhere. `pinned`
 * keeps the thread from finishing the job while the owner uses that id to cancel its I/O.
 */
export const State = { queued: -1, withdrawn: -2, done: -3, pinned: -4 } as const;

/** A thread that has had no work for this many milliseconds ends. */
export const IDLE_LIFETIME = 5000;

/**
 * Waking a thread costs the caller and the job more than most calls take. So while jobs come one at a
 * time, one thread polls for this many milliseconds before it sleeps, if it has a core to do that on.
 * When they overlap, the caller has other work during a wake-up, and polling would only use up CPU.
 */
export const POLLING = 0.1;

/** What a thread is started with. */
export interface ThreadData {
  shared: SharedArrayBuffer;
  parameters: readonly string[];
  /** The library and the function that locate `errno`, or null on Windows. */
  errno: [string, string] | null;
  transient: number[];
  /** The error numbers for a failure that has none, and for a function that cannot be bound. */
  unknown: number;
  unavailable: number;
  polling: number;
}

/**
 * A function of `(data, post)`, as text, because bundlers lose a Worker's separate file. It posts a
 * message for each job that has no wake call, and a last one as it ends.
 */
export const threadSource = (): string =>
  `(({ shared, parameters, errno, transient, unknown, unavailable, polling }, post) => {
${runtime.ffi.workerPrelude}
const runRecords = ${runRecords};
const layout = ${JSON.stringify(RECORD)};
const memory = { bytes: new Uint8Array(shared), words: new Int32Array(shared), wides: new BigInt64Array(shared) };
const { bytes, words, wides } = memory;

let lastError, errorOfStatus, self = 1;
if (errno) {
  const cell = new Int32Array(viewOf(bind(...errno, [], "i64")(), 4));
  lastError = () => cell[0];
} else {
  lastError = bind("kernel32.dll", "GetLastError", [], "i32");
  errorOfStatus = bind("ntdll.dll", "RtlNtStatusToDosError", ["i32"], "i32");
  self = bind("kernel32.dll", "GetCurrentThreadId", [], "i32")();
}

const functions = [];
function load(id) {
  const text = bytes.subarray(${FUNCTIONS}, ${FUNCTIONS} + Atomics.load(words, ${Cell.functionsLength}));
  const { library, symbol, failure, status } = JSON.parse(new TextDecoder().decode(text.slice()).split("\\n")[id]);
  return functions[id] = { run: bind(library, symbol, parameters, "i32"), failure, status };
}
function invoke(id, a) {
  try {
    const { run, failure, status } = functions[id] ?? load(id);
    const result = run(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10]);
    if (status) return result < 0 ? -errorOfStatus(result) : result;
    return (failure === undefined ? result < 0 : result === failure) ? -(lastError() || unknown) : result;
  } catch {
    return -unavailable;
  }
}

function take() {
  for (let queue = 0; queue < 2; queue++) {
    const cell = ${Cell.queues} + 2 * queue;
    for (let head; (head = Atomics.load(words, cell)) !== Atomics.load(words, cell + 1);) {
      const job = words[${QUEUES} + queue * ${QUEUE_LENGTH} + (head & ${QUEUE_LENGTH - 1})];
      if (Atomics.compareExchange(words, cell, head, head + 1) === head) return job;
    }
  }
  return 0;
}

function waitForJob(signal) {
  if (polling > 0 && words[${Cell.alone}] === 1 && Atomics.compareExchange(words, ${Cell.polling}, 0, 1) === 0) {
    for (const end = performance.now() + polling; Atomics.load(words, ${Cell.signal}) === signal && performance.now() < end;);
    Atomics.store(words, ${Cell.polling}, 0);
  }
  if (Atomics.wait(words, ${Cell.signal}, signal, ${IDLE_LIFETIME}) !== "timed-out") return true;
  // The pool may have queued a job just now, counting on this thread.
  Atomics.sub(words, ${Cell.alive}, 1);
  if (Atomics.load(words, ${Cell.signal}) === signal) return false;
  Atomics.add(words, ${Cell.alive}, 1);
  return true;
}

const wakeArgs = parameters.map(() => 0n);
function run(job) {
  if (Atomics.compareExchange(words, job, ${State.queued}, self) !== ${State.queued}) {
    return Atomics.store(words, job, ${State.done});
  }
  runRecords(memory, job + ${Header.words}, words[job + ${Header.count}], invoke, layout, transient);
  // Once the job is done its memory is reused, so the wake call is read first.
  const wake = words[job + ${Header.wake}];
  for (let index = 0; index < 4; index++) wakeArgs[index] = wides[(job + ${Header.wakeArgs}) / 2 + index];
  Atomics.add(words, ${Cell.waking}, 1);
  while (Atomics.compareExchange(words, job, self, ${State.done}) !== self) Atomics.wait(words, job, ${State.pinned}, 1);
  if (wake < 0) post(0);
  else invoke(wake, wakeArgs);
  Atomics.sub(words, ${Cell.waking}, 1);
}

Atomics.sub(words, ${Cell.starting}, 1);
for (;;) {
  const signal = Atomics.load(words, ${Cell.signal});
  const job = take();
  if (job !== 0) run(job);
  else if (!waitForJob(signal)) break;
}
post(0);
})`;
