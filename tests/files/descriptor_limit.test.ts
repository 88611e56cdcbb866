// An order of events that real calls meet too seldom to be tested through them.
import { assertEquals } from "@std/assert";
import { IoError } from "../../mod.ts";
import { coreOf } from "../../src/engine/engine.ts";
import { type Permit, withPermit } from "../../src/files/descriptor_limit.ts";
import { either } from "../../src/os/calls/routine.ts";
import { Wait } from "../../src/runtime/wait.ts";
import { eachBackend } from "../support/harness.ts";

eachBackend("an open that failed just before the last stream ended is made again", async (t) => {
  const core = coreOf(t.engine);
  const start = (attempt: (permit: Permit) => Promise<unknown>) =>
    core.start(
      withPermit(core, new Wait({}, "test"), (permit) => either(() => attempt(permit), () => {})),
    );
  const [streaming, opening] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  const stream = start((permit) => (permit.streamMoved(), streaming.resolve(), opening.promise));
  await streaming.promise;
  let tries = 0;
  await start(async () => {
    if (++tries > 1) return;
    opening.resolve();
    await stream;
    throw new IoError("EMFILE", { syscall: "open" });
  });
  assertEquals(tries, 2);
});
