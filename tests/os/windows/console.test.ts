// Each script has a console of its own, and types on it.
import { assertEquals } from "@std/assert";
import { specifier } from "../../support/child.ts";
import { eachBackend } from "../../support/harness.ts";
import { windowsOnly } from "./win32.ts";

// The console host of Windows goes on with a cancelled read, and drops its line. Wine's does not, so
// the scripts also see to it that no read is cancelled.
const CONSOLE = `
  import { kernel32 } from ${specifier("../../src/os/abi/kernel32.ts")};
  import { ownConsole } from ${specifier("../os/windows/win32.ts")};
  const { input, type } = ownConsole();
  const { CancelIoEx, CancelSynchronousIo } = kernel32;
  let cancels = 0;
  kernel32.CancelIoEx = (...args) => (cancels++, CancelIoEx(...args));
  kernel32.CancelSynchronousIo = (...args) => (cancels++, CancelSynchronousIo(...args));
  const keys = io.Handle.from(input, { engine });
  const timesOut = (handle) =>
    rejectsWith(handle.read(new Uint8Array(80), { timeout: 100 }), "ETIMEDOUT");`;

eachBackend(
  "a line that is typed after a timeout goes to the next read",
  ({ run }) =>
    run(`${CONSOLE}
    await timesOut(keys);
    assert.equal(cancels, 0);
    type("bac");
    await timesOut(keys);
    type("on\\r");
    const three = new Uint8Array(3);
    assert.deepEqual([await keys.read(three), text(three)], [3, "bac"]);
    assert.equal(await readText(keys), "on\\r\\n");

    await timesOut(keys);
    type("blocking\\r");
    const line = new Uint8Array(80);
    assert.equal(text(line.subarray(0, keys.readSync(line))), "blocking\\r\\n");

    // The line outlasts the handle and the engine, and CON is the same console.
    await timesOut(keys);
    await engine.close();
    const con = await io.open("CON");
    const reads = [readText(con), readText(await io.open("CONIN$"))];
    await assertPending(Promise.race(reads));
    type("one\\rtwo\\r");
    assert.deepEqual((await Promise.all(reads)).sort(), ["one\\r\\n", "two\\r\\n"]);
    assert.equal(cancels, 0);
    const screen = await io.open("con", { write: true });
    assert.deepEqual([await screen.write(bytes("Bacon")), (await screen.stat()).isFile], [5, false]);`),
  windowsOnly,
);

eachBackend("a read of the console that timed out does not keep the process alive", async (t) => {
  const child = t.start(`${CONSOLE} await timesOut(keys); fs.writeFileSync("file", "over");`);
  await child.succeeded();
  assertEquals(t.content().length, 4);
}, windowsOnly);
