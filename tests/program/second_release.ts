// A user's program, written against the second release. It uses every export and option of both
// entries, and its option objects carry keys of its own. Do not adapt it: if it stops compiling or
// running, so do other people's programs.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import type runtime from "node:fs/promises";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { pathToFileURL } from "node:url";
import fs, * as entry from "../../fs.ts";
import * as io from "../../mod.ts";

const encode = (text: string): Uint8Array<ArrayBuffer> => new TextEncoder().encode(text);
const decode = (bytes: Uint8Array): string => new TextDecoder().decode(bytes.slice());
const own = { label: "job", retries: 3, flags: ["verbose"], id: 7, log: () => {} };

// The engine.
const report: io.ProbeReport = io.probe();
const usable: io.BackendReport[] = report.backends.filter(({ usable }) => usable);
const backend: io.BackendName = report.selected;
const binding: string | undefined = usable[0].binding;
const reasons: (string | undefined)[] = report.backends.map(({ reason }) => reason);
assert.ok(usable.some(({ name }) => name === backend) && report.runtime && report.arch);
assert.equal(reasons.filter((reason) => reason === undefined).length, usable.length);
const posix = report.os !== "windows";

const allocator: io.Allocator = { alloc: (size) => new Uint8Array(size), release(): void {} };
const engineOptions: io.EngineOptions = {
  ...own,
  backend,
  binding: backend === "io_uring" && binding ? "syscalls" : undefined,
  queueDepth: 8,
  inlineLimit: 4096,
  allocator,
};
await using engine = new io.Engine(engineOptions);
assert.equal(engine.backend, backend);
engine.releaseBuffer(engine.allocBuffer(8));
const choice: io.EngineChoice = { ...own, engine };
const page: Uint8Array<ArrayBuffer> = io.allocBuffer(4096);
const wait: io.WaitOptions = { ...own, timeout: 30_000, signal: new AbortController().signal };
const shared = { ...wait, ...choice };

// Whole files.
async function* chunks(): AsyncGenerator<Uint8Array> {
  yield encode("d");
}
const creating: io.WriteMode = { atomic: true, createNew: true, mode: 0o600 };
const appending: io.WriteFileOptions = { ...shared, append: true, create: false, inexact: true };
const pieces: io.WriteData[] = [encode("b"), new Blob(["c"]).stream(), chunks()];
await io.writeFile(pathToFileURL("a"), "a", { ...shared, ...creating });
await Promise.all(pieces.map((piece) => io.writeFile("a", piece, appending)));
const nodeStyle = { ...shared, flush: true, flag: "a", append: true, encoding: "utf8" };
await io.writeFile("a", "e", nodeStyle);
let progress: number[] = [];
const copying: io.CopyFileOptions = {
  ...shared,
  atomic: true,
  onProgress: (copied, total) => void (progress = [copied, total]),
};
await io.copyFile("a", pathToFileURL("b"), copying);
const reading: io.ReadFileOptions = shared;
const whole: Uint8Array<ArrayBuffer> = await io.readFile("b", reading);
assert.deepEqual([decode(whole), await io.readTextFile("b", reading)], ["abcde", "abcde"]);
assert.deepEqual(progress, [5, 5]);

