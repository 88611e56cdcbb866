// What node:fs has and node:fs/promises lacks: numbers, streams by path and blocking calls.
import { assert, assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import nodeFs from "node:fs";
import { finished, pipeline } from "node:stream/promises";
import { promisify } from "node:util";
import { confine } from "../../fs.ts";
import { Sandbox } from "../../mod.ts";
import { plant, survey } from "../sandbox/tree.ts";
import { slow } from "../support/parts.ts";
import { isDeno, isLinux, onlyIf, posixOnly } from "../support/platform.ts";
import { confined } from "./confined_tree.ts";
import { fails, throwsWith } from "./failures.ts";

confined("a callback gets a number, and a count with its buffer", async (fs) => {
  const fd = await promisify(fs.open)("/a", "r+");
  assertEquals(typeof fd, "number");
  const results = (call: (done: (...all: unknown[]) => void) => void) =>
    new Promise((resolve) => call((...all) => resolve(all)));
  const buffer = Buffer.alloc(4);
  assertEquals(await results((done) => fs.write(fd, "BC", 1, done)), [null, 2, "BC"]);
  assertEquals(await results((done) => fs.read(fd, buffer, 0, 4, null, done)), [null, 3, buffer]);
  assertEquals(buffer.toString(), "ABC\0");
  assertEquals(await results((done) => fs.fsync(fd, done)), [null]);
  assertEquals(await results((done) => fs.close(fd, done)), [null]);
  await fails(promisify(fs.fstat)(fd), "EBADF");
  throwsWith(() => fs.readFile({} as never, () => {}), "ERR_INVALID_ARG_TYPE");
});

confined("blocking and asynchronous calls share a descriptor's position", async (fs) => {
  const fd = fs.openSync("/new", "w+");
  fs.writeSync(fd, "one ");
  await promisify(fs.write)(fd, "two ");
  fs.writeFileSync(fd, "three", { flush: true });
  fs.fdatasyncSync(fd);
  fs.futimesSync(fd, 1, 2);
  assertEquals([fs.fstatSync(fd).size, fs.fstatSync(fd).mtimeMs], [13, 2000]);
  fs.closeSync(fd);
  assertEquals(fs.readFileSync("/new", "utf8"), "one two three");
  throwsWith(() => fs.closeSync(fd), "EBADF");
  throwsWith(() => fs.writeFileSync("/new", ["x"] as never), "ERR_INVALID_ARG_TYPE");
  await using handle = await fs.open("/new");
  if (handle.fd >= 0) assertEquals(fs.fstatSync(handle.fd).size, 13);
});

confined("it takes no descriptor that it did not open", async (fs, t) => {
  await using sandbox = await Sandbox.open(t.dir, { write: true });
  const other = confine(sandbox);
  const [host, foreign] = [nodeFs.openSync(t.path("a"), "r+"), other.openSync("a", "r+")];
  for (const fd of [host, foreign, 1]) {
    throwsWith(() => fs.readFileSync(fd), "EBADF");
    throwsWith(() => fs.writeSync(fd, "x"), "EBADF");
    throwsWith(() => fs.closeSync(fd), "EBADF");
    await fails(promisify(fs.appendFile)(fd, "x"), "EBADF");
    await fails(Array.fromAsync(fs.createReadStream("", { fd })), "EBADF");
    await fails(pipeline(["x"], fs.createWriteStream("", { fd })), "EBADF");
  }
  assertEquals([nodeFs.readFileSync(host, "utf8"), other.readFileSync(foreign, "utf8")], [
    "A",
    "A",
  ]);
  nodeFs.closeSync(host);
  other.closeSync(foreign);
});

confined("streams take a path, a number or a FileHandle, and their options", async (fs) => {
  const content = "0123456789".repeat(20_000);
  const writer = fs.createWriteStream("/big", { flush: true, flags: "wx" });
  const opened = once(writer, "open");
  await pipeline([content], writer);
  assertEquals([writer.path, writer.bytesWritten], ["/big", content.length]);
  const [used] = await opened;
  throwsWith(() => fs.fstatSync(used), "EBADF");
  assert(writer instanceof fs.WriteStream && writer instanceof nodeFs.WriteStream);
  await pipeline(fs.createReadStream("/big"), fs.createWriteStream("/d/b", { flags: "a" }));
  assertEquals(fs.readFileSync("/d/b", "utf8"), `B${content}`);
  await pipeline(["xy"], fs.createWriteStream("/big", { flags: "r+", start: 3 }));

  const range = { start: 2, end: 5, encoding: "utf8" } as const;
  const fd = fs.openSync("/big", "r");
  await using handle = await fs.open("/big");
  for (const source of [{}, { fd, autoClose: false }, { fd }, { fd: handle }]) {
    const stream = fs.createReadStream("/big", { ...range, ...source });
    const chunks: unknown[] = [];
    await finished(stream.on("data", (chunk) => chunks.push(chunk)));
    assertEquals(chunks, ["2xy5"]);
  }
  throwsWith(() => fs.fstatSync(fd), "EBADF");
  assertEquals(handle.fd, -1);
  await fails(finished(fs.createReadStream("/no")), { code: "ENOENT", path: "/no" });
  await fails(finished(fs.createWriteStream("/a", { flags: "wx" })), "EEXIST");
  throwsWith(() => fs.createReadStream(3 as never), "ERR_INVALID_ARG_TYPE");
});

confined("a Dir is read in either form, however it was opened", async (fs) => {
  for (const directory of [fs.opendirSync("/d"), await fs.opendir("/d")]) {
    throwsWith(() => directory.read("x" as never), "ERR_INVALID_ARG_TYPE");
    const first = directory.read();
    throwsWith(() => directory.readSync(), "ERR_DIR_CONCURRENT_OPERATION");
    assertEquals([(await first)!.name, directory.readSync()!.name].sort(), ["b", "e"]);
    assertStrictEquals(directory.readSync(), null);
    directory.closeSync();
    throwsWith(() => directory.closeSync(), "ERR_DIR_CLOSED");
  }
  throwsWith(() => fs.opendirSync("/d", { bufferSize: 0 }), "ERR_OUT_OF_RANGE");
});

confined("a Dir gives all of a directory that it reads in parts", async (fs, t) => {
  plant(t.path("wide"), Object.fromEntries(Array.from({ length: 2500 }, (_, n) => [n, ""])));
  assertEquals((await Array.fromAsync(await fs.opendir("/wide"))).length, 2500);
  const directory = fs.opendirSync("/wide");
  const names = new Set<string>();
  for (let entry; (entry = directory.readSync());) names.add(entry.name);
  directory.closeSync();
  assertEquals(names.size, 2500);
}, slow);

confined("the blocking forms of cp, exists and the temporary names", (fs) => {
  fs.cpSync("/d", "/x", { recursive: true, filter: (from) => !from.endsWith("b") });
  assertEquals(fs.readdirSync("/x", { recursive: true }), ["e", "e/c"]);
  assertThrows(
    () => fs.cpSync("/d", "/y", { filter: (() => Promise.resolve(true)) as never }),
    TypeError,
  );
  assertEquals(["/x", "/y", "/..", "\0"].map(fs.existsSync), [true, false, false, false]);
  const made = fs.mkdtempDisposableSync("/tmp-");
  assert(fs.statSync(made.path).isDirectory());
  made[Symbol.dispose]();
  assert(!fs.existsSync(made.path));
});

confined("the calls on a link itself leave its target alone", async (fs) => {
  await fs.symlink("a", "link");
  const before = await fs.stat("a");
  await fs.lutimes("link", 1, 2);
  await fs.lchmod("link", 0o600);
  await fs.lchown("link", before.uid, -1);
  await fails(fs.chown("link", before.uid + 1, -1), "ENOTSUP");
  assertEquals([(await fs.lstat("link")).mtimeMs, await fs.stat("a")], [2000, before]);
}, posixOnly);

confined(
  "open takes the flags that a WASI host gives it, as the OS does",
  (fs, t) => {
    const { O_APPEND, O_CREAT, O_DIRECTORY, O_EXCL, O_NOFOLLOW, O_NONBLOCK, O_RDWR, O_TRUNC } =
      fs.constants;
    const extras = [O_RDWR, O_RDWR | O_TRUNC, O_APPEND | O_RDWR, O_CREAT, O_CREAT | O_EXCL];
    const tree = { a: "A", "d/": "", link: "-> a", dangling: "-> made" };
    const outcome = (
      files: Pick<typeof nodeFs, "openSync" | "closeSync">,
      path: string,
      flags: number,
    ) => {
      try {
        return files.closeSync(files.openSync(path, flags));
      } catch (error) {
        return (error as { code: string }).code;
      }
    };
    let count = 0;
    for (const odd of [0, O_NOFOLLOW, O_NONBLOCK, O_DIRECTORY]) {
      for (const flags of [odd, ...extras.flatMap((one) => extras.map((two) => odd | one | two))]) {
        // Kernels disagree on this pair.
        if (flags & O_CREAT && flags & O_DIRECTORY) continue;
        const [ours, theirs] = [`ours${++count}`, t.path(`theirs${count}`)];
        for (const top of [t.path(ours), theirs]) plant(top, tree);
        for (const name of ["link", "a", "d", "dangling", "new"]) {
          const where = `${name} 0o${flags.toString(8)}`;
          assertEquals(
            [where, outcome(fs, `${ours}/${name}`, flags), survey(t.path(ours))],
            [where, outcome(nodeFs, `${theirs}/${name}`, flags), survey(theirs)],
          );
        }
      }
    }
  },
  onlyIf(
    isLinux && !isDeno,
    "compares with the open(2) of Linux, which Deno does not pass every flag",
  ),
);
