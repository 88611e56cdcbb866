import { assert, assertEquals, assertStrictEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import nodeFs from "node:fs";
import runtime from "node:fs/promises";
import { createServer } from "node:net";
import { Readable } from "node:stream";
import { setImmediate } from "node:timers";
import { pathToFileURL } from "node:url";
import { getSystemErrorName } from "node:util";
import fs, * as entry from "../../fs.ts";
import { specifier } from "../support/child.ts";
import { test } from "../support/harness.ts";
import { denoOnly, isDeno, isLinux, isWindows, onlyIf, posixOnly } from "../support/platform.ts";
import { fails } from "./failures.ts";

const textOf = (path: string) => nodeFs.readFileSync(path, "utf8");

test("the entry has every export of node:fs/promises", async () => {
  const names = Object.keys(await import("node:fs/promises"));
  assertEquals(names.filter((name) => !(name in entry)), []);
  assertEquals(Object.keys(fs).sort(), Object.keys(runtime).sort());
  const own = Object.keys(fs).filter((name) =>
    Reflect.get(fs, name) !== Reflect.get(runtime, name)
  );
  assertEquals(
    own.sort(),
    "access appendFile copyFile cp lstat open readFile readdir rm stat writeFile".split(" "),
  );
  for (const name of own) assertStrictEquals(Reflect.get(entry, name), Reflect.get(fs, name));
});

test("a path may be a string, a Buffer or a URL", async (t) => {
  for (const path of [t.path("é"), Buffer.from(t.path("é")), pathToFileURL(t.path("é"))]) {
    await fs.appendFile(path, "x");
    assert(Buffer.isBuffer(await fs.readFile(path)));
  }
  assertEquals(textOf(t.path("é")), "xxx");
});

test("a path that is not UTF-8 names the file with those bytes", async (t) => {
  const path = Buffer.concat([Buffer.from(t.path("a")), Buffer.of(0xff)]);
  await fs.writeFile(path, "odd");
  assertEquals(await fs.readFile(path, "utf8"), "odd");
  assertEquals(nodeFs.readdirSync(t.dir, "latin1"), ["a\xff"]);
  nodeFs.unlinkSync(path);
}, onlyIf(isLinux && !isDeno, "needs a file system and a node:fs that take any bytes as a name"));

test("encodings apply to what is read and to text that is written", async (t) => {
  await fs.writeFile(t.path(), "aGk=", "base64");
  await fs.appendFile(t.path(), "21", { encoding: "hex" });
  await fs.appendFile(t.path(), Buffer.from("21"), "hex");
  assertEquals(await fs.readFile(t.path(), "utf8"), "hi!21");
  assertEquals(await fs.readFile(t.path(), { encoding: "hex" }), "6869213231");
});

test("data may be any view, iterable or stream", async (t) => {
  const memory = Uint8Array.from(Buffer.from("..abcd..")).buffer;
  const sources = [
    new DataView(memory, 2, 4),
    new Uint16Array(memory, 2, 2),
    ["ab", Buffer.from("cd")],
    Readable.from(["a", "bcd"]),
    new Blob(["abcd"]).stream(),
  ];
  for (const data of sources) {
    await fs.writeFile(t.path(), data as never);
    assertEquals(textOf(t.path()), "abcd");
  }
});

test("flags and flush are honoured", async (t) => {
  const path = t.create("abcdef");
  await fs.writeFile(path, "X", { flag: "r+" });
  await fs.writeFile(path, "Y", { flag: "a", flush: true });
  await fs.appendFile(path, "Z", { flag: "as" });
  await fails(fs.writeFile(path, "", { flag: "wx" }), "EEXIST");
  assertEquals(textOf(path), "XbcdefYZ");
  assertEquals(await fs.readFile(t.path("new"), { flag: "a+", encoding: "utf8" }), "");
  assertEquals(await fs.readFile(path, { flag: "w+", encoding: "utf8" }), "");
});

test("a mode may be an octal string, and odd flags keep their meaning", async (t) => {
  await fs.writeFile(t.path(), "", { mode: "600" });
  assertEquals(nodeFs.statSync(t.path()).mode & 0o777, 0o600);
  nodeFs.symlinkSync("file", t.path("link"));
  await fails(fs.open(t.path("link"), fs.constants.O_NOFOLLOW), "ELOOP");
}, posixOnly);

test("either kind of FileHandle may stand for a path, and stays open", async (t) => {
  for (const opener of [fs, runtime]) {
    await using file = await opener.open(t.create("abcdef"), "r+");
    await fs.writeFile(file, "1");
    await fs.appendFile(file, "2");
    assertEquals(await fs.readFile(file, "utf8"), "cdef");
    assertEquals(textOf(t.path()), "12cdef");
  }
});

test("errors have the fields and the message of Node's", async (t) => {
  const [path, dest] = [t.path("missing"), t.path("copy")];
  const message = `ENOENT: no such file or directory, open '${path}'`;
  const { errno } = await fs.open(path).catch((error) => error);
  assertEquals(getSystemErrorName(errno), "ENOENT");
  for (
    const call of [
      () => fs.open(path),
      () => fs.readFile(path),
      () => fs.writeFile(path, "", { flag: "r+" }),
    ]
  ) {
    await fails(call(), { name: "Error", code: "ENOENT", errno, syscall: "open", path, message });
  }
  // On Windows it is the runtime's own, and Deno's leaves the other fields out.
  const fields = isWindows && isDeno ? {} : { syscall: "copyfile", path, dest };
  await fails(fs.copyFile(path, dest), { code: "ENOENT", ...fields });
  await fails(fs.readFile(t.dir), { code: "EISDIR", syscall: "read" });
});

test("bad arguments reject with Node's codes, and change nothing", async (t) => {
  const path = t.create("kept");
  const wrongType = { name: "TypeError", code: "ERR_INVALID_ARG_TYPE" };
  await fails(fs.readFile(3 as never), wrongType);
  await fails(fs.readFile(path, { signal: 1 as never }), wrongType);
  await fails(fs.writeFile(path, 5 as never), wrongType);
  await fails(fs.writeFile(path, "", { flush: 1 as never }), wrongType);
  await fails(fs.copyFile(path, null as never), wrongType);
  await fails(fs.readFile("a\0"), "ERR_INVALID_ARG_VALUE");
  await fails(fs.writeFile(path, "", "utf9" as never), "ERR_INVALID_ARG_VALUE");
  await fails(fs.open(path, "rw"), "ERR_INVALID_ARG_VALUE");
  await fails(fs.open(path, "w", "9"), "ERR_INVALID_ARG_VALUE");
  await fails(fs.open(path, "w", -1), { name: "RangeError", code: "ERR_OUT_OF_RANGE" });
  await fails(fs.copyFile(path, path, 8), "ERR_OUT_OF_RANGE");
  assertEquals(textOf(path), "kept");
});

test("an abort, before or during a call, is Node's AbortError", async (t) => {
  const aborted = { name: "AbortError", code: "ABORT_ERR", cause: "why" };
  const signal = AbortSignal.abort("why");
  await fails(fs.readFile(t.create("kept"), { signal }), aborted);
  await fails(fs.writeFile(t.path(), "", { signal }), aborted);
  assertEquals(textOf(t.path()), "kept");
  const controller = new AbortController();
  function* chunks() {
    yield "a";
    controller.abort("why");
    yield "b";
  }
  await fails(fs.writeFile(t.path(), chunks(), { signal: controller.signal }), aborted);
});

test("an abort in the turn of the call is not missed, however fast the file is", async (t) => {
  await using file = await fs.open(t.create("cached"), "r+");
  for (const target of [t.path(), file]) {
    for (const later of [queueMicrotask, setImmediate] as ((run: () => void) => void)[]) {
      const controller = new AbortController();
      later(() => controller.abort());
      await fails(fs.readFile(target, { signal: controller.signal }), "ABORT_ERR");
    }
    const controller = new AbortController();
    const writing = fs.writeFile(target, "x", { signal: controller.signal });
    controller.abort();
    await fails(writing, "ABORT_ERR");
  }
});

test("copyFile honours COPYFILE_EXCL, and harms no file when it cannot copy", async (t) => {
  const [from, to] = [t.create("new", "from"), t.create("old", "to")];
  await fails(fs.copyFile(from, to, fs.constants.COPYFILE_EXCL), "EEXIST");
  assertEquals(textOf(to), "old");
  await fs.copyFile(from, to, fs.constants.COPYFILE_FICLONE);
  assertEquals(textOf(to), "new");
});

test(
  "a copy onto itself does nothing, and one of a directory spares the destination",
  async (t) => {
    const path = t.create("kept");
    await fs.copyFile(path, path);
    await fails(fs.copyFile(t.dir, path), "EISDIR");
    assertEquals(textOf(path), "kept");
  },
  onlyIf(!isWindows, "on Windows copyFile is the runtime's own"),
);

test("no call connects to a Unix socket", async (t) => {
  let connections = 0;
  const server = createServer((socket) => (connections++, socket.destroy()));
  const path = t.path("socket");
  await new Promise<void>((resolve) => server.listen(path, resolve));
  try {
    const code = isLinux ? "ENXIO" : "ENOTSUP";
    await fails(fs.open(path, "r+"), code);
    await fails(fs.readFile(path), code);
    await fails(fs.writeFile(path, "x", { flag: "r+" }), code);
    await fails(fs.appendFile(path, "x"), code);
    await fails(fs.copyFile(path, t.path()), code);
  } finally {
    await new Promise((resolve) => server.close(resolve));
  }
  assertEquals(connections, 0);
}, posixOnly);

test("it works without FFI, and Deno's flags hold", (t) =>
  t.run(
    `
    import entry from ${specifier("../../fs.ts")};
    await entry.writeFile("a", "one\\ntwo");
    const file = await entry.open("a", "r+");
    await file.utimes(1, 2);
    assert.equal((await file.stat()).mtimeMs, 2000);
    assert.deepEqual(await Array.fromAsync(file.readLines()), ["one", "two"]);
    await file.close();
    await assert.rejects(entry.writeFile("../outside", ""), { name: "NotCapable" });
  `,
    { denoFlags: ["--allow-read", "--allow-write=."] },
  ), denoOnly);
