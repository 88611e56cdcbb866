// Calls that hold a descriptor for long, or would hold one for each name, beside a limit on them.
import { eachBackend, test } from "../support/harness.ts";
import { quickOnBun, slow } from "../support/parts.ts";
import { linuxOnly, posixOnly } from "../support/platform.ts";

/** Deno panics if it has no descriptors for its own modules, which it loads at first use. */
const SETTLED = `await rejectsWith(io.readFile("absent"), "ENOENT");`;

/** Starts 600 writes. `feed` gives each its next chunk in turn, and waits until that has been taken. */
const STREAMS = `
  const files = Array.from({ length: 600 }, (_, index) => {
    const { readable, writable } = new TransformStream();
    const outcome = io.writeFile("file" + index, readable).then(() => "written", (error) => error.code);
    return { index, writer: writable.getWriter(), outcome };
  });
  const feed = ({ index, writer }, round) => writer.write(pattern(100, index + 100 * round));
  const check = ({ index }) => assertBytes(fs.readFileSync("file" + index), pattern(200, index));`;

test("one producer feeds 600 streamed writes in turn", (t) =>
  t.run(
    `${STREAMS}
    for (const round of [0, 1]) for (const file of files) await feed(file, round);
    for (const { writer } of files) await writer.close();
    for (const file of files) assert.equal(await file.outcome, "written"), check(file);`,
    { descriptors: 1024 },
  ), posixOnly);

test("streamed writes beyond the limit on descriptors wait for those before them", (t) =>
  t.run(
    `${SETTLED}${STREAMS}
    // None ends until the descriptors have run out.
    let fed = 0;
    const gate = (async () => {
      for (let before = -1; fed === 0 || before < fed; await sleep(300)) before = fed;
      assert.ok(fed < 256);
    })();
    await Promise.all(files.map(async (file) => {
      await feed(file, 0), fed++;
      await gate;
      await feed(file, 1);
      await file.writer.close();
      assert.equal(await file.outcome, "written");
    }));
    files.forEach(check);`,
    { descriptors: 256 },
  ), { ...posixOnly, ...quickOnBun });

test(
  "if their one producer waits for one that has no descriptor, that fails and the rest end",
  (t) =>
    t.run(
      `${SETTLED}${STREAMS}
    for (const round of [0, 1]) for (const file of files) await feed(file, round).catch(() => {});
    for (const { writer } of files) await writer.close().catch(() => {});
    const outcomes = await Promise.all(files.map(({ outcome }) => outcome));
    assert.deepEqual(new Set(outcomes), new Set(["written", "EMFILE"]));
    files.filter(({ index }) => outcomes[index] === "written").forEach(check);`,
      { descriptors: 256, limit: 150_000 },
    ),
  { ...posixOnly, ...slow, limit: 160_000 },
);

test(
  "a call that waits beside a streamed write takes a descriptor that the program closes",
  (t) =>
    t.run(
      `
    fs.writeFileSync("other", "Foobar");
    const { readable, writable } = new TransformStream();
    const [streamed, writer] = [io.writeFile("file", readable), writable.getWriter()];
    await writer.write(bytes("Bacon"));
    ${SETTLED}
    const held = [];
    assert.throws(() => { for (;;) held.push(fs.openSync("file")); });
    const read = io.readTextFile("other");
    await sleep(200);
    held.forEach((descriptor) => fs.closeSync(descriptor));
    assert.equal(await read, "Foobar");
    await Promise.all([writer.close(), streamed]);`,
      // The call would also try again once the write has stalled for 30 seconds.
      { descriptors: 256, limit: 20_000 },
    ),
  { ...posixOnly, ...quickOnBun },
);

eachBackend(
  "a Sandbox makes, uses and removes a path of 1,100 names with 1,024 descriptors",
  (t) =>
    t.run(
      `
    const sandbox = await io.Sandbox.open(".", { write: true, engine });
    const deep = "d/".repeat(1100);
    await sandbox.mkdir(deep, { recursive: true });
    await sandbox.writeFile(deep + "file", "Bacon", { atomic: true });
    assert.equal(fs.readFileSync(deep + "file", "utf8"), "Bacon");
    assert.equal(await sandbox.readTextFile(deep + "../d/file"), "Bacon");
    await sandbox.remove("d", { recursive: true });
    assert.equal(fs.existsSync("d"), false);`,
      { descriptors: 1024 },
    ),
  { ...slow, ...linuxOnly },
);
