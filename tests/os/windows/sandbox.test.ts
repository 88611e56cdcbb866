import { assertEquals } from "@std/assert";
import fs from "node:fs";
import { Sandbox } from "../../../mod.ts";
import { wideString } from "../../../src/os/abi/kernel32.ts";
import { linkTarget, storedTarget, symlinkData } from "../../../src/os/windows/reparse.ts";
import { CALLS, outcome, READS, WRITES } from "../../sandbox/calls.ts";
import { plant, survey } from "../../sandbox/tree.ts";
import { bytes, text } from "../../support/data.ts";
import { type BackendScratch, eachBackend, test } from "../../support/harness.ts";
import { readText, rejectsWith } from "../../support/io.ts";
import { isWindows, onlyIf } from "../../support/platform.ts";
import { scripted, type ScriptedKernel } from "./scripted_kernel.ts";
import { underWine, win32, windowsOnly } from "./win32.ts";

const [SYMLINK, JUNCTION, CLOUD] = [0xa000000c, 0xa0000003, 0x9000001a];

function setUp(t: BackendScratch): Promise<Sandbox> {
  plant(t.dir, { "box/a/file": "inside", "out/a": "decoy" });
  return Sandbox.open(t.path("box"), { write: true, engine: t.engine });
}

eachBackend("every method works beneath the directory's handle", async (t) => {
  await using sandbox = await setUp(t);
  await sandbox.mkdir("b\\c/\u{1f953}", { recursive: true });
  await sandbox.writeFile("b/c/new", "a longer text");
  await sandbox.writeFile("B/C/NEW", "Ba");
  await sandbox.writeFile("b/c/new", "con", { append: true });
  await sandbox.writeFile("a/file", "replaced", { atomic: true });
  await sandbox.remove("b/c/\u{1f953}");
  await using sub = await sandbox.sub("b");
  assertEquals(text(await sub.readFile("c/../c/new")), "Bacon");
  assertEquals(await READS.open(sandbox, "."), "directory");
  await rejectsWith(sandbox.mkdir("a"), "EEXIST");
  await rejectsWith(sandbox.open("a/file", { write: true, createNew: true }), "EEXIST");
  await rejectsWith(sandbox.remove("a"), "ENOTEMPTY");
  await rejectsWith(sandbox.open("a/file/x"), "ENOTDIR");
  await rejectsWith(sandbox.open("missing"), "ENOENT");
  await rejectsWith(sandbox.open("a", { write: true }), "EISDIR");
  await rejectsWith(sandbox.open("n".repeat(256)), "ENAMETOOLONG");
  const expected = { "a/": "", "a/file": "replaced", "b/": "", "b/c/": "", "b/c/new": "Bacon" };
  assertEquals(survey(t.path("box")), expected);
}, windowsOnly);

eachBackend("a Sandbox's files are overlapped, and may be direct", async (t) => {
  await using sandbox = await setUp(t);
  await using file = await sandbox.open("a/file", { read: true, write: true });
  await Promise.all([file.writeAt(bytes("I"), 0), file.writeAt(bytes("!"), 6)]);
  await using direct = await sandbox.open("a/file", { direct: true });
  assertEquals([direct.alignment >= 512, await readText(direct, 4096)], [true, "Inside!"]);
}, windowsOnly);

eachBackend("atomic writers that race all succeed", async (t) => {
  await using sandbox = await setUp(t);
  const words = Array.from({ length: 12 }, (_, index) => `version ${index}`);
  await Promise.all(words.map((word) => sandbox.writeFile("a/file", word, { atomic: true })));
  assertEquals(words.includes(text(t.content("box/a/file"))), true);
  assertEquals(fs.readdirSync(t.path("box/a")), ["file"]);
}, windowsOnly);

/** Has everything that is opened from now on claim to be a reparse point. */
function claimTag(kernel: ScriptedKernel, tag: number): void {
  kernel.replace("GetFileInformationByHandleEx", (real, handle, what, answer, size) => {
    const result = real(handle, what, answer, size);
    const view = new DataView(answer.buffer);
    if (what !== 9) return result; // FileAttributeTagInfo
    view.setUint32(0, view.getUint32(0, true) | 0x400, true);
    view.setUint32(4, tag, true);
    return result;
  });
}

for (const [name, tag] of Object.entries({ "a symlink": SYMLINK, "a junction": JUNCTION })) {
  scripted(`${name} that is not known to stay inside is refused`, async (t, kernel) => {
    await using sandbox = await setUp(t);
    await using inner = await sandbox.sub("a", { write: true });
    plant(t.path("box"), { spare: "", "a/spare": "" });
    const before = survey(t.dir);
    claimTag(kernel, tag);
    for (const [method, call] of Object.entries(CALLS)) {
      assertEquals(await outcome(call(sandbox, "a/file")), "ENOTCAPABLE", method);
    }
    for (const [method, call] of Object.entries({ ...READS, ...WRITES })) {
      assertEquals(await outcome(call(inner, "file")), "ENOTCAPABLE", method);
    }
    assertEquals(survey(t.dir), before);
  });
}

scripted(
  "a name that becomes a link after it was inspected is not truncated",
  async (t, kernel) => {
    await using sandbox = await setUp(t);
    await using inner = await sandbox.sub("a", { write: true });
    kernel.replace("CloseHandle", (real, handle) => {
      // The first handle to be closed is that of the inspection.
      if (!swapped) claimTag(kernel, JUNCTION);
      swapped = true;
      return real(handle);
    });
    let swapped = false;
    await rejectsWith(inner.open("file", { write: true, truncate: true }), "ENOTCAPABLE");
    assertEquals(text(t.content("box/a/file")), "inside");
  },
);

