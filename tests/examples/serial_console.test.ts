import { assertEquals, assertMatch } from "@std/assert";
import { startCommand } from "../support/command.ts";
import { describe, test } from "../support/harness.ts";
import { loopback, needsLoopback } from "../support/loopback.ts";
import { quickOnBun, slow } from "../support/parts.ts";
import { posixOnly, runWords } from "../support/platform.ts";
import { failsWith, runExample, startExample, succeeds } from "./harness.ts";

const withLoopback = { ...needsLoopback, ...posixOnly };

const printed = ({ child, output, ended }: ReturnType<typeof startCommand>, marker: string) =>
  Promise.race([
    ended,
    new Promise((resolve) =>
      child.stdout.on("data", () => output.stdout.includes(marker) && resolve(0))
    ),
  ]);

describe("examples/serial_console.ts", () => {
  test("sends each key as it is typed, and leaves the terminal as it was", async (t) => {
    const { path, stty } = await loopback(t);
    const program = [...runWords(), "examples/serial_console.ts", path, "19200", "8N2"];
    const line = `stty -g; ${program.map((word) => `'${word}'`).join(" ")}; echo "[$?]"; stty -g`;
    const session = startCommand(["script", "-qc", line, "/dev/null"], {
      env: { SHELL: "/bin/sh" },
    });
    await printed(session, "leaves.");
    assertMatch(stty("-a"), /speed 19200 .* cstopb/s);
    session.child.stdin.write("A\x03\x02T");
    await printed(session, "A\x03T");
    session.child.stdin.write("\x1d");
    const [before, , rest, after] = (await succeeds(session.ended)).split("\r\n");
    assertEquals([rest, after], ["A\x03T[0]", before]);
  }, { ...withLoopback, ...quickOnBun });

  test("sends piped input unchanged, and waits for the answer", async (t) => {
    const { child, ended } = startExample("serial_console", [(await loopback(t)).path]);
    child.stdin.end("AT\x1d\r\n");
    assertEquals(await succeeds(ended), "AT\x1d\r\n");
  }, { ...withLoopback, ...slow });

  test("says that the port was unplugged, or refused a setting", async (t) => {
    const { path, unplug } = await loopback(t);
    await failsWith(runExample("serial_console", path, "9600", "8E1"), /parity: even/);
    await failsWith(runExample("serial_console", path, "9600", "9N1"), /FRAMING/);
    const session = startExample("serial_console", [path]);
    session.child.stdin.write("AT");
    await printed(session, "AT");
    unplug();
    await failsWith(session.ended, /unplugged/);
  }, { ...withLoopback, ...slow });
});