// Handles.
const mode: io.OpenMode = { read: true, write: true, createNew: true, direct: false, mode: 0o644 };
const opening: io.OpenOptions = { ...shared, ...mode, connect: false };
const file: io.Handle = await io.open("file", opening);
const call: io.IoOptions = { ...wait, priority: 1 };
const blocking: io.SyncOptions = { ...own, timeout: -1 };
const start: io.Offset = 0n;
file.defaultTimeout = Infinity;
assert.equal(await file.write(encode("Foo"), call), 3);
assert.equal(await file.writev([encode("b"), encode("a")], undefined, call), 2);
assert.equal(file.writeSync(encode("r"), blocking), 1);
assert.equal(await file.writeAt(encode("!"), 6, call) + await file.writev([encode("?")], 7n), 2);
assert.equal(file.writeAtSync(encode("."), 8, blocking), 1);
assert.equal(await file.read(page.subarray(0, 2), call), 2);
assert.equal(await file.readv([page.subarray(2, 3)], undefined, call), 1);
assert.equal(file.readSync(page.subarray(3), blocking), 6);
assert.equal(decode(page.subarray(0, 9)), "Foobar!?.");
assert.deepEqual([await file.readAt(page, start, call), await file.readv([page], 8)], [9, 1]);
assert.equal(file.readAtSync(page, 9, blocking), null);
await Promise.all([file.truncate(6), file.sync(), file.datasync()]);
await file.cancel();
if (report.os === "linux") await file.allocate(0, 6);
const info: io.FileInfo = await file.stat();
const times: (Date | null)[] = [info.mtime, info.atime, info.ctime, info.birthtime];
const numbers: (number | null)[] = [
  info.nlink,
  info.uid,
  info.gid,
  info.rdev,
  info.blksize,
  info.blocks,
];
assert.ok(times[0] instanceof Date && numbers[0] === 1 && info.isFile);
assert.deepEqual([info.size, file.alignment, file.engine === engine], [6, 1, true]);
assert.deepEqual([info.mode, info.dev, info.ino].filter(Number.isNaN), []);
assert.ok(!(info.isDirectory || info.isSymlink || info.isFifo || info.isSocket));
assert.ok(!(info.isBlockDevice || info.isCharDevice));

const range: io.LockRange = { ...own, offset: 0n, length: 4 };
const locking: io.LockOptions = { ...call, ...range, shared: true };
await file.lock(locking);
await file.unlock(range);
await file.lock();
await file.unlock();

const fill: io.CustomCall = (request: io.CustomRequest): number | "pending" => {
  const { address, control }: { address: bigint; control: Uint8Array | null } = request;
  assert.deepEqual([request.backend, request.native], [backend, file.native]);
  assert.ok(address > 0n && control !== undefined);
  return request.buffer.fill(1, 0, 3) && 3;
};
assert.equal(await file.custom(fill, page, call), 3);

const position = new io.PositionHandle(file, 1);
const whence: io.SeekMode = io.SeekMode.End;
assert.equal(await position.seek(-3n, whence), 3);
assert.equal(
  await position.write(encode("B"), call) + position.writeSync(encode("A"), blocking),
  2,
);
await new Blob(["R"]).stream().pipeTo(position.writable);
assert.equal(position.seekSync(-6, io.SeekMode.Current), io.SeekMode.Start);
assert.equal(
  await position.read(page.subarray(0, 1), call),
  position.readSync(page.subarray(0, 1)),
);
assert.deepEqual([position.position, position.handle === file], [2, true]);
assert.equal(await new Response(position.readable).text(), "oBAR");

const queueing: io.QueueOptions = { ...choice, capacity: 8 };
await using queue = new io.Queue(queueing);
const requests: io.QueueRequest[] = [
  { ...own, op: "read", handle: file, buffer: page, offset: 0, priority: 0 },
  { id: 8, op: "write", handle: file, buffer: encode("F"), offset: 0n },
  { id: 9, op: "readv", handle: file, buffers: [new Uint8Array(2)], offset: 0 },
  { id: 10, op: "writev", handle: file, buffers: [encode("oo")], offset: 1 },
  { id: 11, op: "sync", handle: file },
  { id: 12, op: "datasync", handle: file },
];
queue.add(requests[0]);
queue.submit();
assert.notEqual(queue.status(own.id), "unknown");
const completions: io.Completion[] = await queue.wait(1, wait);
queue.add(requests[1]);
completions.push(...queue.waitSync(1, blocking), ...queue.poll());
for (const request of requests.slice(2)) queue.add(request);
for await (const completion of queue) completions.push(completion);
completions.sort((first, second) => first.id - second.id);
assert.deepEqual(completions.map(({ result, error }) => error ?? result), [6, 1, 2, 2, 0, 0]);
assert.equal(queue.capacity, 8);
queue.cancel(9);
await queue.destroy();

