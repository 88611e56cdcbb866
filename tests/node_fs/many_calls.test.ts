// Thousands of calls at once, in a process with few descriptors.
import { specifier } from "../support/child.ts";
import { test } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { linuxOnly } from "../support/platform.ts";

/** `bounded` awaits calls, and asserts that they never took `limit` descriptors. */
const SETUP = `
  import entry, { confine } from ${specifier("../../fs.ts")};
  const confined = confine(await io.Sandbox.open(".", { write: true }));
  const range = (length) => Array.from({ length }, (_, index) => index);
  async function bounded(calls, limit = 160) {
    let most = 0;
    const sample = () => most = Math.max(most, fs.readdirSync("/proc/self/fd").length);
    const timer = setInterval(sample, 20);
    const results = await Promise.all(calls).finally(() => clearInterval(timer));
    assert.ok(sample() < limit, most + " descriptors");
    return results;
  }
`;

test("3,000 listings at once through confine all succeed, and leave most descriptors", (t) =>
  t.run(
    `${SETUP}
    const directories = range(3000).map((index) => "top/" + index % 100);
    for (const path of new Set(directories)) fs.mkdirSync(path + "/inner", { recursive: true });
    const names = await bounded(directories.map((path) => confined.readdir(path, { recursive: path === "top/0" })));
    assert.deepEqual(new Set(names.map(String)), new Set(["inner"]));
    for (const dir of await bounded(directories.slice(0, 1100).map((path) => confined.opendir(path)))) {
      assert.equal((await dir.read()).name, "inner");
      await dir.close();
    }
    // Each of 64 tasks on trees holds up to four, 32 directories stay open idle, and the runtime has its own.
    const forTrees = 64 * 4 + 32 + 40;
    const copies = range(600).map((index) => "copy" + index);
    await bounded(copies.map((path) => confined.cp("top/0", path, { recursive: true })), forTrees);
    assert.ok(copies.every((path) => fs.existsSync(path + "/inner")));
    await bounded(copies.map((path) => confined.rm(path, { recursive: true })), forTrees);
    assert.ok(!copies.some((path) => fs.existsSync(path)));`,
    { descriptors: 1024 },
  ), { ...quickOnBun, ...linuxOnly });

test("more large directories than descriptors may be open as a Dir", (t) =>
  t.run(
    `${SETUP}
    fs.mkdirSync("large");
    fs.writeFileSync("file", "");
    for (const index of range(1100)) fs.linkSync("file", "large/" + index);
    const dirs = await Promise.all(range(100).map(() => confined.opendir("large")));
    for (const dir of [dirs.shift(), dirs.pop()]) {
      assert.equal(new Set(await Array.fromAsync(dir, ({ name }) => name)).size, 1100);
    }
    for (const dir of dirs) await dir.close();
    assert.deepEqual(descriptorTargets().filter((target) => target.endsWith("/large")), []);`,
    { descriptors: 96 },
  ), { ...quickOnBun, ...linuxOnly });

test("whole-file calls with any flag or data leave most descriptors to the program", (t) =>
  t.run(
    `${SETUP}
    const { COPYFILE_EXCL, W_OK } = entry.constants;
    const paths = range(320).map((index) => "file" + index);
    for (const files of [entry, confined]) {
      await bounded(paths.map((path) => files.writeFile(path, ["a", "b"])));
      await bounded(paths.map((path) => files.appendFile(path, "c", { flag: "a+" })));
      const texts = await bounded(paths.map((path) => files.readFile(path, { flag: "r+", encoding: "utf8" })));
      assert.deepEqual(new Set(texts), new Set(["abc"]));
    }
    await bounded(paths.map((path) => confined.access(path, W_OK)));
    await bounded(paths.map((path) => confined.truncate(path, 1)));
    await bounded(paths.map((path) => confined.copyFile(path, path + ".copy", COPYFILE_EXCL)));`,
    { descriptors: 320 },
  ), { ...quickOnBun, ...linuxOnly });

test("saves with flush, and streams with any flag, wait when descriptors run out", (t) =>
  t.run(
    `${SETUP}
    const paths = range(150).map((index) => "file" + index);
    async function* slowly(path) {
      await sleep(5);
      yield path;
    }
    await Promise.all(paths.map((path) => entry.writeFile(path, "saved", { flush: true })));
    await Promise.all(paths.map((path) => entry.writeFile(path, slowly(path), { flag: "w+" })));
    assert.deepEqual(paths.map((path) => fs.readFileSync(path, "utf8")), paths);`,
    { descriptors: 96 },
  ), linuxOnly);

test("listings of large directories wait when descriptors run out", (t) =>
  t.run(
    `${SETUP}
    fs.mkdirSync("large");
    for (const index of range(300)) fs.writeFileSync("large/" + index + "x".repeat(200), "");
    await confined.readdir("large");
    const held = [];
    assert.throws(() => { for (;;) held.push(fs.openSync("large")); }, { code: "EMFILE" });
    for (const fd of held.splice(0, 6)) fs.closeSync(fd);
    const listings = await Promise.all(range(100).map(() => confined.readdir("large")));
    for (const fd of held) fs.closeSync(fd);
    assert.deepEqual(new Set(listings.map(({ length }) => length)), new Set([300]));
    assert.deepEqual(descriptorTargets().filter((target) => target.endsWith("/large")), []);`,
    { descriptors: 96 },
  ), { ...quickOnBun, ...linuxOnly });
