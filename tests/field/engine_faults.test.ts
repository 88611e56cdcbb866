// The engine's own failures, and its end while the OS still has a call that was given up on.
import { needsFuse, withFuse } from "../faults/mounts.ts";
import { HELPERS } from "../faults/script.ts";
import { specifier } from "../support/child.ts";
import { eachBackend } from "../support/harness.ts";
import { posixOnly } from "../support/platform.ts";

const PARTS = {
  "a round": `backend.drivers[0].reap = fail`,
  "the way to sleep": `backend.waker.arm = fail`,
};

for (const [part, breakIt] of Object.entries(PARTS)) {
  eachBackend(
    `a throw in ${part} rejects the pending calls, and lets the process exit`,
    (t) =>
      t.run(
        `
      import { coreOf } from ${specifier("../../src/engine/engine.ts")};
      import { mkfifo } from ${specifier("./os.ts")};
      const peer = fs.openSync(mkfifo("fifo"), "r+");
      const { reader, writer } = io.pipe({ engine });
      const calls = [readText(reader), readText(reader), io.readFile("fifo", { engine })];
      await assertPending(Promise.race(calls));
      await sleep(200);
      const [{ backend }, fault] = [coreOf(engine), new Error("a fault")];
      const fail = () => { throw fault; };
      ${breakIt};
      calls.push(io.pipe({ engine }).writer.write(new Uint8Array(4 * MiB)));
      for (const { reason } of await Promise.allSettled(calls)) assert.equal(reason, fault);
      await engine.close();
      await rejectsWith(writer.write(bytes("x")), "EBADF");
      fs.closeSync(peer);`,
        { limit: 20_000 },
      ),
    posixOnly,
  );
}

eachBackend(
  "an open that outlasts its timeout and its engine harms no file, and is closed",
  (t) =>
    t.run(
      `${HELPERS}
    const timedOut = rejectsWith(io.writeFile("fuse/slow", "late", { timeout: 300, engine }), "ETIMEDOUT");
    await until(() => fuseLog().length > 0);
    await timedOut;
    await engine.close();
    // These take the numbers of whatever the engine has closed.
    const others = Array.from({ length: 16 }, () => fs.openSync("other", "a"));
    const timer = setInterval(() => fs.appendFileSync("store/ticks", "."), 2);
    await io.writeFile("fuse/slow", "Bacon");
    await until(() => !descriptorTargets().some((target) => target.endsWith("fuse/slow")));
    clearInterval(timer);
    assert.deepEqual(["store/slow", "other"].map((name) => fs.readFileSync(name, "utf8")), ["Bacon", ""]);
    others.forEach((descriptor) => fs.closeSync(descriptor));`,
      { ...withFuse(t, { slow: "old" }), limit: 20_000 },
    ),
  needsFuse,
);
