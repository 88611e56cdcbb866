// An option of node:fs that would change the result is refused, and the file stays as it was.
import { assertEquals, assertRejects } from "@std/assert";
import { constants } from "node:fs";
import * as io from "../../mod.ts";
import { text } from "../support/data.ts";
import { type Scratch, test } from "../support/harness.ts";

const { O_APPEND, O_CREAT, O_EXCL, O_TRUNC, O_WRONLY } = constants;

type Call = (options: object) => Promise<unknown>;

/** Each call on "file", by its path and through a Sandbox. */
function callsOf(t: Scratch, box: io.Sandbox): Record<string, Call[]> {
  const [path, source] = [t.path(), t.create("new", "source")];
  return {
    open: [
      async (options) => (await io.open(path, options)).close(),
      async (options) => await io.openSync(path, options).close(),
      async (options) => (await box.open("file", options)).close(),
    ],
    readFile: [(options) => io.readFile(path, options), (options) => box.readFile("file", options)],
    writeFile: [
      (options) => io.writeFile(path, "new", options),
      (options) => box.writeFile("file", Uint8Array.of(1), options),
    ],
    copyFile: [
      (options) => io.copyFile(source, path, options),
      (options) => box.copyFile("source", "file", options),
    ],
  };
}

class Appending {
  get flag(): string {
    return "a";
  }
}

const REFUSED: Record<string, object[]> = {
  open: [
    { write: true, flags: "a" },
    { write: true, flag: "a" },
    { write: true, create: true, truncate: true, flags: "wx" },
    { write: true, truncate: true, flags: "r" },
    { write: true, flags: O_WRONLY | O_APPEND },
    { write: true, create: true, truncate: true, flags: O_WRONLY | O_CREAT | O_EXCL },
    { append: true, create: true, flags: "as" },
    { flags: "w" },
    { write: true, truncate: true, atomic: 1 },
    { write: true, truncate: true, overwrite: false },
    { write: true, flush: true },
    { connect: 0 },
  ],
  readFile: [{ flags: "a+" }, { create: 1 }, { truncate: 1 }, { direct: 1 }],
  writeFile: [
    { createNew: 1 },
    { createNew: "true" },
    { create: 0 },
    { append: 1 },
    { atomic: 1 },
    { flush: 1 },
    { truncate: 0 },
    { direct: 1 },
    { flags: "a" },
    { flags: "wx" },
    { flags: O_WRONLY | O_APPEND },
    { overwrite: false },
    new Appending(),
  ],
  copyFile: [
    { append: 1 },
    { createNew: 1 },
    { create: 0 },
    { truncate: 0 },
    { flag: "wx" },
    { flags: "a" },
    { flush: true },
    { overwrite: false },
    { force: false, errorOnExist: true },
    new Appending(),
  ],
};

const HARMLESS: Record<string, object[]> = {
  open: [
    { flags: "r" },
    { flags: 0, atomic: 0, flush: true },
    { read: true, write: true, flags: "r+" },
    { append: true, create: true, flags: "a" },
    { write: true, create: true, truncate: true, flag: "w" },
    { write: true, create: true, truncate: true, flags: O_WRONLY | O_CREAT | O_TRUNC },
    { write: true, flags: ["verbose"], flag: "red" },
    { write: true, flags: 3 },
  ],
  readFile: [{ flags: "r" }, { create: 0, flush: true, overwrite: false }],
  writeFile: [
    { createNew: 0, create: 1, flush: 0, truncate: 1 },
    { flags: "w", overwrite: true },
    { append: true, flags: "a", overwrite: false },
    { flags: { verbose: true }, flush() {}, create: "daily" },
  ],
  copyFile: [{ append: 0, flags: "w", overwrite: true }, { atomic: true, flush: true }],
};

test("open flags of node:fs, and 0 or 1 for a boolean, are refused before the file is touched", async (t) => {
  await using box = await io.Sandbox.open(t.dir, { write: true });
  t.create("old");
  for (const [name, calls] of Object.entries(callsOf(t, box))) {
    for (const options of REFUSED[name]) {
      const label = `${name} ${JSON.stringify(options)}`;
      for (const call of calls) await assertRejects(() => call(options), TypeError, "", label);
      assertEquals(text(t.content()), "old", label);
    }
  }
});

test("the same keys are ignored where they change nothing", async (t) => {
  await using box = await io.Sandbox.open(t.dir, { write: true });
  for (const [name, calls] of Object.entries(callsOf(t, box))) {
    for (const options of HARMLESS[name]) {
      t.create("old");
      for (const call of calls) await call(options);
    }
  }
  assertEquals(text(t.content()), "new");
});
