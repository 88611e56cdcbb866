// Direct I/O through the runtime's own API.
import { assertEquals } from "@std/assert";
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { ABI } from "../../src/os/abi/posix_abi.ts";
import { pattern } from "../support/data.ts";
import { test } from "../support/harness.ts";
import { denoOnly, linuxOnly } from "../support/platform.ts";

test("direct I/O works without FFI, at any address and up to an unaligned tail", async (t) => {
  t.create(pattern(10_000));
  const child = t.start(
    `
    const file = await io.open("file", { read: true, write: true, direct: true });
    assert.equal(file.engine.backend, "threads");
    const odd = (length) => new Uint8Array(length + 1).subarray(1);
    const buffer = odd(8192);
    assert.equal(await file.read(buffer), 8192);
    assertBytes(buffer, pattern(8192));
    assert.equal(await file.read(buffer), 10_000 - 8192);
    assertBytes(buffer.subarray(0, 10_000 - 8192), pattern(10_000 - 8192, 8192));
    assert.equal(await file.read(buffer), null);
    assert.match((await rejectsWith(file.readAt(buffer, 1), "EINVAL")).message, /4096/);

    const page = io.allocBuffer(4096);
    page.set(pattern(4096, 1));
    buffer.set(pattern(8192, 4097));
    await Promise.all([file.writeAt(page, 0), file.writeAt(buffer, 4096)]);
    file.writeAtSync(pattern(4096, 12_289), 12_288);
    assert.equal(file.readAtSync(page, 4096), 4096);
    assertBytes(page, pattern(4096, 4097));
    assertBytes(fs.readFileSync("file"), pattern(16_384, 1));
    console.log("open");
    await readToEnd(io.Handle.stdin());`,
    { denoFlags: ["--allow-read", "--allow-write"] },
  );
  await child.printed("open");
  const folder = `/proc/${child.process.pid}`;
  const fd = readdirSync(`${folder}/fd`).find((fd) =>
    readlinkSync(`${folder}/fd/${fd}`) === t.path()
  );
  const flags = /flags:\s+(\d+)/.exec(readFileSync(`${folder}/fdinfo/${fd}`, "utf8"))![1];
  assertEquals(parseInt(flags, 8) & ABI.O_DIRECT, ABI.O_DIRECT);
  child.process.stdin!.end();
  await child.succeeded();
}, { ...linuxOnly, ...denoOnly });
