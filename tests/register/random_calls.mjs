// Usage: random_calls.mjs SEED COUNT. Makes seeded calls on a tree that it builds, and prints all that
// a program can see of each. The last line counts the answers that came before the event loop's turn.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import fs from "node:fs";
import promises from "node:fs/promises";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { Random } from "../support/random.ts";
import { settlesInThisTurn } from "./turns.mjs";

const [seed, count] = process.argv.slice(2).map(Number);
const random = new Random(seed);
const pick = (...items) => random.pick(items);

fs.rmSync("tree", { recursive: true, force: true });
fs.mkdirSync("tree/dir/sub", { recursive: true });
process.chdir("tree");
const bytes = (size) => Uint8Array.from({ length: size }, () => random.between(0, 255));
const FILES = {
  empty: "",
  text: "\ufeffBacon é 🥓\n",
  "é🥓": bytes(33),
  "dir/page": bytes(4096),
  "dir/sub/medium": bytes(70_001),
  large: new Uint8Array(600_000).fill(7),
};
const LINKS = {
  link: "text",
  "dir/up": "..",
  deep: "dir/sub",
  dangling: "nowhere",
  loop: "loop",
  long: `${"./".repeat(40)}text`,
};
for (const [name, content] of Object.entries(FILES)) fs.writeFileSync(name, content);
for (const [name, target] of Object.entries(LINKS)) fs.symlinkSync(target, name);
const NAMES = [
  ...Object.keys({ ...FILES, ...LINKS }),
  ...Object.keys(FILES),
  ...["dir", ".", "missing", "missing/x", "dir/missing", "text/x", "text/", "link/", "deep/"],
  ...["deep/../page", "deep/medium", "dir//page", "dir/up/text", "../tree/text", "missing/../text"],
];

function path() {
  const name = pick(...NAMES), absolute = `${process.cwd()}/${name}`;
  if (random.chance(0.05)) return pick("", "text\0", null, {}, "x".repeat(300), "\ud800");
  return pick(name, name, absolute, absolute, pathToFileURL(absolute), Buffer.from(name));
}

const maybe = (...options) => random.chance(0.5) ? [] : [pick(undefined, ...options)];
const stats = () => maybe({}, { bigint: true }, { bigint: 1 }, { throwIfNoEntry: false });
const encoding = () => {
  const name = pick(
    "utf8",
    "utf8",
    "utf-8",
    "latin1",
    "hex",
    "base64",
    "utf16le",
    "bad",
    "buffer",
    null,
  );
  return maybe(name, { encoding: name }, { encoding: name, flag: pick("r", "r+", 0) }, 5, {
    signal: AbortSignal.abort("stop"),
  });
};
const OPTIONS = {
  stat: stats,
  lstat: stats,
  access: () => maybe(0, 1, 2, 4, 7, 99, null, "4"),
  readFile: encoding,
  readlink: encoding,
  realpath: encoding,
  native: encoding,
};

/** Times, inodes and descriptors differ from run to run, so only their types are shown. */
function show(value) {
  if (Array.isArray(value)) return value.map(show);
  if (typeof value === "string" && value.length > 200) return show(Buffer.from(value)) + " as text";
  if (typeof value !== "object" || value === null) return `${typeof value} ${value}`;
  const kind = value.constructor?.name;
  if (value instanceof Uint8Array) {
    const hash = createHash("md5").update(value).digest("hex");
    return `${kind} ${value.length} ${hash}`;
  }
  const fields = Object.entries(value).map(([key, field]) =>
    `${key}: ${/time|^ino$|^blocks$|^fd$/.test(key) ? typeof field : show(field)}`
  );
  return [kind, value.message, ...fields];
}

let early = 0, onUncaught;
// Deno meets some bad options only after its call has returned.
process.on("unhandledRejection", (error) => onUncaught(error));

/** Gives the results, if there are any. */
async function record(label, start) {
  await new Promise((resolve) => setImmediate(resolve));
  let seen;
  try {
    const lost = new Promise((resolve) => onUncaught = (error) => resolve(["uncaught", error]));
    const pending = Promise.race([start().catch((error) => [error]), lost]);
    if (await settlesInThisTurn(pending)) early++;
    seen = await pending;
  } catch (error) {
    seen = ["thrown", error];
  }
  const shown = label.startsWith("open") && seen[0] === null ? typeof seen[1] : show(seen);
  console.log(label, JSON.stringify(shown));
  return seen[0] === null ? seen[1] : undefined;
}

function call(form, name, ...args) {
  return record(`${name} ${form} ${JSON.stringify(show(args))}`, () => {
    if (form === "callback") {
      let done;
      const pending = new Promise((resolve) => done = resolve);
      (name === "native" ? fs.realpath.native : fs[name])(...args, (...all) => done(all));
      return pending;
    }
    const owner = form === "promise" ? promises : form;
    return owner[name === "native" ? "realpath" : name](...args).then((value) => [null, value]);
  });
}

function readArguments() {
  const buffer = pick(Buffer.alloc(5000), new Uint8Array(100_000), new Uint16Array(2500));
  if (random.chance(0.1)) return [buffer];
  const length = pick(0, 1, 100, 4096, 4990, buffer.length);
  return [buffer, pick(0, 0, 10, -1), length, pick(null, null, -1, 0, 7, 4096, 1e6, 5n, 0.5)];
}

async function useFile(form) {
  const args = [path(), ...pick([], ["r"], ["r"], [0], ["r", 0o666], ["r+"], ["bad"], ["r", "x"])];
  const file = await call(form, "open", ...args);
  if (file === undefined) return;
  for (let left = random.between(0, 5); left > 0; left--) {
    const [name, args] = random.chance(0.7) ? ["read", readArguments()] : ["stat", stats()];
    if (form === "promise") await call(file, name, ...args);
    else await onDescriptor(name === "stat" ? "fstat" : name, file, args);
  }
  if (form === "promise") {
    await call(file, "close");
    await call(file, "read", Buffer.alloc(1), 0, 1, 0);
  } else await onDescriptor("close", file, []);
}

/** The number is left out of the label, since the runtime's own descriptors come and go. */
function onDescriptor(name, fd, args) {
  return record(`${name} ${JSON.stringify(show(args))}`, () => {
    let done;
    const pending = new Promise((resolve) => done = resolve);
    fs[name](fd, ...args, (...all) => done(all));
    return pending;
  });
}

for (let i = 0; i < count; i++) {
  const form = pick("callback", "promise"), name = pick(...Object.keys(OPTIONS), "open", "open");
  if (name === "open") await useFile(form);
  else await call(form, name, path(), ...OPTIONS[name]());
  if (random.chance(0.02)) fs.writeFileSync("dir/page", bytes(random.between(0, 9000)));
}
const leftOpen = fs.readdirSync("/proc/self/fd").filter((fd) => {
  const link = `/proc/self/fd/${fd}`;
  return fs.existsSync(link) && fs.readlinkSync(link).startsWith(process.cwd());
});
console.log(`${leftOpen.length} descriptors are left open`);
console.log(early);
