// A call that fails or is stopped halfway loses no byte unnoticed, and leaves no descriptor open.
import { constants } from "node:os";
import { specifier } from "../support/child.ts";
import { eachBackend, test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { needsFuse, withFuse } from "./mounts.ts";
import { HELPERS } from "./script.ts";

const options = { ...needsFuse, ...slow };
const OPEN_FILES = `
  const openFiles = () => descriptorTargets().filter((path) => /\\/(fuse|tree)\\//.test(path));`;

function onFuse(name: string, files: Record<string, string>, script: string): void {
  eachBackend(name, (t) => t.run(HELPERS + OPEN_FILES + script, withFuse(t, files)), {
    ...options,
    backends: ["io_uring", "threads"],
  });
}

onFuse(
  "what a read took from a descriptor's own position goes to the next, if its buffer was taken away",
  { gated: "Bacon and eggs" },
  `
  const file = io.Handle.from(fs.openSync("fuse/gated"), { engine, owned: false });
  const buffer = new Uint8Array(9);
  const failed = rejectsWith(file.read(buffer), "EFAULT");
  await until(() => fuseLog().length > 0);
  buffer.buffer.transfer();
  fs.writeFileSync("store/gate", "");
  await failed;
  assert.equal(await readText(file, 5), "Bacon");
  assert.equal(text(await readToEnd(file)), " and eggs");`,
);

onFuse(
  "of small writes that are cancelled on their way out together, the file has those that resolved",
  { gated: "" },
  `
  const file = await io.open("fuse/gated", { write: true, engine });
  const write = (index) => file.write(pattern(100, index * 100)).catch((error) => error);
  // The first goes alone, and the others gather behind it.
  const writes = [0, 1, 2, 3].map(write);
  await until(() => fuseLog().length > 0);
  const cancelled = file.cancel();
  fs.writeFileSync("store/gate", "");
  await cancelled;
  let size = 0;
  for (const [index, outcome] of (await Promise.all(writes)).entries()) {
    if (outcome === 100) assert.equal(size += 100, (index + 1) * 100, "a write left a gap");
    else assertCode(outcome, "ECANCELED");
  }
  assertBytes(fs.readFileSync("store/gated"), pattern(size));
  await file.write(pattern(7, size));
  assertBytes(fs.readFileSync("store/gated"), pattern(size + 7));`,
);

onFuse(
  "an engine's close reports a handle's failed close, and still closes the others",
  { unclosable: "", sound: "" },
  `
  for (const name of ["sound", "unclosable", "sound"]) {
    globalThis[Symbol()] = await io.open("fuse/" + name, { write: true, engine });
  }
  assert.equal(openFiles().length, 3);
  await rejectsWith(engine.close(), "EDQUOT");
  assert.deepEqual(openFiles(), []);
  await engine.close();`,
);

onFuse(
  "a file that opens only after its engine has closed is closed again",
  { slow: "" },
  `
  const opened = io.open("fuse/slow", { engine }).catch((error) => error);
  await until(() => fuseLog().length > 0);
  const closed = engine.close();
  // The file system answers only once this timer has run ten more times.
  const timer = setInterval(() => fs.appendFileSync("store/ticks", "."), 2);
  await closed;
  assertCode(await opened, "EBADF");
  clearInterval(timer);
  assert.deepEqual(openFiles(), []);`,
);

onFuse(
  "the copy of a tree reports a failed write or close, and leaves nothing open",
  {},
  `
  const { warmPool } = await import(${specifier("./pool.ts")});
  const faults = { "once-close-${constants.errno.EDQUOT}": "EDQUOT", broken: "EIO" };
  for (const [name, code] of Object.entries(faults)) {
    fs.rmSync("tree", { recursive: true, force: true });
    fs.mkdirSync("tree");
    for (const each of ["a", name, "z"]) fs.writeFileSync("tree/" + each, pattern(10_000));
    // Only the pool copies several small files in one trip.
    await warmPool();
    await rejectsWith(io.copy("tree", "fuse/" + code, { engine }), code);
    assert.deepEqual(openFiles(), []);
  }`,
);

test("the close of a FileHandle reports a lost write, as node:fs would", (t) =>
  t.run(
    `${OPEN_FILES}
    const { open } = await import(${specifier("../../fs.ts")});
    const file = await open("fuse/unclosable", "w");
    await file.write("Bacon");
    const errno = -${constants.errno.EDQUOT};
    await assert.rejects(file.close(), { code: "EDQUOT", errno, syscall: "close" });
    assert.deepEqual(openFiles(), []);`,
    withFuse(t, { unclosable: "" }),
  ), options);
