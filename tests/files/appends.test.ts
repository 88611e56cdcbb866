// Appends to many files at once.
import { needsNamespaces, withSmallDisk } from "../faults/mounts.ts";
import { specifier } from "../support/child.ts";
import { eachBackend } from "../support/harness.ts";

const options = { ...needsNamespaces, backends: ["io_uring" as const, "linux-aio" as const] };

/** `round` appends the next 100 bytes of a pattern to each log, and gives the errors. */
const LOGS = `
  import { setLimit } from ${specifier("../faults/in_child.ts")};
  const logs = Array.from({ length: 24 }, (_, index) => ({ path: "small/" + index, size: 0 }));
  for (const { path } of logs) fs.writeFileSync(path, "");
  async function round(extra) {
    const errors = [];
    await Promise.all(logs.map((log) =>
      io.writeFile(log.path, pattern(100, log.size), { append: true, ...extra, engine }).then(
        () => log.size += 100,
        (error) => (errors.push(error), log.size += error.bytesTransferred),
      )
    ));
    return errors;
  }
  const rounds = async (count) => {
    while (count-- > 0) assert.deepEqual(await round(), []);
  };
  const assertLogs = () => logs.forEach(({ path, size }) => assertBytes(fs.readFileSync(path), pattern(size)));
`;

function withLogs(name: string, source: string, room = 1 << 20): void {
  eachBackend(name, (t) => t.run(LOGS + source, withSmallDisk(t, room)), options);
}

withLogs(
  "appends keep their order, among themselves and with those of another writer",
  `
  for (let step = 0; step < 30; step++) {
    await rounds(2);
    for (const log of logs) fs.appendFileSync(log.path, pattern(7, log.size)), log.size += 7;
    await Promise.all([1, 2, 3].flatMap(() => logs.map((log) =>
      io.writeFile(log.path, pattern(10, (log.size += 10) - 10), { append: true, engine })
    )));
  }
  assertLogs();`,
);

withLogs(
  "on a full disk each append says exactly what went out",
  `
  const errors = [];
  for (let step = 0; step < 100; step++) errors.push(...await round());
  assert(errors.some((error) => error.bytesTransferred > 0));
  assert.deepEqual(errors.filter((error) => error.code !== "ENOSPC" || error.inexact), []);
  assertLogs();`,
  36 * 4096,
);

withLogs(
  "so it does under a limit on the size of files",
  `
  await rounds(10);
  setLimit("FSIZE", 1050);
  // The option is still accepted, and no longer makes a count less exact.
  const errors = await round({ inexact: true });
  setLimit("FSIZE", "max");
  assert.deepEqual(
    errors.map(({ code, bytesTransferred, inexact }) => [code, bytesTransferred, inexact]),
    logs.map(() => ["EFBIG", 50, undefined]),
  );
  assertLogs();`,
);

withLogs(
  "an append whose folder has gone is ENOENT, and a log that was removed starts anew",
  `
  await rounds(3);
  for (const log of logs) fs.rmSync(log.path), log.size = 0;
  await rounds(3);
  assertLogs();
  fs.mkdirSync("small/folder");
  for (const log of logs) fs.renameSync(log.path, log.path = log.path.replace("/", "/folder/"));
  await rounds(3);
  fs.rmSync("small/folder", { recursive: true });
  assert.deepEqual((await round()).map(({ code, inexact }) => [code, inexact]), logs.map(() => ["ENOENT", undefined]));`,
);
