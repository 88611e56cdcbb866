// Options and results of Node's that are easy to miss, in the entry and in confine.
import { assert, assertEquals, assertMatch, assertStrictEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import type { EventEmitter } from "node:events";
import nodeFs from "node:fs";
import process from "node:process";
import { finished } from "node:stream/promises";
import entry, { type FsPromises } from "../../fs.ts";
import { survey } from "../sandbox/tree.ts";
import { specifier } from "../support/child.ts";
import { type Scratch, test, type TestOptions } from "../support/harness.ts";
import { isNode, isWindows, linuxOnly, onlyIf } from "../support/platform.ts";
import { confined } from "./confined_tree.ts";
import { fails } from "./failures.ts";

function both(
  name: string,
  body: (fs: FsPromises, at: (name: string) => string, t: Scratch) => Promise<void>,
  forEntry?: TestOptions,
): void {
  confined(`${name} [entry]`, (_, t) => body(entry, t.path, t), forEntry);
  confined(`${name} [confine]`, (fs, t) => body(fs, (path) => `/${path}`, t));
}

both("readFile fills the buffer that it is given", async (fs, at) => {
  await fs.writeFile(at("a"), "abc");
  await using file = await fs.open(at("a"));
  for (const [source, flag] of [[at("a"), "r"], [at("a"), "r+"], [file, "r"]] as const) {
    const buffer = Buffer.alloc(5, ".");
    const result = await fs.readFile(source, { buffer, flag } as object) as Buffer;
    assertEquals([`${result}`, `${buffer}`], ["abc", "abc.."]);
    assertStrictEquals(result.buffer, buffer.buffer);
  }
  const sizes: number[] = [];
  const buffer = (size: number) => (sizes.push(size), new Uint8Array(size));
  assertEquals([await fs.readFile(at("a"), { buffer, encoding: "hex" } as object), sizes], [
    "616263",
    [3],
  ]);
  await fails(fs.readFile(at("a"), { buffer: Buffer.alloc(2) } as object), "ERR_INVALID_ARG_VALUE");
  await fails(fs.readFile(at("a"), { buffer: "x" } as object), "ERR_INVALID_ARG_TYPE");
});

both("a signal aborts FileHandle.stat, and a write on the next tick", async (fs, at) => {
  await using file = await fs.open(at("a"));
  await fails(file.stat({ signal: AbortSignal.abort() } as object), "ABORT_ERR");
  const controller = new AbortController();
  process.nextTick(() => controller.abort());
  await fails(fs.writeFile(at("new"), "x", { signal: controller.signal }), "ABORT_ERR");
});

both("streams with autoClose off leave no listener, and the FileHandle open", async (fs, at) => {
  await using file = await fs.open(at("a"), "r+");
  const options = { start: 0, autoClose: false };
  for (let count = 0; count < 15; count++) {
    await finished(file.createReadStream(options).resume());
    await finished(file.createWriteStream(options).end("xyz"));
  }
  for await (const _ of file.createReadStream({ ...options, highWaterMark: 1 })) break;
  await new Promise((resolve) => setTimeout(resolve, 20));
  assertEquals((file as unknown as EventEmitter).listenerCount("close"), 0);
  assertEquals((await file.stat()).size, 3);
});

both("FileHandle.utimes keeps the millisecond", async (fs, at) => {
  await using file = await fs.open(at("a"), "r+");
  for (const ms of [1_700_000_000_001, 1_700_000_000_123, 1_700_000_000_999]) {
    await file.utimes(new Date(ms), new Date(ms));
    assertEquals([(await file.stat()).mtime.getTime(), (await fs.stat(at("a"))).mtime.getTime()], [
      ms,
      ms,
    ]);
  }
});

both("stat gives the runtime's own times, and every key can be read", async (fs, at, t) => {
  const [ours, theirs] = [await fs.stat(at("a")), nodeFs.statSync(t.path("a"))];
  assert(ours instanceof nodeFs.Stats);
  for (const key in ours) Reflect.get(ours, key);
  // Only Node's times are finer than a millisecond on every OS.
  if (isNode) assertEquals([ours.mtimeMs, ours.mtime], [theirs.mtimeMs, theirs.mtime]);
  else assert(Math.abs(ours.mtimeMs - theirs.mtimeMs) < 1);
  if (!isNode) return;
  const { mtimeNs, mtimeMs } = await fs.lstat(at("a"), { bigint: true });
  const exact = nodeFs.statSync(t.path("a"), { bigint: true });
  assertEquals([mtimeNs, mtimeMs], [exact.mtimeNs, exact.mtimeMs]);
  assertEquals(`${Reflect.get(ours, "mtimeInstant")}`, `${Reflect.get(theirs, "mtimeInstant")}`);
});

both("two copies at once into one new directory both succeed", async (fs, at, t) => {
  await Promise.all([1, 2].map(() => fs.cp(at("d"), at("x/y"), { recursive: true })));
  assertEquals(survey(t.path("x/y")), survey(t.path("d")));
}, onlyIf(!isWindows, "on Windows the entry's cp is the runtime's own"));

confined("a confined stat takes throwIfNoEntry and a signal", async (fs) => {
  const lenient = { throwIfNoEntry: false };
  assertEquals([await fs.stat("no", lenient), fs.lstatSync("a/b", lenient)], [
    undefined,
    undefined,
  ]);
  await fails(fs.stat("../no", lenient), "ENOTCAPABLE");
  await fails(fs.lstat("a", { signal: AbortSignal.abort() } as object), "ABORT_ERR");
});

confined(
  "a confined cp refuses a directory that exists, and keeps the times of directories",
  async (fs) => {
    if (!isWindows) await fs.symlink("c", "d/e/link");
    for (const path of ["d/e", "d"]) await fs.utimes(path, 1, 2);
    const options = { recursive: true, preserveTimestamps: true };
    await fs.cp("d", "x", options);
    fs.cpSync("d", "y", options);
    for (const path of ["x", "x/e", "y", "y/e"]) {
      assertEquals(
        fs.statSync(path).mtimeMs,
        2000,
        path,
      );
    }
    if (!isWindows) assertEquals(await fs.readlink("x/e/link"), "../../d/e/c");
    await fs.mkdir("empty");
    await fails(
      fs.cp("d", "empty", { ...options, force: false, errorOnExist: true }),
      "ERR_FS_CP_EEXIST",
    );
  },
);

confined("confine lists, copies and opens a name that is not UTF-8", async (fs) => {
  const name = Buffer.of(0xc3, 0xa9, 0xff);
  const within = (directory: string) => Buffer.concat([Buffer.from(`${directory}/`), name]);
  await fs.mkdir("é");
  await fs.writeFile(within("é"), "odd");
  await fs.cp("é", "x", { recursive: true });
  fs.cpSync("é", "y", { recursive: true });
  for (const copy of ["x", "y"]) {
    assertEquals([await fs.readdir(copy, "buffer"), await fs.readdir(copy)], [[name], ["é\ufffd"]]);
    assertEquals(await fs.readFile(within(copy), "utf8"), "odd");
  }
  await fs.symlink(name, "x/link");
  assertEquals(await fs.readlink("x/link", "buffer"), name);
}, linuxOnly);

confined("a confined mkstemp makes a private file, and openAsBlob reads one", async (fs) => {
  const { path, handle } = await Reflect.get(fs, "mkstemp")("/d/tmp-");
  assertMatch(path, /^\/d\/tmp-\w{6}$/);
  await handle.writeFile("text");
  await handle.close();
  if (!isWindows) assertEquals(fs.statSync(path).mode & 0o777, 0o600);
  assertEquals(await (await fs.openAsBlob(path)).text(), "text");
  fs.closeSync(Reflect.get(fs, "mkstempSync")("/d/tmp-").fd);
});

test(
  "the entry reaches the files of a mounted node:vfs",
  (t) =>
    t.run(
      `
    import entry from ${specifier("../../fs.ts")};
    const virtual = process.getBuiltinModule("node:vfs").create();
    virtual.writeFileSync("/a", "virtual");
    const top = virtual.mount();
    await entry.appendFile(top + "/a", "!");
    await entry.copyFile(top + "/a", top + "/b");
    assert.equal(await entry.readFile(top + "/b", "utf8"), "virtual!");
    assert.deepEqual([await entry.readdir(top), (await entry.stat(top + "/a")).size], [["a", "b"], 8]);
    await (await entry.open(top + "/a")).close();
    await entry.rm(top + "/a", { recursive: true, force: true });
    assert.deepEqual(virtual.readdirSync(top), ["b"]);
  `,
      { nodeFlags: ["--experimental-vfs"] },
    ),
  onlyIf(isNode && process.allowedNodeEnvironmentFlags.has("--experimental-vfs"), "needs node:vfs"),
);
