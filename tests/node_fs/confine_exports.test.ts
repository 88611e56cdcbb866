// Packages spread what they are given over node:fs, so a missing export would read outside the Sandbox.
import { assert, assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import fastGlob from "fast-glob";
import { glob, globSync } from "glob";
import nodeFs, * as callbacks from "node:fs";
import runtime, * as promises from "node:fs/promises";
import { Readable } from "node:stream";
import { finished, pipeline } from "node:stream/promises";
import { promisify } from "node:util";
import { confine } from "../../fs.ts";
import { Sandbox } from "../../mod.ts";
import { plant, survey } from "../sandbox/tree.ts";
import { type Scratch, test } from "../support/harness.ts";
import { isWindows, onlyIf } from "../support/platform.ts";
import { fails, throwsWith } from "./failures.ts";

type Call = (...args: unknown[]) => never;
type Exports = Record<string, Call & { native: Call }>;

const TOUCH_NO_FILE = ["Dirent", "Stats", "BigIntStats", "_toUnixTimestamp"];
/** Deno also exports some of its own helpers. */
const REFUSED = /^(glob|statfs|convertFileInfo)|Promise$/;
const BY_NUMBER = /^(f[a-z]+|close|readv?|writev?)(Sync)?$/;
const noDrives = onlyIf(
  !isWindows,
  "on Windows it resolves its directory to a drive, which a Sandbox refuses",
);

function openBox(t: Scratch): Promise<Sandbox> {
  plant(t.dir, { "outside/secret": "SECRET", "box/a": "A", "box/d/b": "B" });
  return Sandbox.open(t.path("box"), { write: true });
}

test("confine replaces every export of node:fs and node:fs/promises in a spread", async (t) => {
  await using sandbox = await openBox(t);
  const confined = confine(sandbox);
  const kept = (module: object, over: object) => {
    const merged: Record<string, unknown> = { ...module, ...over };
    return Object.entries(module)
      .filter(([name, value]) => typeof value !== "number" && merged[name] === value)
      .map(([name]) => name)
      .filter((name) => name !== "constants" && !TOUCH_NO_FILE.includes(name));
  };
  for (const module of [callbacks, nodeFs, promises, runtime]) {
    assertEquals(kept(module, confined), []);
  }
  assertEquals(kept(runtime, confined.promises), []);
  assertStrictEquals(confined.promises.promises, confined.promises);
  // A deep merge would not end on a cycle, and this throws on one.
  JSON.stringify(confined);
});

test("each function of confine refuses a path outside in the way that its caller expects", async (t) => {
  await using sandbox = await openBox(t);
  const fs = confine(sandbox) as unknown as Exports;
  const before = survey(t.dir);
  const outside = "../outside/secret";
  const seconds: Record<string, unknown[]> = {
    appendFile: ["x"],
    chmod: [0o600],
    chown: [-1, -1],
    lchmod: [0o600],
    lchown: [-1, -1],
    lutimes: [1, 2],
    copyFile: ["new"],
    cp: ["new"],
    link: ["new"],
    rename: ["new"],
    symlink: ["new"],
    utimes: [1, 2],
    writeFile: ["x"],
  };
  const functions = [
    ...Object.entries({ ...nodeFs, ...runtime })
      .filter(([, value]) => typeof value === "function")
      .map(([name]) => [name, fs[name]] as const),
    ["realpath", fs.realpath.native] as const,
    ["realpathSync", fs.realpathSync.native] as const,
  ];
  for (const [name, call] of functions) {
    const args = [outside, ...seconds[name.replace(/Sync$/, "")] ?? []];
    if (TOUCH_NO_FILE.includes(name) || name === "Dir" || /^exists/.test(name)) continue;
    const code = REFUSED.test(name) ? "ENOTSUP" : "ENOTCAPABLE";
    // A path is no descriptor.
    const expected = BY_NUMBER.test(name) ? "ERR_INVALID_ARG_TYPE" : code;
    if (/^(create|File)?(Read|Write)Stream$/.test(name)) {
      await fails(finished(call(outside)), code);
      if (/^[A-Z]/.test(name)) await fails(finished(Reflect.construct(call, [outside])), code);
    } else if (/^[A-Z]|^(un)?watch(File)?$/.test(name)) {
      assertThrows(() => call(outside, () => {}), Error, "ENOTSUP", name);
    } else if (name.endsWith("Sync")) throwsWith(() => call(...args), expected);
    else {
      await fails(Promise.resolve(call(...args)), expected);
      await fails(promisify(call)(...args as []), expected);
    }
  }
  await fails(pipeline(Readable.from(["x"]), fs.createWriteStream(outside)), "ENOTCAPABLE");
  await fails(Array.fromAsync(fs.createReadStream(outside)), "ENOTCAPABLE");
  assertThrows(
    () => (fs.watch(outside) as callbacks.FSWatcher).on("change", () => {}),
    Error,
    "ENOTSUP",
  );
  assertEquals(survey(t.dir), before);
});

test("exists, realpath.native and Dir of confine are the Sandbox's", async (t) => {
  await using sandbox = await openBox(t);
  const fs = confine(sandbox);
  const exists = (path: string) => new Promise((resolve) => fs.exists(path, resolve));
  assertEquals([await exists("/a"), await exists(t.path("outside/secret"))], [true, false]);
  assertEquals(fs.existsSync("../outside/secret"), false);
  assertEquals(await promisify(fs.exists)("/a"), true);
  assertEquals(await promisify(fs.realpath.native)("d/../a"), "/a");
  await using directory = await fs.promises.opendir("/");
  assert(directory instanceof fs.Dir);
});

test("glob sees only the Sandbox through confine", async (t) => {
  await using sandbox = await openBox(t);
  const fs = confine(sandbox);
  assertEquals((await glob("/**", { fs, nodir: true })).sort(), ["/a", "/d/b"]);
  assertEquals(globSync("/**", { fs, nodir: true }).sort(), ["/a", "/d/b"]);
  const outside = { cwd: t.path("outside"), fs };
  for (const pattern of ["*", "secret"]) {
    assertEquals(globSync(pattern, { cwd: outside.cwd }), ["secret"]);
    assertEquals([globSync(pattern, outside), await glob(pattern, outside)], [[], []]);
  }
}, noDrives);

test("fast-glob sees only the Sandbox through confine", async (t) => {
  await using sandbox = await openBox(t);
  const fs = confine(sandbox);
  assertEquals((await fastGlob("**", { cwd: "/", fs })).sort(), ["a", "d/b"]);
  assertEquals(fastGlob.sync("**", { cwd: "/", fs }).sort(), ["a", "d/b"]);
  const outside = { cwd: t.path("outside"), fs };
  for (const pattern of ["*", "secret"]) {
    assertEquals([fastGlob.sync(pattern, outside), await fastGlob(pattern, outside)], [[], []]);
  }
}, noDrives);
