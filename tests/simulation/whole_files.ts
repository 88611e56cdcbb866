// Whole-file calls on real files, with a fault at each of their C calls in turn, and then at random.
import assert from "node:assert/strict";
import { Threads } from "../../src/os/pool/threads.ts";
import { engineWith } from "../backends/stand_in.ts";
import { type Call, Folder, type Outcome, randomCall } from "../model/whole_files.ts";
import { KiB, pattern } from "../support/data.ts";
import { descriptorTargets } from "../support/os.ts";
import { Random } from "../support/random.ts";
import { Clock, LONGEST_RUN } from "./clock.ts";
import { cacheNames, type Fault, FAULTS, FaultyCalls } from "./faulty_calls.ts";

interface Plan {
  calls: Call[];
  inlineLimit: number;
  isWarm(): boolean;
  isCached(): boolean;
  delay(): number;
  faultFor(call: string): Fault | null;
}

/** Makes the calls and closes the engine. Then it checks the files, and that nothing is left. */
async function run(dir: string, random: Random, plan: Plan): Promise<Outcome[]> {
  const clock = new Clock(random);
  const injected = new Set(["ENOENT", "EEXIST", "ETIMEDOUT"]);
  let faulty = false;
  const os = new FaultyCalls(clock, plan.delay, (call) => {
    const fault = faulty ? plan.faultFor(call) : null;
    if (fault) injected.add(fault);
    return fault;
  });
  Threads.ready = plan.isWarm;
  cacheNames(plan.isCached);
  const engine = engineWith("threads", ({ report }) => os.backend(report), {
    inlineLimit: plan.inlineLimit,
  });
  const folder = new Folder(dir, engine);
  faulty = true;

  async function finish<Value>(promise: Promise<Value>): Promise<Value> {
    let over = false;
    promise.finally(() => over = true).catch(() => {});
    for (await clock.settle(); !over; await clock.settle()) {
      assert(clock.step() && clock.now < LONGEST_RUN, "it hangs");
    }
    return await promise;
  }
  const drain = async () => {
    for (await clock.settle(); clock.busy; await clock.settle()) clock.step();
  };

  const calls: Promise<Outcome>[] = [];
  for (const call of plan.calls) {
    // An open that timed out may yet empty its file, and a blocking call does not wait for that.
    if (call.way === "blocking") await drain();
    calls.push(folder.call(call));
    if (call.type === "copy" || random.chance(0.3)) await finish(Promise.all(calls));
  }
  const outcomes = await finish(Promise.all(calls));
  await finish(folder.close().then(() => engine.close()));
  await drain();
  folder.verify();
  for (const { error } of outcomes) if (error && !injected.has(error.code)) throw error;
  assert.deepEqual(descriptorTargets().filter((target) => target.startsWith(dir + "/")), []);
  assert.deepEqual([os.closed, engine.stats().inFlight], [true, 0]);
  return outcomes;
}

/** One seed. */
export async function simulateWholeFiles(dir: string, seed: number): Promise<void> {
  const random = new Random(seed);
  const [faults, warmth] = [random.pick([0, 0.03, 0.15]), random.pick([0, 0.5, 1])];
  // A few trips outlast the time for which a call that has timed out still waits for its open.
  let stalls = random.pick([0, 2]);
  const calls = Array.from({ length: random.between(1, 12) }, () => {
    const call = randomCall(random);
    // Outside a Sandbox the runtime's own calls find the name, and they take real time.
    if (call.options.atomic && call.way === "path") call.way = "sandbox";
    if (call.way !== "blocking" && random.chance(0.2)) call.options.timeout = random.pick([0.3, 4]);
    return call;
  });
  await run(dir, random, {
    calls,
    inlineLimit: random.pick([0, 256 * KiB]),
    isWarm: () => random.chance(warmth),
    isCached: () => random.chance(0.5),
    delay: () => random.chance(0.1) && stalls-- > 0 ? 1500 : random.next() * random.pick([0, 1, 6]),
    faultFor: () => random.chance(faults) ? random.pick(FAULTS) : null,
  });
}

const SHAPES: Partial<Call>[] = [
  { type: "read" },
  { type: "write" },
  { type: "write", options: { append: true } },
  { type: "write", options: { atomic: true } },
  { type: "copy" },
  { type: "copy", name: "c" },
];

/** Gives the names of the C calls that a fault was put into. */
export async function failEachCall(dir: string): Promise<Set<string>> {
  const hit = new Set<string>();
  for (const shape of SHAPES) {
    for (const way of ["sandbox", "blocking"] as const) {
      const call = {
        way,
        name: "b",
        source: "a",
        data: pattern(3000),
        options: {},
        ...shape,
      } as Call;
      for (const warm of [false, true]) {
        for (const fault of ["EIO", "EAGAIN", "short"] as const) {
          for (let place = 0, names: string[] = []; place === 0 || place < names.length; place++) {
            names = [];
            const [{ error }] = await run(dir, new Random(place), {
              calls: [call],
              inlineLimit: 0,
              isWarm: () => warm,
              isCached: () => false,
              delay: () => 0,
              faultFor: (name) => names.push(name) === place + 1 ? fault : null,
            });
            const name = names[place];
            const label = `${fault} from ${name}, call ${place} of ${names}`;
            hit.add(name);
            if (fault === "short") assert.equal(error, undefined, label);
            // Any other call has a second way, or is repeated.
            else if (fault === "EIO" ? /^(read|write|sync|close)$/.test(name) : name === "close") {
              assert.equal(error?.code, fault, label);
            }
          }
        }
      }
    }
  }
  return hit;
}
