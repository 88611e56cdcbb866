// Small files that are made or copied in one step, on a disk, on tmpfs and on an overlay.
import { needsNamespaces, PRIVATELY } from "../faults/mounts.ts";
import { specifier } from "../support/child.ts";
import { pattern } from "../support/data.ts";
import { eachBackend, type Scratch } from "../support/harness.ts";
import { emulated, filesOn, onlyIf } from "../support/platform.ts";
import fs from "node:fs";
import process from "node:process";

/** Each makes the folder "here", which has what the folder "lower" has. */
const HOSTS = {
  "a disk": "cp -a lower here",
  tmpfs: "mkdir here && mount -t tmpfs none here && cp -a lower/. here",
  "an overlay":
    "mkdir here upper work && mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work none here",
};

const options = {
  ...onlyIf(!filesOn("overlayfs"), "an overlay cannot be the upper layer of another"),
  ...needsNamespaces,
  backends: ["io_uring" as const, "linux-aio" as const],
};

const needsOverlay = onlyIf(!emulated, "the emulated kernels have no module for overlayfs");

const isRoot = process.getuid?.() === 0;

function runOn(t: Scratch, setUp: string, source: string): Promise<void> {
  fs.mkdirSync(t.path("lower"));
  t.create(pattern(300_000), "lower/old");
  const prefix = [
    ...isRoot ? ["unshare", "--mount"] : PRIVATELY,
    "sh",
    "-c",
    `${setUp} && exec "$@"`,
    "sh",
  ];
  return t.run(`process.chdir("here"); ${source}`, { prefix });
}

for (const [host, setUp] of Object.entries(HOSTS)) {
  const there = { ...options, ...host === "an overlay" && needsOverlay };
  eachBackend(
    `writes and copies leave what those of node:fs leave, on ${host}`,
    (t) =>
      runOn(
        t,
        setUp,
        `
      process.umask(0o027);
      const ours = {
        write: (path, data, mode) => io.writeFile(path, data, { mode, engine }),
        append: (path, data) => io.writeFile(path, data, { append: true, engine }),
        copy: (from, to) => io.copyFile(from, to, { engine }),
      };
      const put = async (data, ...opening) => {
        const fd = fs.openSync(...opening);
        fs.writeSync(fd, data), fs.closeSync(fd);
      };
      const theirs = {
        write: (path, data, mode) => put(data, path, "w", mode),
        append: (path, data) => put(data, path, "a"),
        copy: async (from, to) => fs.copyFileSync(from, to),
      };
      async function outcomeOf(folder, { write, append, copy }) {
        const at = (name) => folder + "/" + name, log = [];
        const note = (name) => log.push([name, fs.statSync(at(name)).mode, fs.readFileSync(at(name)).join()]);
        fs.mkdirSync(folder);
        for (const size of [5000, 5000, 4999, 4096, 100, 9000, 1]) {
          await write(at("file"), pattern(size, size)), note("file");
          await copy(at("file"), at("copy")), note("copy");
          await append(at("log"), pattern(size)), note("log");
        }
        for (const mode of [0o666, 0o600, 0o777, 0o444]) {
          await write(at(mode), "new", mode), note(mode);
          fs.chmodSync(at(mode), mode);
          await copy(at(mode), at(mode + ".copy")), note(mode + ".copy");
          await copy(at(mode), at("copy")), note("copy");
        }
        fs.symlinkSync("target", at("dangling"));
        await write(at("dangling"), "through"), note("target");
        log.push(await write(at("missing/file"), "x").catch((error) => error.code));
        return log;
      }
      assert.deepEqual(await outcomeOf("ours", ours), await outcomeOf("theirs", theirs));

      // What earlier calls found must have no bearing on the next.
      let made = 0;
      const afterNewFiles = async (call) => {
        for (let count = 0; count < 20; count++) await ours.write("new" + made++, "x");
        return await call();
      };
      await afterNewFiles(() => ours.write("ours/file", "again"));
      await afterNewFiles(() => ours.copy("ours/file", "new0"));
      fs.linkSync("ours/file", "link");
      await afterNewFiles(() => rejectsWith(ours.copy("ours/file", "link"), "EINVAL"));
      assert.deepEqual(["link", "new0"].map((name) => fs.readFileSync(name, "utf8")), ["again", "again"]);

      class Options {
        engine = engine;
        get create() { return false; }
      }
      await afterNewFiles(() => rejectsWith(io.writeFile("absent", "x", new Options()), "ENOENT"));
      const appending = Object.defineProperty({ engine }, "append", { value: true });
      await afterNewFiles(() => io.writeFile("new0", "!", appending));
      assert.equal(fs.readFileSync("new0", "utf8"), "again!");

      for (const content of ["x", "y".repeat(9000), "z"]) {
        const names = Array.from({ length: 40 }, (_, index) => "new" + (index + 1));
        if (content !== "x") names.forEach((name) => fs.writeFileSync(name, content));
        for (const found of await Promise.all(names.map((name) => io.readFile(name, { engine })))) {
          assert.deepEqual([found.constructor, found.buffer.byteLength, text(found)], [Uint8Array, content.length, content]);
        }
      }
      await rejectsWith(ours.copy("ours/file", "link"), "EINVAL");
      await rejectsWith(io.writeFile("absent", "x", { create: false, engine }), "ENOENT");
      await ours.write("old", "short");
      assert.equal(fs.readFileSync("old", "utf8"), "short");
      assert.deepEqual(descriptorTargets().filter((target) => target.includes("/here/")), []);`,
      ),
    there,
  );

  eachBackend(
    `many reads and rewrites at once keep every byte, on ${host}`,
    (t) =>
      runOn(
        t,
        setUp,
        `
      const file = await io.open("old", { engine });
      for (const [size, make] of [[1000, (size) => new Uint8Array(size)], [20_000, io.allocBuffer]]) {
        await Promise.all(Array.from({ length: 64 }, async (_, lane) => {
          for (let step = 0, buffer = make(size); step < 10; step++) {
            const offset = (lane * 4999 + step * 31_337) % 310_000;
            const count = Math.max(0, Math.min(size, 300_000 - offset));
            assert.equal(await file.readAt(buffer, offset), count || null);
            assertBytes(buffer.subarray(0, count), pattern(count, offset));
          }
        }));
      }
      await file.close();

      const names = Array.from({ length: 24 }, (_, index) => "file" + index);
      for (const size of [3000, 3000, 100, 9000, 2]) {
        await Promise.all(names.map((name, index) => io.writeFile(name, pattern(size, index), { engine })));
        names.forEach((name, index) => assertBytes(fs.readFileSync(name), pattern(size, index)));
      }`,
      ),
    there,
  );

  eachBackend(
    `a new file that is cut short says what went out, on ${host}`,
    (t) =>
      runOn(
        t,
        setUp,
        `
      import { setLimit } from ${specifier("../faults/in_child.ts")};
      fs.writeFileSync("source", pattern(9000));
      setLimit("FSIZE", 5000);
      const error = await rejectsWith(io.writeFile("new", pattern(9000), { engine }), "EFBIG");
      assert.equal(error.bytesTransferred, 5000);
      assertBytes(fs.readFileSync("new"), pattern(5000));
      await rejectsWith(io.copyFile("source", "copy", { engine }), "EFBIG");
      setLimit("FSIZE", "max");`,
      ),
    there,
  );
}

