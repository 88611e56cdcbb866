// The options of each function of node:fs, through confine. On Node the same call is made on node:fs,
// which must give the same outcome. The node:fs of Deno and of Bun departs from it in places.
import { assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import nodeFs from "node:fs";
import process from "node:process";
import { finished } from "node:stream/promises";
import { promisify } from "node:util";
import { confine } from "../../fs.ts";
import { Handle, Sandbox } from "../../mod.ts";
import { plant } from "../sandbox/tree.ts";
import { test, type TestOptions } from "../support/harness.ts";
import { isNode, isWindows, linuxOnly, onlyIf } from "../support/platform.ts";
import { needsFfi } from "../support/without_ffi.ts";
import { confined, TREE } from "./confined_tree.ts";

type Fs = typeof nodeFs;
type Case = (fs: Fs, at: (name: string) => string) => unknown;

const { O_APPEND, O_DSYNC, O_RDONLY, O_SYNC, O_WRONLY } = nodeFs.constants;
const posixOnly = onlyIf(!isWindows, "Windows has no such flags or modes");
const isNode26 = isNode && parseInt(process.versions.node) >= 26;

/** `expected` is what the case gives in a folder that holds `TREE`, or the code of its error. */
function option(name: string, expected: unknown, run: Case, options?: TestOptions): void {
  test(`confine takes ${name}`, async (t) => {
    const outcomeOn = async (fs: Fs, folder: string): Promise<unknown> => {
      try {
        return await run(fs, (name) => t.path(`${folder}/${name}`));
      } catch (error) {
        return (error as { code?: string }).code ?? error;
      }
    };
    for (const folder of ["ours", "node"]) plant(t.path(folder), TREE);
    if (isNode26) assertEquals(await outcomeOn(nodeFs, "node"), expected, "on node:fs");
    await using sandbox = await Sandbox.open(t.dir, { write: true });
    assertEquals(await outcomeOn(confine({ [t.dir]: sandbox }) as unknown as Fs, "ours"), expected);
  }, options);
}

const read = (path: string) => nodeFs.readFileSync(path, "utf8");
const modeOf = (path: string) => nodeFs.statSync(path).mode & 0o777;

option("the flags rs+, as and rs", ["XBC", "XBC"], async (fs, at) => {
  await fs.promises.writeFile(at("a"), "X", { flag: "rs+" });
  fs.appendFileSync(at("a"), "B", { flag: "as" });
  await using file = await fs.promises.open(at("a"), "rs+");
  await file.writev([Buffer.from("C")], 2);
  return [read(at("a")), fs.readFileSync(at("a"), { flag: "rs", encoding: "utf8" })];
});

option("O_DSYNC, and sets it on the descriptor", ["X", O_DSYNC], (fs, at) => {
  const fd = fs.openSync(at("a"), O_WRONLY | O_DSYNC);
  fs.writeSync(fd, "X");
  const flags = parseInt(/flags:\s*(\d+)/.exec(read(`/proc/self/fdinfo/${fd}`))![1], 8);
  fs.closeSync(fd);
  return [read(at("a")), flags & O_DSYNC];
}, { ...needsFfi, ...linuxOnly });

confined("with O_SYNC an fsync follows each write, which O_DSYNC does not need", (fs) => {
  const { syncSync } = Handle.prototype;
  let count = 0;
  Handle.prototype.syncSync = function (...args) {
    count++;
    return syncSync.apply(this, args);
  };
  try {
    const counts = [O_DSYNC, O_SYNC].map((flag) => {
      const fd = fs.openSync("a", O_WRONLY | flag);
      fs.writeSync(fd, "x");
      fs.writevSync(fd, [Buffer.from("y")], 1);
      fs.closeSync(fd);
      return count;
    });
    assertEquals(counts, [0, 2]);
  } finally {
    Handle.prototype.syncSync = syncSync;
  }
}, linuxOnly);

option("O_APPEND with O_RDONLY", "A", async (fs, at) => {
  await using file = await fs.promises.open(at("a"), O_RDONLY | O_APPEND);
  return await file.readFile("utf8");
}, posixOnly);

option("the modes of writeFile, open and mkdir", [0o600, 0o400, 0o700, 0o700], (fs, at) => {
  fs.writeFileSync(at("w"), "", { mode: "600" });
  fs.closeSync(fs.openSync(at("o"), "w", 0o400));
  fs.mkdirSync(at("m/n"), { recursive: true, mode: 0o700 });
  return ["w", "o", "m", "m/n"].map((name) => modeOf(at(name)));
}, posixOnly);

option("the encoding and flush of writeFile and appendFile", "hi!", async (fs, at) => {
  await promisify(fs.writeFile)(at("a"), "6869", { encoding: "hex", flush: true });
  fs.appendFileSync(at("a"), "IQ==", "base64");
  return read(at("a"));
});

option("the encoding of readdir and opendir", [["62", "65"], "63"], (fs, at) => {
  const dir = fs.opendirSync(at("d/e"), { encoding: "hex", bufferSize: 1 });
  const { name } = dir.readSync()!;
  dir.closeSync();
  return [fs.readdirSync(at("d"), "hex").sort(), name];
});

option("a Buffer as the path of readdir, and gives it as parentPath", true, (fs, at) => {
  const [{ parentPath }] = fs.readdirSync(Buffer.from(at("d/e")), { withFileTypes: true });
  return Buffer.isBuffer(parentPath);
});

option("a Buffer as the path of opendir, and gives it as path", [true, true], (fs, at) => {
  const dir = fs.opendirSync(Buffer.from(at("d/e")));
  const { parentPath } = dir.readSync()!;
  dir.closeSync();
  return [dir.path, parentPath].map(Buffer.isBuffer);
});

option("no recursive in rmdir", "ERR_INVALID_ARG_VALUE", (fs, at) => {
  return Reflect.apply(fs.rmdirSync, fs, [at("d"), { recursive: true }]);
});

option("the encoding of realpath and mkdtemp", [true, true], (fs, at) => {
  const options = { encoding: "buffer" } as const;
  return [fs.realpathSync(at("a"), options), fs.mkdtempSync(at("t"), options)].map(Buffer.isBuffer);
});

option("the bigint of stat, lstat and fstat", [1n, 1n, 1n], async (fs, at) => {
  await using file = await fs.promises.open(at("a"));
  const bigint = true;
  const all = [fs.statSync(at("a"), { bigint }), fs.lstatSync(at("a"), { bigint })];
  return [...all, await file.stat({ bigint })].map(({ size }) => size);
});

option("the type of openAsBlob", "text/plain", async (fs, at) => {
  return (await fs.openAsBlob(at("a"), { type: "text/plain" })).type;
});

option("the options objects of readSync and writeSync", ["Ayz", ".yz."], (fs, at) => {
  const [fd, buffer] = [fs.openSync(at("a"), "r+"), Buffer.from("....")];
  Reflect.apply(fs.writeSync, fs, [fd, Buffer.from("xyz!"), { offset: 1, length: 2, position: 1 }]);
  fs.readSync(fd, buffer, { offset: 1, length: 2, position: 1n });
  fs.closeSync(fd);
  return [read(at("a")), `${buffer}`];
});

option("the range, encoding and highWaterMark of a ReadStream", ["6263", "64"], (fs, at) => {
  nodeFs.writeFileSync(at("a"), "abcdef");
  const options = { start: 1, end: 3, encoding: "hex", highWaterMark: 2 } as const;
  const [stream, chunks] = [fs.createReadStream(at("a"), options), [] as unknown[]];
  return finished(stream.on("data", (chunk) => chunks.push(chunk))).then(() => chunks);
});

option("the flags, start, encoding and flush of a WriteStream", "Ahi", async (fs, at) => {
  const options = { flags: "r+", start: 1, encoding: "hex", flush: true } as const;
  await finished(fs.createWriteStream(at("a"), options).end("6869"));
  return read(at("a"));
});

option("the mode of a WriteStream", 0o600, async (fs, at) => {
  await finished(fs.createWriteStream(at("new"), { mode: 0o600 }).end());
  return modeOf(at("new"));
}, posixOnly);

option("the signal of a ReadStream", "ABORT_ERR", (fs, at) => {
  return finished(fs.createReadStream(at("a"), { signal: AbortSignal.abort() }).resume());
});

option("the options that a stream's options inherit", "AB", async (fs, at) => {
  await finished(fs.createWriteStream(at("a"), Object.create({ flags: "a" })).end("B"));
  return read(at("a"));
});

option(
  "no fs in the options of a FileHandle's stream",
  "ERR_METHOD_NOT_IMPLEMENTED",
  async (fs, at) => {
    await using file = await fs.promises.open(at("a"));
    return await finished(file.createReadStream({ fs: nodeFs } as object).resume());
  },
);

option("a write of the caller's in place of a stream's own", ["x", "y", "z"], async (fs, at) => {
  const seen: string[] = [];
  const write = (fd: number, bytes: Buffer, ...rest: unknown[]) => {
    seen.push(`${bytes}`);
    Reflect.apply(fs.write, fs, [fd, bytes, ...rest]);
  };
  const stream = fs.createWriteStream(at("a"), { fs: { open: fs.open, close: fs.close, write } });
  for (const chunk of "xyz") stream.write(chunk);
  await finished(stream.end());
  return seen;
});

option("the fd of a stream, with autoClose off", ["A", 1], async (fs, at) => {
  const fd = fs.openSync(at("a"), "r");
  let text = "";
  const stream = fs.createReadStream("", { fd, autoClose: false });
  await finished(stream.on("data", (chunk) => text += chunk));
  const { size } = fs.fstatSync(fd);
  fs.closeSync(fd);
  return [text, size];
});

option("the filter and force of cp", [["b"], "kept"], (fs, at) => {
  plant(at("x"), { b: "kept" });
  const filter = (from: string) => !from.endsWith("e");
  fs.cpSync(at("d"), at("x"), { recursive: true, force: false, filter });
  return [nodeFs.readdirSync(at("x")), read(at("x/b"))];
});

option("the dereference and verbatimSymlinks of cp", [true, "../a"], async (fs, at) => {
  nodeFs.symlinkSync("../a", at("d/link"));
  await fs.promises.cp(at("d"), at("x"), { recursive: true, dereference: true });
  await fs.promises.cp(at("d"), at("y"), { recursive: true, verbatimSymlinks: true });
  return [nodeFs.lstatSync(at("x/link")).isFile(), nodeFs.readlinkSync(at("y/link"))];
}, onlyIf(!isWindows, "makes a symlink"));
