// Unawaited whole-file calls of the entry and of confine, whatever their flags and their data.
import { assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import nodeFs from "node:fs";
import { PassThrough } from "node:stream";
import entry, { confine, type FsPromises } from "../../fs.ts";
import { Sandbox } from "../../mod.ts";
import { needsNamespaces, withSmallDisk } from "../faults/mounts.ts";
import { specifier } from "../support/child.ts";
import { KiB, text } from "../support/data.ts";
import { type Scratch, test, type TestOptions } from "../support/harness.ts";
import { sleep } from "../support/io.ts";
import { mkfifo } from "../support/os.ts";
import { isDeno, isLinux, linuxOnly, onlyIf, posixOnly } from "../support/platform.ts";
import { needsFfi } from "../support/without_ffi.ts";
import { fails } from "./failures.ts";

const { COPYFILE_EXCL } = entry.constants;
const LONG = "L".repeat(1024 * KiB);
const IMPORTS = `
  import entry, { confine } from ${specifier("../../fs.ts")};
  const confined = confine(await io.Sandbox.open(".", { write: true }));
`;

type Body = (fs: FsPromises, path: (name?: string) => string, t: Scratch) => Promise<void>;

function both(name: string, body: Body, options: TestOptions = {}): void {
  const limited = { limit: 20_000, ...options };
  test(`${name} [entry]`, (t) => body(entry, t.path, t), limited);
  test(`${name} [confine]`, async (t) => {
    await using sandbox = await Sandbox.open(t.dir, { write: true });
    await body(confine(sandbox), (name = "file") => `/${name}`, t);
  }, limited);
}

async function filled(t: Scratch, expected: string): Promise<void> {
  while (!nodeFs.existsSync(t.path()) || text(t.content()) !== expected) await sleep(2);
}

both("the last of two unawaited saves wins, with flush or any flag", async (fs, path, t) => {
  const ways = [{}, { flush: true }, { flag: "w+" }, { flag: "w+", flush: true }];
  for (const first of ways) {
    for (const second of ways) {
      await Promise.all([fs.writeFile(path(), LONG, first), fs.writeFile(path(), "short", second)]);
      assertEquals(text(t.content()).slice(0, 9), "short", JSON.stringify([first, second]));
    }
  }
});

both("appends, reads and copies with any flag keep their call order", async (fs, path) => {
  const read = (name: string, flag: string) => fs.readFile(path(name), { flag, encoding: "utf8" });
  const results = await Promise.all([
    fs.writeFile(path(), "a", { flag: "wx+" }),
    fs.appendFile(path(), "b", { flush: true }),
    fs.appendFile(path(), "c", { flag: "a+" }),
    fs.appendFile(path(), new Set(["d", "e"]) as never),
    read("file", "r+"),
    fs.writeFile(path(), "A", { flag: "r+" }),
    fs.copyFile(path(), path("copy"), COPYFILE_EXCL),
    fs.copyFile(path("copy"), path("third")),
    fs.appendFile(path("copy"), "f"),
    read("file", "w+"),
    read("file", "r"),
    read("copy", "a+"),
    read("third", "r"),
  ]);
  assertEquals(results.filter((result) => result !== undefined), [
    "abcde",
    "",
    "",
    "Abcdef",
    "Abcde",
  ]);
});

test("calls that go to the runtime keep their call order", async (t) => {
  const odd = Buffer.concat([Buffer.from(t.path("a")), Buffer.of(0xff)]);
  for (const path of isLinux && !isDeno ? [t.path(), odd] : [t.path()]) {
    const [, , , , result] = await Promise.all([
      entry.writeFile(path, LONG),
      entry.writeFile(path, "a"),
      entry.appendFile(path, new Set(["b", "c"]) as never, { flag: "as" }),
      entry.appendFile(path, "d"),
      entry.readFile(path, { flag: "rs", encoding: "utf8" }),
    ]);
    assertEquals(result.slice(0, 9), "abcd");
    nodeFs.unlinkSync(path);
  }
});

for (const flag of ["w", "a", "w+"]) {
  both(`a read sees what a stream has written so far, with "${flag}"`, async (fs, path, t) => {
    const source = new PassThrough();
    source.write("one");
    const writing = fs.writeFile(path(), source, { flag });
    try {
      await filled(t, "one");
      for (const flag of ["r", "r+"]) {
        const signal = AbortSignal.timeout(3000);
        assertEquals(await fs.readFile(path(), { flag, encoding: "utf8", signal }), "one");
      }
      const later = fs.appendFile(path(), "three");
      await sleep(10);
      source.write("two");
      source.end();
      await later;
    } finally {
      source.destroyed || source.writableEnded || source.end();
      await writing;
    }
    assertEquals(text(t.content()), "onetwothree");
  });
}

both(
  "a call that waits for its turn can be aborted, and holds up no other",
  async (fs, path, t) => {
    const [source, controller] = [new PassThrough(), new AbortController()];
    const first = fs.writeFile(path(), source);
    const aborted = fs.writeFile(path(), "X", { flag: "r+", signal: controller.signal });
    const last = fs.appendFile(path(), "b");
    await sleep(10);
    controller.abort();
    await fails(aborted, "ABORT_ERR").finally(() => source.end("a"));
    await Promise.all([first, last]);
    assertEquals(text(t.content()), "ab");
  },
);

both("a reader and a writer of a FIFO meet, whatever their flags", async (fs, path, t) => {
  const names = Array.from({ length: 12 }, (_, index) => `fifo${index}`);
  for (const name of names) mkfifo(t.path(name));
  const { O_WRONLY } = entry.constants;
  const writes = names.map((name) => fs.writeFile(path(name), name, { flag: O_WRONLY as never }));
  await fs.writeFile(path(), "not held up", { flag: "w+" });
  assertEquals(await Promise.all(names.map((name) => fs.readFile(path(name), "utf8"))), names);
  await Promise.all(writes);
}, { ...posixOnly, ...needsFfi });

test("a call that waits for its turn is not affected by chdir", (t) =>
  t.run(`${IMPORTS}
    fs.mkdirSync("other");
    const calls = ["w", "a+", "a"].map((flag) => entry.writeFile("file", flag, { flag }));
    process.chdir("other");
    await Promise.all(calls);
    assert.equal(fs.readFileSync("../file", "utf8"), "wa+a");
    assert.deepEqual(fs.readdirSync(process.cwd()), []);`));

test("a copy that meets a full disk does not remove what the next call writes", (t) =>
  t.run(
    `${IMPORTS}
    fs.writeFileSync("large", pattern(200 * KiB));
    await Promise.all([
      assert.rejects(entry.copyFile("large", "small/file"), { code: "ENOSPC" }),
      entry.writeFile("small/file", "kept"),
    ]);
    assert.equal(fs.readFileSync("small/file", "utf8"), "kept");
    await assert.rejects(entry.copyFile("large", "small/file"), { code: "ENOSPC" });
    assert.deepEqual(fs.readdirSync("small"), []);`,
    withSmallDisk(t, 64 * KiB),
  ), { ...linuxOnly, ...needsNamespaces });

test("a source that fails before or while it waits for its turn rejects the call", (t) =>
  t.run(`${IMPORTS}
    import { PassThrough } from "node:stream";
    const own = { code: "OWN" };
    const failure = () => Object.assign(new Error("the source failed"), own);
    const sources = [
      [() => fs.createReadStream("missing"), { code: "ENOENT", path: /missing$/ }],
      [() => new PassThrough().destroy(failure()), own],
      [() => new PassThrough().destroy(), { code: "ERR_STREAM_PREMATURE_CLOSE" }],
      [() => new ReadableStream({ start: (controller) => controller.error(failure()) }), own],
      [async function* () { yield await io.readFile("missing"); }, { code: "ENOENT", path: /missing$/ }],
    ];
    for (const files of [entry, confined]) {
      for (const options of [{}, { flag: "a" }, { flag: "w+" }, { flush: true }]) {
        for (const [make, expected] of sources) {
          await assert.rejects(files.writeFile("file", make(), options), expected);
          const slow = new PassThrough();
          await Promise.all([
            files.writeFile("file", slow),
            assert.rejects(files.writeFile("file", make(), options), expected),
            sleep(5).then(() => slow.end()),
          ]);
        }
      }
      await assert.rejects(files.writeFile("no/file", fs.createReadStream("missing")), { path: "no/file" });
      const file = await files.open("file", "w");
      await assert.rejects(file.writeFile(fs.createReadStream("missing")), { code: "ENOENT" });
      await file.close();
    }`));

both("the error of a source is passed on as it is", async (fs, path) => {
  const [source, failure] = [new PassThrough(), new Error("the source failed")];
  const writing = fs.writeFile(path(), source);
  source.write("a", () => source.destroy(failure));
  assertStrictEquals(await assertRejects(() => writing), failure);
});

test(
  "readFile of 3 GiB fails at once, before it takes the memory",
  (t) =>
    t.run(`${IMPORTS}
    fs.writeFileSync("sparse", "");
    fs.truncateSync("sparse", 3 * 2 ** 30);
    const tooLarge = { code: "ERR_FS_FILE_TOO_LARGE", message: /3221225472/ };
    await assert.rejects(entry.readFile("sparse", { flag: "rs" }), tooLarge);
    for (const files of [entry, confined]) {
      await assert.rejects(files.readFile("sparse", { signal: AbortSignal.timeout(3000) }), tooLarge);
      for (const flag of ["r+", "r"]) await assert.rejects(files.readFile("sparse", { flag }), tooLarge);
      const file = await files.open("sparse");
      await assert.rejects(file.readFile(), tooLarge);
      await file.close();
    }
    const peak = Number(/VmHWM:\\s*(\\d+)/.exec(fs.readFileSync("/proc/self/status", "utf8"))[1]) * KiB;
    assert.ok(peak < 1024 * MiB, peak + " bytes");`),
  onlyIf(isLinux, "reads /proc, and needs sparse files"),
);