/** Reads a cold file of the lower layer, and asserts that this thread did not wait for the disk. */
const READS_COLD = `
  import { cFunction } from ${specifier("../support/c_library.ts")};
  const [advise, fd] = [cFunction("posix_fadvise", "i32", "i64", "i64", "i32"), fs.openSync("old")];
  fs.fsyncSync(fd);
  const account = fs.openSync("/proc/thread-self/io");
  const diskBytes = (text = Buffer.alloc(512)) =>
    Number(/^read_bytes: (\\d+)/m.exec(text.toString("utf8", 0, fs.readSync(account, text, 0, 512, 0)))[1]);
  async function check() {
    const file = await io.open("old", { engine });
    const buffer = new Uint8Array(200_000);
    const counts = [];
    for (let round = 0; round < 3; round++) {
      advise(fd, 0n, 0n, 4);
      const before = diskBytes();
      assert.equal(await file.readAt(buffer, 150_000), 150_000);
      counts.push(diskBytes() - before);
      assertBytes(buffer.subarray(0, 150_000), pattern(150_000, 150_000));
    }
    assert.ok(Math.min(...counts) < 100_000, "this thread read " + counts);
    return file;
  }`;

const onDisk = {
  ...options,
  ...onlyIf(
    filesOn("ext4") && fs.existsSync("/proc/thread-self/io"),
    "needs ext4 and I/O accounting",
  ),
  ...needsOverlay,
  backends: ["linux-aio" as const],
};

eachBackend(
  "on an overlay a cold read leaves this thread, and a growing file is read whole",
  (t) =>
    runOn(
      t,
      HOSTS["an overlay"],
      `${READS_COLD}
    await check();
    fs.writeFileSync("growing", "");
    const file = await io.open("growing", { engine }), buffer = new Uint8Array(50_000);
    assert.equal(await file.readAt(buffer, 0), null);
    for (let size = 0; size < 30_000;) {
      fs.appendFileSync("growing", pattern(3001, size));
      assert.equal(await file.readAt(buffer, 0), size += 3001);
      assertBytes(buffer.subarray(0, size), pattern(size));
    }
    await file.close();
    assert.doesNotMatch(fs.readFileSync("/proc/self/maps", "utf8"), /growing/);`,
    ),
  onDisk,
);

eachBackend(
  "so does one of another user's file, of which the kernel says that all is cached",
  (t) => {
    fs.chmodSync(t.dir, 0o755);
    return runOn(
      t,
      HOSTS["an overlay"],
      `${READS_COLD}
    await check();
    assert.equal(Number(cFunction("seteuid", "i32")(65534)), 0);
    await check();`,
    );
  },
  { ...onDisk, ...onlyIf(isRoot, "only root can become another user") },
);