const adopting: io.AdoptOptions = { ...choice, owned: false };
await io.Handle.from(file.native, adopting).close();
await file.close();
{
  using emptied = io.openSync("file", { ...shared, write: true, create: true, truncate: true });
  await using log = await io.open("file", { append: true });
  await log.write(encode("log"));
  assert.equal((await emptied.stat()).size, 3);
}

// Pipes and listeners.
const { reader, writer } = io.pipe(choice);
await assert.rejects(reader.read(page, { timeout: 0 }), {
  name: "TimeoutError",
  code: "ETIMEDOUT",
});
await io.openSync("b", shared).readable.pipeTo(writer.writable);
assert.equal(await new Response(reader.readable).text(), "abcde");

const listening: io.ListenPipeOptions = { ...choice, mode: "byte" };
await using listener: io.PipeListener = io.listenPipe(
  posix ? "socket" : crypto.randomUUID(),
  listening,
);
const duplex = { ...shared, read: true, write: true };
{
  await using client = await io.open(listener.path, duplex);
  await using server: io.Handle = await listener.accept(call);
  await client.write(encode("hello"));
  assert.equal(await server.read(page), 5);
  if (posix) {
    await client.closeWrite();
    assert.equal(await server.read(page), null);
  }
  await using _second = await io.open(listener.path, duplex);
  for await (const accepted of listener) await Promise.all([accepted.close(), listener.close()]);
}
io.releaseBuffer(page);

// A Sandbox.
const confining: io.SandboxOptions = { ...choice, write: true };
await using sandbox = await io.Sandbox.open(pathToFileURL("."), confining);
await sandbox.mkdir("inner/most", { ...own, recursive: true, mode: 0o755 });
await using inner = await sandbox.sub("inner", { ...own, write: true });
await inner.writeFile("note", "text", { ...wait, ...creating });
await inner.copyFile("note", "copy", { ...wait, atomic: true, onProgress(): void {} });
await inner.rename("copy", "moved");
await inner.link("moved", "linked");
await inner.chmod("linked", 0o644);
await inner.utime("linked", 1, new Date(2000));
assert.equal((await inner.stat("moved")).mtime?.getTime(), 2000);
assert.equal(decode(await inner.readFile("moved", wait)), await inner.readTextFile("note", wait));
await (await inner.open("note", { ...wait, read: true })).close();
const entries: io.DirEntry[] = await Array.fromAsync(inner.readDir());
const directories = entries.filter((each) => each.isDirectory && !each.isFile && !each.isSymlink);
assert.deepEqual([entries.length, directories.map(({ name }) => name)], [4, ["most"]]);
if (posix) {
  await inner.symlink("note", "pointer");
  assert.ok((await inner.lstat("pointer")).isSymlink);
  assert.equal(await inner.readLink("pointer"), await inner.realPath("pointer"));
}
await inner.remove("missing", { ...own, recursive: true, force: true });

const details: io.IoErrorDetails = {
  syscall: "open",
  path: "x",
  errno: 2,
  reason: "gone",
  cause: own,
};
const failure: unknown = await io.readFile("missing", shared).catch((error) => error);
assert.ok(failure instanceof io.IoError);
const inexact: boolean | undefined = failure.inexact;
assert.deepEqual(
  [
    failure.code,
    failure.errno > 0,
    failure.syscall,
    failure.path,
    failure.bytesTransferred,
    inexact,
  ],
  [new io.IoError("ENOENT", details).code, true, "open", "missing", 0, undefined],
);

