// Usage: programs.mjs NAME INPUT COUNT. Ordinary programs, which know nothing of the library. Each one
// loads its package and gives its work, which is timed. What the work returns must be the same on every run.
import fs from "node:fs";
import { lstat, readdir, readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";
import process from "node:process";

const [name, input] = process.argv.slice(2), count = Number(process.argv[4]);
const output = join(process.cwd(), "output");
const load = async (specifier) => (await import(specifier)).default;
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

async function bytesUnder(directory) {
  let bytes = 0;
  for (const entry of await readdir(directory)) {
    const path = join(directory, entry);
    bytes += (await lstat(path)).isDirectory()
      ? await bytesUnder(path)
      : (await readFile(path)).length;
  }
  return bytes;
}

const PROGRAMS = {
  loop: () => () => bytesUnder(input),

  async unstorage() {
    const { createStorage } = await import("unstorage");
    const storage = createStorage({
      driver: (await load("unstorage/drivers/fs-lite"))({ base: input }),
    });
    return async () => {
      let length = 0;
      for (const key of await storage.getKeys()) length += (await storage.getItem(key)).length;
      return length;
    };
  },

  async cacache() {
    const cacache = await load("cacache");
    return async () => {
      let bytes = 0;
      for (let i = 0; i < count; i++) await cacache.put(output, `key ${i}`, `${i} `.repeat(1000));
      for (let i = 0; i < 5 * count; i++) {
        bytes += (await cacache.get(output, `key ${i % count}`)).data.length;
      }
      return bytes;
    };
  },

  async "enhanced-resolve"() {
    const resolver = (await load("enhanced-resolve")).create({ extensions: [".ts", ".js"] });
    const names = fs.readdirSync("node_modules/lodash-es").filter((file) => file.endsWith(".js"));
    const resolve = (file) =>
      new Promise((done, fail) =>
        resolver(
          process.cwd(),
          `lodash-es/${file.slice(0, -3)}`,
          (error, path) => error ? fail(error) : done(path),
        )
      );
    return async () => {
      let length = 0;
      for (const file of names.sort().slice(0, count)) length += (await resolve(file)).length;
      return length;
    };
  },

  async tar() {
    const { extract } = await import("tar");
    fs.mkdirSync(output);
    return async () => {
      let bytes = 0;
      await extract({ file: input, cwd: output, onReadEntry: ({ size }) => bytes += size });
      return bytes;
    };
  },

  async "fast-glob"() {
    const glob = await load("fast-glob");
    return async () =>
      sum((await glob("**", { cwd: input, stats: true })).map(({ stats }) => stats.size));
  },

  async "isomorphic-git"() {
    const { statusMatrix } = await import("isomorphic-git");
    return async () =>
      sum((await statusMatrix({ fs, dir: input })).map(([, ...states]) => sum(states)));
  },

  webpack() {
    // An import would have Bun read every export, the deprecated ones too.
    const webpack = createRequire(import.meta.url)("webpack");
    const options = { mode: "development", devtool: false, output: { path: output } };
    return () =>
      new Promise((done, fail) =>
        webpack({ ...options, entry: "lodash-es" }, (error, stats) => {
          if (error || stats.hasErrors()) fail(error ?? stats.compilation.errors[0]);
          else done(fs.statSync(join(output, "main.js")).size);
        })
      );
  },
};

fs.rmSync(output, { recursive: true, force: true });
const work = await PROGRAMS[name]();
let lastTick = performance.now(), stallMs = 0;
const tick = () => {
  stallMs = Math.max(stallMs, performance.now() - lastTick - 1);
  lastTick = performance.now();
};
const timer = setInterval(tick, 1), cpuBefore = process.cpuUsage(), start = performance.now();
const result = await work();
const ms = performance.now() - start, { user, system } = process.cpuUsage(cpuBefore);
tick();
clearInterval(timer);
console.log(JSON.stringify({ ms, cpuUs: user + system, stallMs, result }));
