// The spellings of a path that Windows takes for one, and those that it takes for a device.
import { assertEquals } from "@std/assert";
import fs from "node:fs";
import { open, writeFile } from "../../../mod.ts";
import { wideString } from "../../../src/os/abi/kernel32.ts";
import { eachBackend } from "../../support/harness.ts";
import { rejectsWith } from "../../support/io.ts";
import { scripted } from "./scripted_kernel.ts";
import { windowsOnly } from "./win32.ts";

scripted("the bare name of a device is the device, as Windows 11 needs it", async (t, kernel) => {
  const ERROR_FILE_NOT_FOUND = 2;
  let asked: unknown[] = [];
  kernel.replaceOffloaded(t.engine, "CreateFileW", (_real, [name, , share]) => {
    asked = [name, share];
    return -ERROR_FILE_NOT_FOUND;
  });
  for (
    const [path, device, share] of [
      ["COM3", "\\\\.\\COM3", 0],
      ["com3:", "\\\\.\\com3", 0],
      ["//./COM12", "\\\\.\\COM12", 0],
      ["LPT1", "\\\\.\\LPT1", 7],
      ["AUX. ", "\\\\.\\AUX", 7],
      ["CON", "CONIN$", 7],
      ["CONOUT$", "CONOUT$", 7],
    ] as const
  ) {
    await rejectsWith(open(path, { engine: t.engine }), "ENOENT");
    assertEquals(asked, [wideString(device), share], path);
  }
});

eachBackend("every spelling of a path names one file, and keeps the call order", async (t) => {
  const { engine } = t;
  fs.mkdirSync(t.path("d"));
  const path = t.path("d\\file");
  const spellings = [path, `${path}. `, `\\\\?\\${path}`, t.path("d.\\FILE")];
  await Promise.all([
    writeFile(`${path}.`, "-", { atomic: true, engine }),
    ...spellings.map((spelling, index) =>
      writeFile(spelling, `${index}`, { append: true, engine })
    ),
  ]);
  assertEquals(fs.readdirSync(t.path("d")), ["file"]);
  assertEquals(fs.readFileSync(path, "utf8"), "-0123");
}, windowsOnly);
