// Pseudo-terminals, and descriptors whose flags somebody else has set.
import { eachBackend } from "../support/harness.ts";
import { mkfifo } from "../support/os.ts";
import { linuxOnly } from "../support/platform.ts";
import { HELPERS } from "./script.ts";

const PTY = `${HELPERS}
  const pty = openPty();
  const master = io.Handle.from(pty.master, { engine });
  const F_GETFL = 3, { O_RDWR, O_NOCTTY, O_NONBLOCK } = fs.constants;
  const adopt = (path, flags) => io.Handle.from(c("open", bytes(path + "\\0"), flags), { engine });`;

const terminals = {
  "an opened terminal": `await io.open(pty.path, { read: true, write: true, engine })`,
  "an adopted terminal": `adopt(pty.path, O_RDWR | O_NOCTTY)`,
  "a terminal that is already O_NONBLOCK": `adopt(pty.path, O_RDWR | O_NOCTTY | O_NONBLOCK)`,
};

/** `reader` has nothing yet, and gets what is written to `writer`. */
const WAITS = `
  const flags = c("fcntl", reader.native, F_GETFL);
  await rejectsWith(reader.read(new Uint8Array(8), { timeout: 20 }), "ETIMEDOUT");
  throwsWith(() => reader.readSync(new Uint8Array(8), { timeout: 20 }), "ETIMEDOUT");
  const cancelled = rejectsWith(reader.read(new Uint8Array(8)), "ECANCELED");
  await assertPending(cancelled);
  await reader.cancel();
  await cancelled;
  const line = readText(reader);
  await assertPending(line);
  await writer.write(bytes("Foobar\\n"));
  assert.equal(await line, "Foobar\\n");
  assert.equal(c("fcntl", reader.native, F_GETFL), flags);`;

for (const [name, terminal] of Object.entries(terminals)) {
  eachBackend(
    `a read of ${name} waits, lets timers run and can be cancelled`,
    ({ run }) => run(`${PTY} const writer = master, reader = ${terminal}; ${WAITS}`),
    linuxOnly,
  );
}

eachBackend(
  "a read of a pipe that is already O_NONBLOCK waits and can be cancelled",
  (t) =>
    t.run(`${PTY}
    const reader = adopt("${mkfifo(t.path())}", O_NONBLOCK);
    const writer = await io.open("file", { write: true, engine });
    ${WAITS}`),
  linuxOnly,
);

eachBackend(
  "when one side of a pseudo-terminal closes, the other reads to an end",
  ({ run }) =>
    run(`${PTY}
    const terminal = adopt(pty.path, O_RDWR | O_NOCTTY);
    const received = readToEnd(master);
    await terminal.write(bytes("last words"));
    await assertPending(received);
    await terminal.close();
    assert.equal(text(await received), "last words");
    assert.equal(await readText(master), null);

    const again = await io.open(pty.path, { read: true, write: true, engine });
    const read = readText(again);
    await assertPending(read);
    await master.close();
    assert.equal(await read, null);
    await rejectsWith(again.write(bytes("x")), "EIO");`),
  linuxOnly,
);

eachBackend(
  "a write that nobody reads ends when the other side of its terminal closes",
  ({ run }) =>
    run(`${PTY}
    const terminal = adopt(pty.path, O_RDWR | O_NOCTTY);
    const write = rejectsWith(terminal.write(new Uint8Array(MiB).fill(65)), "EIO");
    await assertPending(write);
    await master.close();
    assert.ok((await write).bytesTransferred > 0);`),
  linuxOnly,
);

eachBackend(
  "a write to a master whose terminal has closed ends, and does not spin",
  ({ run }) =>
    run(`${PTY}
    await adopt(pty.path, O_RDWR | O_NOCTTY).close();
    const lines = bytes("a line\\n".repeat(100_000));
    await rejectsWith(master.write(lines, { timeout: 10_000 }), "EIO");`),
  linuxOnly,
);

eachBackend("a write to a terminal that times out says what went out", ({ run }) =>
  run(`${PTY}
    const terminal = adopt(pty.path, O_RDWR | O_NOCTTY);
    const write = terminal.write(new Uint8Array(MiB).fill(65), { timeout: 50 });
    const { bytesTransferred } = await rejectsWith(write, "ETIMEDOUT");
    await terminal.close();
    assert.equal((await readToEnd(master)).length, bytesTransferred);`), linuxOnly);