// The fs entry, and the same calls through confine.
async function useFiles(files: entry.FsPromises): Promise<void> {
  const { signal } = wait;
  await files.writeFile("text", "6f6e65", {
    encoding: "hex",
    flag: "wx",
    mode: 0o600,
    flush: true,
    signal,
  });
  await files.appendFile(Buffer.from("text"), "\n");
  await files.writeFile("text", Readable.from(["two"]), { flag: "a" });
  await files.copyFile("text", "copy", files.constants.COPYFILE_EXCL);
  const bytes: Buffer = await files.readFile("copy");
  const text: string = await files.readFile("copy", { encoding: "utf8", flag: "r+", signal });
  assert.deepEqual([`${bytes}`, text], ["one\ntwo", "one\ntwo"]);

  await using handle: entry.FileHandle = await files.open("text", "r+", 0o600);
  const cancellable: entry.CancellableTransfers = handle;
  const transfer: entry.TransferOptions = {
    offset: 0,
    length: 3,
    position: 4n,
    timeout: 30_000,
    signal,
  };
  const { buffer, bytesRead } = await cancellable.read(Buffer.alloc(3), transfer);
  assert.deepEqual([`${buffer}`, bytesRead, (await handle.read(transfer)).bytesRead], [
    "two",
    3,
    3,
  ]);
  assert.equal((await cancellable.write(Buffer.from("TWO"), transfer)).bytesWritten, 3);
  await handle.write("O");
  await handle.writev([Buffer.from("N")]);
  await handle.writeFile("E");
  assert.equal((await handle.readv([Buffer.alloc(1)])).bytesRead, 1);
  assert.equal(await handle.readFile("utf8"), "TWO");
  await handle.appendFile("!!");
  await Promise.all([handle.truncate(8), handle.sync(), handle.datasync()]);
  await handle.chmod(0o644);
  await handle.utimes(1, 2);
  assert.deepEqual([(await handle.stat()).size, (await handle.stat({ bigint: true })).mtimeMs], [
    8,
    2000n,
  ]);
  assert.deepEqual(await Array.fromAsync(handle.readLines({ start: 0 })), ["ONE", "TWO!"]);
  const [from, to] = [await files.open("text"), await files.open("copy", "w")];
  await pipeline(from.createReadStream(), to.createWriteStream());
  await using copy = await files.open("copy");
  assert.equal(await new Response(copy.readableWebStream() as ReadableStream).text(), "ONE\nTWO!");

  // Under Wine, Bun's own `cp` cannot list a directory inside another by a relative path.
  await files.mkdir(posix ? "tree/leaf" : "tree", { recursive: true });
  if (!posix) await files.writeFile("tree/leaf", "");
  await files.cp("tree", "grove", { recursive: true });
  await files.rename("copy", "grove/copy");
  await files.access("grove/copy", files.constants.R_OK);
  assert.deepEqual((await files.readdir("grove")).sort(), ["copy", "leaf"]);
  assert.equal((await Array.fromAsync(await files.opendir("grove"))).length, 2);
  assert.ok((await files.stat("grove")).isDirectory() && (await files.lstat("text")).isFile());
  await files.rmdir(await files.mkdtemp("temporary"));
  await files.rm("tree", { recursive: true });
  await assert.rejects(files.unlink("tree"), { code: "ENOENT", syscall: "unlink" });
}

const named: Pick<typeof runtime, "appendFile" | "copyFile" | "readFile" | "stat" | "writeFile"> =
  entry;
assert.deepEqual([named.readFile, named.stat, entry.open], [fs.readFile, fs.stat, fs.open]);
await useFiles(fs);

const confined: entry.ConfinedFs = entry.confine(inner);
const promises: entry.ConfinedFs = confined.promises.promises;
await useFiles(promises);
assert.equal(await confined.realpath("most/../text"), "/text");
await assert.rejects(confined.readFile("/../a"), { code: "ENOTCAPABLE" });
await assert.rejects(confined.statfs("/"), { code: "ENOTSUP" });
const calledBack = (call: unknown, ...args: unknown[]): Promise<unknown[]> =>
  new Promise((resolve) =>
    (call as (...args: unknown[]) => void)(...args, (...all: unknown[]) => resolve(all))
  );
assert.deepEqual(await calledBack(confined.readFile, "/note", "utf8"), [null, "text"]);
const [, opened] = await calledBack(confined.open, "/note", "r");
assert.deepEqual(await calledBack(Reflect.get(confined, "close"), opened), [null]);
await inner.close();

const stats: io.EngineStats = engine.stats();
assert.deepEqual([stats.inFlight, stats.completed], [0, stats.submitted]);
await Promise.all([io.Handle.stdin().close(), io.Handle.stderr().close()]);
await io.Handle.stdout().write(encode("done\n"));
