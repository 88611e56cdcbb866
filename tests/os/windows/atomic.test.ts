import { assert, assertEquals } from "@std/assert";
import fs from "node:fs";
import { copyFile, open, Sandbox, writeFile } from "../../../mod.ts";
import { wideString } from "../../../src/os/abi/kernel32.ts";
import { dlopen, viewOf } from "../../../src/runtime/ffi.ts";
import { bytes, text } from "../../support/data.ts";
import { type BackendScratch, eachBackend } from "../../support/harness.ts";
import { readText, rejectsWith } from "../../support/io.ts";
import { onlyIf } from "../../support/platform.ts";
import { scripted } from "./scripted_kernel.ts";
import { underWine, win32, windowsOnly } from "./win32.ts";

const advapi32 = dlopen("advapi32.dll", {
  parse: [
    ["buffer", "u32", "buffer", "buffer"],
    "i32",
    "ConvertStringSecurityDescriptorToSecurityDescriptorW",
  ],
  GetFileSecurityW: [["buffer", "u32", "buffer", "u32", "buffer"], "i32"],
  SetFileSecurityW: [["buffer", "u32", "buffer"], "i32"],
});
const [OWNER, DACL] = [1, 4];
const [HIDDEN, SYSTEM, ENCRYPTED] = [0x2, 0x4, 0x4000];
const [ERROR_ACCESS_DENIED, ERROR_NOT_SUPPORTED] = [5, 50];

function securityOf(path: string): string {
  const [found, size] = [new Uint8Array(4096), new Uint32Array(1)];
  assert(advapi32.GetFileSecurityW(wideString(path), OWNER | DACL, found, found.length, size));
  return found.subarray(0, size[0]).join();
}

/** Creates "file" with a DACL that is not the folder's, and gives its security descriptor. */
function createPrivate(t: BackendScratch): string {
  const path = t.create("old");
  const inherited = securityOf(path);
  const [address, size] = [new BigInt64Array(1), new Uint32Array(1)];
  assert(advapi32.parse(wideString("D:P(A;;FA;;;SY)(A;;FA;;;BA)(A;;FA;;;AU)"), 1, address, size));
  const descriptor = new Uint8Array(viewOf(Number(address[0]), size[0]));
  assert(advapi32.SetFileSecurityW(wideString(path), DACL, descriptor));
  assert(securityOf(path) !== inherited);
  return securityOf(path);
}

function assertUntouched(t: BackendScratch): void {
  assertEquals([text(t.content()), fs.readdirSync(t.dir)], ["old", ["file"]]);
}

const each = (name: string, body: (t: BackendScratch) => Promise<void>) =>
  eachBackend(name, body, windowsOnly);

async function replaceWhileOpen(t: BackendScratch): Promise<void> {
  const reader = await t.file("old");
  await writeFile(t.path(), "new", { atomic: true, engine: t.engine });
  assertEquals([await readText(reader), text(t.content())], ["old", "new"]);
}

eachBackend(
  "an atomic write replaces a file that the library has open",
  replaceWhileOpen,
  { ...onlyIf(!underWine, "Wine ignores the POSIX semantics of a rename"), ...windowsOnly },
);

scripted("an atomic write renames with POSIX semantics, over an open file", async (t, kernel) => {
  const [FileRenameInformationEx, REPLACE_WITH_POSIX_SEMANTICS] = [65, 3];
  kernel.replaceOffloaded(t.engine, "NtSetInformationFile", (real, [, , data, , what]) => {
    const flags = what === FileRenameInformationEx ? (data as Uint8Array)[0] : 0;
    // The old file loses its name, and its handles stay valid.
    if ((~flags & REPLACE_WITH_POSIX_SEMANTICS) === 0) fs.renameSync(t.path(), t.path("unlinked"));
    return real();
  });
  await replaceWhileOpen(t);
});

each("an atomic write keeps the DACL, the owner and the attributes", async (t) => {
  const options = { atomic: true, engine: t.engine };
  const security = createPrivate(t);
  assert(win32.SetFileAttributesW(wideString(t.path()), HIDDEN | SYSTEM));
  await using sandbox = await Sandbox.open(t.dir, { write: true, engine: t.engine });
  for (
    const [content, write] of Object.entries({
      path: () => writeFile(t.path(), "path", options),
      copy: () => copyFile(t.create("copy", "source"), t.path(), options),
      confined: () => sandbox.writeFile("file", "confined", { atomic: true }),
    })
  ) {
    await write();
    const attributes = win32.GetFileAttributesW(wideString(t.path())) & (HIDDEN | SYSTEM);
    assertEquals([text(t.content()), attributes], [content, HIDDEN | SYSTEM]);
    assertEquals(securityOf(t.path()), security, content);
  }
});

each("nobody can open the new file before it has the DACL", async (t) => {
  const { engine } = t;
  async function* chunks() {
    yield bytes("new");
    const temporary = fs.readdirSync(t.dir).find((name) => name !== "file")!;
    await rejectsWith(open(t.path(temporary), { engine }), "EBUSY");
  }
  await writeFile(t.create("old"), chunks(), { atomic: true, engine });
  assertEquals(text(t.content()), "new");
});

each("an atomic write to a device or a stream is refused", async (t) => {
  for (const path of ["NUL", "\\\\.\\NUL", t.path("NUL"), `${t.create("old")}:stream`]) {
    await rejectsWith(writeFile(path, "new", { atomic: true, engine: t.engine }), "EINVAL");
  }
  assertUntouched(t);
});

scripted("an atomic write that cannot set the DACL changes nothing", async (t, kernel) => {
  const options = { atomic: true, engine: t.engine };
  kernel.replaceOffloaded(t.engine, "NtSetSecurityObject", () => -ERROR_ACCESS_DENIED);
  await writeFile(t.create("inherits its DACL"), "so none is set", options);
  createPrivate(t);
  await rejectsWith(writeFile(t.path(), "new", options), "EACCES");
  assertUntouched(t);
});

scripted("an atomic write needs no DACL where the file system has none", async (t, kernel) => {
  kernel.replaceOffloaded(t.engine, "NtQuerySecurityObject", () => -ERROR_NOT_SUPPORTED);
  await writeFile(t.create("old"), "new", { atomic: true, engine: t.engine });
  assertEquals(text(t.content()), "new");
});

scripted(
  "an atomic write does not replace an encrypted file with a plain one",
  async (t, kernel) => {
    kernel.replaceOffloaded(t.engine, "GetFileInformationByHandle", async (real, [, answer]) => {
      const result = await real();
      const fields = new Uint32Array((answer as Uint8Array).buffer, 0, 10);
      const [dwFileAttributes, nFileSizeLow] = [0, 9];
      if (fields[nFileSizeLow] === "old".length) fields[dwFileAttributes] |= ENCRYPTED;
      return result;
    });
    const write = writeFile(t.create("old"), "longer", { atomic: true, engine: t.engine });
    await rejectsWith(write, "ENOTSUP");
    assertUntouched(t);
  },
);