scripted("a reparse point that is no link, such as a cloud file, is opened", async (t, kernel) => {
  await using sandbox = await setUp(t);
  claimTag(kernel, CLOUD);
  assertEquals(text(await sandbox.readFile("a/file")), "inside");
});

scripted("it opens on FAT, which refuses to be asked for a reparse tag", async (t, kernel) => {
  let refusals = 0;
  kernel.scriptErrors();
  kernel.replace("GetFileInformationByHandleEx", (real, handle, what, answer, size) => {
    if (what !== 9) return real(handle, what, answer, size); // FileAttributeTagInfo
    refusals++;
    kernel.lastError = 87; // ERROR_INVALID_PARAMETER
    return 0;
  });
  await using sandbox = await setUp(t);
  assertEquals(text(await sandbox.readFile("a/file")), "inside");
  assertEquals([await READS.stat(sandbox, "a"), refusals > 0], ["directory", true]);
  await rejectsWith(sandbox.sub("a/file"), "ENOTDIR");
});

scripted("it passes through a directory that grants no FILE_TRAVERSE", async (t, kernel) => {
  const [FILE_TRAVERSE, ERROR_ACCESS_DENIED] = [0x20, 5];
  for (const name of ["CreateFileW", "NtCreateFile"]) {
    kernel.replaceOffloaded(
      t.engine,
      name,
      (real, [, access]) => Number(access) & FILE_TRAVERSE ? -ERROR_ACCESS_DENIED : real(),
    );
  }
  await using sandbox = await setUp(t);
  await sandbox.mkdir("a/b");
  await sandbox.rename("a/file", "a/b/file");
  assertEquals(text(await sandbox.readFile("a/b/file")), "inside");
});

scripted("it removes a read-only file on FAT, which has no POSIX deletion", async (t, kernel) => {
  const [FileDispositionInformation, FileDispositionInformationEx] = [13, 64];
  const [ERROR_ACCESS_DENIED, ERROR_INVALID_PARAMETER] = [5, 87];
  const path = t.path("box/a/file");
  const isReadOnly = () => (win32.GetFileAttributesW(wideString(path)) & 1) !== 0;
  let inUse = true;
  kernel.replaceOffloaded(t.engine, "NtSetInformationFile", (real, [, , , , what]) => {
    if (what === FileDispositionInformationEx) return -ERROR_INVALID_PARAMETER;
    const refused = what === FileDispositionInformation && (inUse || isReadOnly());
    return refused ? -ERROR_ACCESS_DENIED : real();
  });
  await using sandbox = await setUp(t);
  await sandbox.chmod("a/file", 0o444);
  await rejectsWith(sandbox.remove("a/file"), "EACCES");
  assertEquals(isReadOnly(), true);
  inUse = false;
  await sandbox.remove("a/file");
  assertEquals(fs.existsSync(path), false);
});

scripted("symlink first enables the privilege, as CreateSymbolicLinkW does", async (t, kernel) => {
  const [SE_CREATE_SYMBOLIC_LINK_PRIVILEGE, ERROR_PRIVILEGE_NOT_HELD] = [35, 1314];
  let [held, enabled] = [false, false];
  kernel.replace("RtlAdjustPrivilege", (_real, privilege, enable) => {
    enabled = held && privilege === SE_CREATE_SYMBOLIC_LINK_PRIVILEGE && enable === 1;
    return 0;
  });
  kernel.replaceOffloaded(
    t.engine,
    "DeviceIoControl",
    () => enabled ? 1 : -ERROR_PRIVILEGE_NOT_HELD,
  );
  await using sandbox = await setUp(t);
  await rejectsWith(sandbox.symlink("a/file", "link"), "EPERM");
  assertEquals(fs.existsSync(t.path("box/link")), false);
  held = true;
  await sandbox.symlink("a/file", "link");
});

eachBackend("a real junction is refused, and can be removed", async (t) => {
  await using sandbox = await setUp(t);
  t.create("", "box/spare");
  fs.symlinkSync(t.path("out"), t.path("box/link"), "junction");
  for (const [method, call] of Object.entries(CALLS)) {
    assertEquals(await outcome(call(sandbox, "link/a")), "ENOTCAPABLE", method);
  }
  await sandbox.remove("link");
  assertEquals([fs.existsSync(t.path("box/link")), text(t.content("out/a"))], [false, "decoy"]);
}, isWindows ? onlyIf(!underWine, "Wine 10 cannot make a junction") : windowsOnly);

test("only a relative symlink's target is read from its reparse data", () => {
  const data = (tag: number, flags: number, length = 8) => {
    const names = new Uint8Array(Uint16Array.from("print..\\b", (c) => c.charCodeAt(0)).buffer);
    const header = new Uint8Array(
      Uint32Array.of(tag, 30, 10 | length << 16, 10 << 16, flags).buffer,
    );
    return Uint8Array.of(...header, ...names);
  };
  assertEquals(linkTarget(data(SYMLINK, 1)), "..\\b");
  for (const other of [data(SYMLINK, 0), data(JUNCTION, 1), data(SYMLINK, 1, 100)]) {
    assertEquals(linkTarget(other), "/");
  }
});

test("a symlink's reparse data is read back, and so is a junction's", () => {
  const data = symlinkData("..//a/b");
  assertEquals(linkTarget(data), "..\\a\\b");
  assertEquals(new DataView(data.buffer).getUint16(4, true), data.length - 8);
  const name = Uint16Array.from("\\??\\C:\\out", (c) => c.charCodeAt(0));
  const header = Uint32Array.of(JUNCTION, 8 + name.byteLength, name.byteLength << 16, 0);
  const junction = Uint8Array.of(...new Uint8Array(header.buffer), ...new Uint8Array(name.buffer));
  assertEquals(storedTarget(junction), { target: "C:\\out", relative: false });
});
