// Filters that end the process for a call that they do not list, as systemd's do.
import { prelude } from "../support/child.ts";
import { eachBackend, type Scratch, test } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { isNode, linuxOnly, onlyIf } from "../support/platform.ts";
import type { SyscallName } from "../support/seccomp.ts";
import { HELPERS } from "./script.ts";

const WORKS = `
  fs.writeFileSync("file", pattern(5000));
  for (const size of [6001, 100, MiB + 1]) {
    await io.writeFile("file", pattern(size), { engine });
    await io.writeFile("file", pattern(7, size), { append: true, engine });
    assertBytes(await io.readFile("file", { engine }), pattern(size + 7));
  }
  for (const atomic of [false, true]) {
    await io.writeFile("file", pattern(9000), { atomic, engine });
    await io.copyFile("file", "copy", { atomic, engine });
    assertBytes(fs.readFileSync("copy"), pattern(9000));
  }
  await using file = await io.open("file", { read: true, write: true, engine });
  await file.writeAt(bytes("Bacon"), 1);
  await file.sync();
  assert.equal(await file.readAt(engine.allocBuffer(4096), 1), 4096);

  await using sandbox = await io.Sandbox.open(".", { write: true, engine });
  for (const atomic of [false, true]) await sandbox.writeFile("copy", "inside", { atomic });
  assert.equal(text(await sandbox.readFile("copy")), "inside");
  await rejectsWith(sandbox.readFile("../copy"), "ENOTCAPABLE");

  const { reader, writer } = io.pipe({ engine });
  await rejectsWith(reader.read(new Uint8Array(1), { timeout: 5 }), "ETIMEDOUT");
  await writer.write(bytes("Foobar"));
  assert.equal(await readText(reader), "Foobar");`;

/** The filter comes before the first engine, as it does in a service. */
function runFiltered({ run, backend }: Scratch, names: SyscallName[]): Promise<void> {
  return run(
    `${prelude()} ${HELPERS}
    killOnSyscalls(${JSON.stringify(names)});
    const engine = new io.Engine(${JSON.stringify({ backend })});
    ${WORKS}`,
    { bare: true },
  );
}

const SHORTCUTS: SyscallName[] = [
  "cachestat",
  "openat2",
  "preadv2",
  "copy_file_range",
  "memfd_create",
  "fchown",
];

for (
  const names of [
    ...SHORTCUTS.map((name) => [name]),
    ["io_uring_setup"],
    ["io_setup"],
    ["io_uring_setup", "io_setup"],
  ] as SyscallName[][]
) {
  test(
    `the work is done under a filter that kills for ${names.join(" and ")}`,
    (t) => runFiltered(t, names),
    {
      ...onlyIf(!isNode || !names.includes("io_uring_setup"), "Node itself calls io_uring_setup"),
      ...linuxOnly,
      ...quickOnBun,
    },
  );
}

eachBackend(
  "the work is done under a filter that kills for every optional file call",
  (t) => runFiltered(t, SHORTCUTS),
  linuxOnly,
);
