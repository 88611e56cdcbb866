// A FileHandle beside a child process, on a full disk, and on a FIFO whose peer is quiet.
import { assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { open } from "../../fs.ts";
import { needsNamespaces, withSmallDisk } from "../faults/mounts.ts";
import { specifier } from "../support/child.ts";
import { KiB, text } from "../support/data.ts";
import { test } from "../support/harness.ts";
import { mkfifo } from "../support/os.ts";
import { isDeno, linuxOnly, onlyIf, posixOnly } from "../support/platform.ts";
import { needsFfi } from "../support/without_ffi.ts";

const IMPORTS = `
  import { spawn, spawnSync } from "node:child_process";
  import { once } from "node:events";
  import { PassThrough } from "node:stream";
  import { finished } from "node:stream/promises";
  import entry, { confine } from ${specifier("../../fs.ts")};
  const confined = confine(await io.Sandbox.open(".", { write: true }));
`;

test("a child that is given fd shares the position of the FileHandle", (t) =>
  t.run(`${IMPORTS}
    for (const files of [entry, confined]) {
      const log = await files.open("log", "w");
      await log.write("header\\n");
      spawnSync("echo", ["child"], { stdio: ["ignore", log.fd, "inherit"] });
      await log.writeFile("footer\\n");
      spawnSync("echo", ["last"], { stdio: ["ignore", log.fd, "inherit"] });
      await log.close();
      assert.equal(fs.readFileSync("log", "utf8"), "header\\nchild\\nfooter\\nlast\\n");

      const input = await files.open("log");
      await input.read(new Uint8Array(7));
      await input.read(new Uint8Array(2), 0, 2, 0);
      await once(spawn("dd", ["bs=6", "count=1", "of=taken"], { stdio: [input.fd, "ignore", "ignore"] }), "exit");
      assert.equal(fs.readFileSync("taken", "utf8"), "child\\n");
      assert.equal(await input.readFile("utf8"), "footer\\nlast\\n");
      await input.close();
    }`), { ...posixOnly, ...needsFfi });

test("a write at the position may follow an unawaited truncate", async (t) => {
  await using file = await open(t.create("something old"), "r+");
  await Promise.all([file.truncate(0), file.write("new")]);
  assertEquals(text(t.content()), "new");
});

test("appends with and without a position keep their call order", async (t) => {
  await using file = await open(t.create("abc"), "a+");
  const start = Buffer.alloc(2);
  await Promise.all([file.write("d", 0), file.write("e", 1), file.read(start), file.write("f")]);
  assertEquals([`${start}`, text(t.content())], ["ab", "abcdef"]);
}, linuxOnly);

test("a write stream whose last chunk meets a full disk fails with ENOSPC", (t) =>
  t.run(
    `${IMPORTS}
    const fills = {
      one: (stream) => stream.end(pattern(80_000)),
      corked(stream) {
        stream.cork();
        for (const offset of [0, 40_000]) stream.write(pattern(40_000, offset));
        stream.end();
      },
    };
    for (const [files, flags] of [[entry, "w"], [entry, "a"], [entry, "as"], [confined, "w"]]) {
      for (const options of [{}, { start: 0 }]) {
        for (const [name, fill] of Object.entries(fills)) {
          const stream = (await files.open("small/file", flags)).createWriteStream(options);
          const closed = new Promise((resolve) => stream.on("close", resolve));
          fill(stream);
          await assert.rejects(finished(stream), { code: "ENOSPC" }, flags + " " + name);
          await closed;
          assertBytes(fs.readFileSync("small/file"), pattern(64 * KiB));
          if (flags !== "as") assert.equal(stream.bytesWritten, 64 * KiB);
          fs.unlinkSync("small/file");
        }
      }
      await assert.rejects(files.writeFile("small/file", pattern(80_000), { flag: flags }), { code: "ENOSPC" });
      const [file, source] = [await files.open("small/file", flags), new PassThrough()];
      source.write(pattern(80_000));
      await assert.rejects(file.writeFile(source), { code: "ENOSPC" });
      await file.close();
      fs.unlinkSync("small/file");
    }`,
    withSmallDisk(t, 64 * KiB),
  ), { ...linuxOnly, ...needsNamespaces });

test("a stream that waits on a quiet FIFO can be destroyed, and takes no later byte", (t) => {
  mkfifo(t.path("fifo"));
  return t.run(
    `${IMPORTS}
    const peer = await entry.open("fifo", "r+");
    const ends = {
      async destroy(file) {
        const stream = file.createReadStream().resume();
        await sleep(20);
        await once(stream.destroy(), "close");
      },
      async signal(file) {
        const stream = file.createReadStream({ signal: AbortSignal.timeout(20) }).resume();
        await assert.rejects(finished(stream), { name: "AbortError" });
      },
      async lines(file) {
        await peer.write("one\\n");
        for await (const _ of file.readLines()) break;
      },
      async cancel(file) {
        const reader = file.readableWebStream().getReader();
        await assertPending(reader.read());
        await reader.cancel();
      },
      async close(file) {
        const step = file.readableWebStream().getReader().read();
        await assertPending(step);
        await file.close();
        assert.equal((await step).done, true);
      },
    };
    for (const files of [entry, confined]) {
      for (const end of Object.values(ends)) {
        const file = await files.open("fifo", "r+");
        await end(file);
        await file.close();
        await peer.write("later");
        assert.equal((await peer.read()).bytesRead, 5);
      }
    }
    const full = peer.createWriteStream().on("error", () => {});
    full.write(new Uint8Array(4 * MiB));
    await sleep(20);
    await new Promise((resolve) => full.destroy().on("close", resolve));
    assert.equal(peer.fd, -1);`,
    { limit: 20_000 },
  );
}, { ...posixOnly, ...needsFfi });

test("without FFI a read stream still reads a FIFO", (t) => {
  mkfifo(t.path("fifo"));
  return t.run(
    `import entry from ${specifier("../../fs.ts")};
    const [file] = await Promise.all([entry.open("fifo"), entry.writeFile("fifo", "hello")]);
    assert.equal((await Array.fromAsync(file.createReadStream())).join(""), "hello");`,
    { denoFlags: ["--allow-read", "--allow-write"] },
  );
}, { ...onlyIf(isDeno, "only Deno can be run without FFI"), ...posixOnly });
