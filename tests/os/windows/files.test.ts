import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import fs from "node:fs";
import { type CustomCall, Handle, open, openSync } from "../../../mod.ts";
import { kernel32, ntdll } from "../../../src/os/abi/kernel32.ts";
import { bytes, text } from "../../support/data.ts";
import { type BackendScratch, eachBackend } from "../../support/harness.ts";
import { assertPending, readText, rejectsWith, sleep, throwsWith } from "../../support/io.ts";
import { isWindows, onlyIf } from "../../support/platform.ts";
import * as os from "./win32.ts";

const { win32, windowsOnly } = os;
const each = (name: string, body: (t: BackendScratch) => void | Promise<void>) =>
  eachBackend(name, body, windowsOnly);

each("an open file can be written, renamed and removed by others, as with node:fs", async (t) => {
  const file = await t.file("Ba");
  fs.appendFileSync(t.path(), "con");
  fs.renameSync(t.path(), t.path("moved"));
  fs.unlinkSync(t.path("moved"));
  assertEquals(await readText(file), "Bacon");
});

each("a file that another handle does not share is EBUSY", async (t) => {
  const holder = os.createFile(t.create("Bacon"), os.READ, 0, 0);
  assertEquals((await rejectsWith(open(t.path(), { engine: t.engine }), "EBUSY")).errno, 32);
  win32.CloseHandle(holder);
});

each("child processes inherit no handle", async (t) => {
  const handles = [
    await t.file(),
    openSync(t.path(), { engine: t.engine }),
    ...Object.values(t.pipe()),
  ];
  assertEquals(handles.map(({ native }) => os.handleFlags(native)), [0, 0, 0, 0]);
});

each("a mode without write permission makes a read-only file", async ({ engine, path }) => {
  await using file = await open(path(), { write: true, create: true, mode: 0o444, engine });
  await file.write(bytes("Bacon"));
  assertEquals([(await file.stat()).mode, fs.statSync(path()).mode & 0o222], [0o100444, 0]);
  // Wine leaves this refusal to Linux, which lets root write.
  if (!os.underWine) await rejectsWith(open(path(), { write: true, engine }), "EACCES");
  assertEquals(fs.readFileSync(path(), "utf8"), "Bacon");
  fs.chmodSync(path(), 0o666);
});

each("a directory opens to be read, and not to be written", async ({ dir, engine }) => {
  const { isDirectory, isFile } = await (await open(dir, { engine })).stat();
  assertEquals([isDirectory, isFile], [true, false]);
  await rejectsWith(open(dir, { write: true, engine }), "EISDIR");
  throwsWith(() => openSync(dir, { write: true, create: true, truncate: true, engine }), "EISDIR");
});

each("an append handle can truncate and lock", async (t) => {
  const log = await t.file("Bacon", { append: true });
  await Promise.all([log.lock(), log.truncate(2), log.write(bytes("t"))]);
  await log.close();
  assertEquals(text(t.content()), "Bat");
});

each("stat has the time of the last change of any kind, and the blocks", async (t) => {
  const file = await t.file(new Uint8Array(100_000).fill(1));
  await file.sync();
  const { ctime, blocks } = await file.stat();
  assert(Math.abs(ctime!.getTime() - fs.statSync(t.path()).ctimeMs) < 2, `ctime is ${ctime}`);
  assert(blocks! * 512 >= 100_000 && blocks! < 1000, `it has ${blocks} blocks`);
});

each("emptying an empty file moves its time, and so does a later write", async (t) => {
  const [path, past] = [t.create(""), new Date("2001-02-03T04:05:06Z")];
  for (const opener of [open, openSync]) {
    fs.utimesSync(path, past, past);
    await using file = await opener(path, { write: true, truncate: true, engine: t.engine });
    const emptied = fs.statSync(path).mtimeMs;
    assert(emptied > past.getTime());
    await sleep(40);
    await file.write(bytes("Bacon"));
    await file.close();
    assert(fs.statSync(path).mtimeMs > emptied);
    fs.truncateSync(path);
  }
});

each("NUL is the device", async ({ engine }) => {
  for (const path of ["NUL", "\\\\.\\NUL"]) {
    const sink = await open(path, {
      read: true,
      write: true,
      create: true,
      truncate: true,
      engine,
    });
    assertEquals([await sink.write(bytes("Bacon")), await readText(sink)], [5, null]);
    assertEquals((await sink.stat()).isFile, false);
  }
});

eachBackend("locks are mandatory", async (t) => {
  await (await t.file("Bacon")).lock();
  const other = await open(t.path(), { engine: t.engine });
  assertStringIncludes((await rejectsWith(readText(other), "EBUSY")).message, "lock");
}, isWindows ? onlyIf(!os.underWine, "Wine lets a read through a locked range") : windowsOnly);

const onPort = { backends: ["iocp" as const], ...windowsOnly };

const readFile: CustomCall = ({ native, address, buffer, control }) => {
  const error = win32.ReadFile(native, address, buffer.length, 0, control)
    ? 0
    : kernel32.GetLastError();
  assert(error === 0 || error === 997, `ReadFile failed with ${error}`);
  return "pending";
};

for (const adopted of [false, true]) {
  const which = adopted ? "an adopted handle" : "the library's own handle";
  eachBackend(`a custom OVERLAPPED on ${which} waits, times out and cancels`, async (t) => {
    const { reader: own, writer } = t.pipe();
    const reader = adopted ? Handle.from(own.native, { owned: false, engine: t.engine }) : own;
    const buffer = new Uint8Array(6);
    await rejectsWith(reader.custom(readFile, buffer, { timeout: 10 }), "ETIMEDOUT");
    const cancelled = rejectsWith(reader.custom(readFile, buffer), "ECANCELED");
    await assertPending(cancelled);
    await Promise.all([reader.cancel(), cancelled]);

    // Some succeed at once and some later, and no packet may settle the wrong one.
    for (let round = 0; round < 60; round++) {
      const word = String(100_000 + round);
      if (round % 3 === 0) writer.writeSync(bytes(word));
      const read = reader.custom(readFile, buffer);
      if (round % 21 === 1) await assertPending(read);
      if (round % 3 !== 0) await writer.write(bytes(word));
      assertEquals([await read, text(buffer)], [6, word]);
    }
    const last = reader.custom(readFile, buffer);
    await assertPending(last);
    await writer.close();
    assertEquals(await last, null);
    await reader.close();
    await own.close();
  }, onPort);
}

eachBackend("a custom call may set the offset of its OVERLAPPED", async (t) => {
  const file = await t.file("Bacon");
  const buffer = t.engine.allocBuffer(3);
  const count = await file.custom((request) => {
    request.control![16] = 2;
    return readFile(request);
  }, buffer);
  assertEquals([count, text(buffer)], [3, "con"]);
}, onPort);

eachBackend("a custom call on a handle that is not overlapped is over at once", async (t) => {
  const file = Handle.from(os.createFile(t.create("Bacon"), os.READ), { engine: t.engine });
  const buffer = new Uint8Array(5);
  assertEquals([await file.custom(readFile, buffer), text(buffer)], [5, "Bacon"]);
  assertEquals(await file.custom(() => "pending", buffer), 0);
}, onPort);

each(
  "a direct handle does not ask for the right to append, which Windows would refuse",
  async (t) => {
    const { native } = await t.file("", { append: true, direct: true });
    const access = new Uint32Array(1);
    ntdll.NtQueryInformationFile(native, new Uint8Array(16), access, 4, 8);
    assertEquals(access[0] & 6, 2, "FILE_WRITE_DATA without FILE_APPEND_DATA");
  },
);
