// A write to a part of a page that is not cached reads the disk, and so is not made on this thread.
import { assertEquals, fail } from "@std/assert";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { release, tmpdir } from "node:os";
import { open, writeFile } from "../../mod.ts";
import { assertBytes, KiB, pattern } from "../support/data.ts";
import { type BackendScratch, eachBackend } from "../support/harness.ts";
import { isLinux, onlyIf } from "../support/platform.ts";

const PAGE = 4 * KiB;
const COUNT = 40;
const ACCOUNT = "/proc/thread-self/io";
const EXT4 = 0xef53;

const [major, minor] = release().split(".").map(parseFloat);
const measurable = onlyIf(
  isLinux && major * 100 + minor >= 605 && fs.existsSync(ACCOUNT) &&
    fs.statfsSync(tmpdir()).type === EXT4,
  "needs Linux 6.5, I/O accounting and a temporary folder on ext4",
);

/** How much one of this thread's counters grows. */
async function growthOf(counter: string, work: () => Promise<void>): Promise<number> {
  const read = () =>
    Number(fs.readFileSync(ACCOUNT, "utf8").split(`${counter}: `)[1].split("\n")[0]);
  const before = read();
  await work();
  return read() - before;
}

/**
 * `attempt` gives the bytes that this thread read. Metadata, or a page of the runtime's own code with
 * its read-ahead, may be among them. That happens once, and a write that waits does so every time.
 */
async function assertNoDiskRead(attempt: () => Promise<number>): Promise<void> {
  const pages: number[] = [];
  while (pages.length < 3) {
    pages.push(await attempt() / PAGE);
    if (pages.at(-1)! < COUNT / 2) return;
  }
  fail(`this thread read ${pages.join(", then ")} pages from the disk`);
}

/** Makes a file of which no page is cached. */
function cold(t: BackendScratch, name: string, size: number): string {
  const path = t.create(pattern(size), name);
  const dropping = ["oflag=nocache", "conv=notrunc,fdatasync", "count=0", "status=none"];
  execFileSync("dd", [`of=${path}`, ...dropping]);
  return path;
}

const CUTS = { "the start": [100, PAGE - 100], "the end": [0, PAGE + 100], "the middle": [7, 100] };

for (const [part, [start, size]] of Object.entries(CUTS)) {
  eachBackend(
    `a write that cuts a cold page at ${part} reads no disk on this thread`,
    (t) =>
      assertNoDiskRead(async () => {
        const expected = pattern(COUNT * 2 * PAGE);
        const path = cold(t, "file", expected.length);
        await using file = await open(path, { write: true, engine: t.engine });
        const data = new Uint8Array(size).fill(7);
        const read = await growthOf("read_bytes", async () => {
          for (let offset = start; offset < expected.length; offset += 2 * PAGE) {
            await file.writeAt(data, offset);
            expected.set(data, offset);
          }
        });
        assertBytes(t.content(), expected);
        return read;
      }),
    measurable,
  );
}

for (const append of [false, true]) {
  eachBackend(
    `nor does ${append ? "appending to" : "rewriting"} a cold file`,
    (t) =>
      assertNoDiskRead(async () => {
        const names = Array.from({ length: COUNT }, (_, index) => `${index}`);
        for (const name of names) cold(t, name, 100);
        const data = pattern(200, 100);
        const read = await growthOf("read_bytes", async () => {
          for (const name of names) {
            await writeFile(t.path(name), data, { append, engine: t.engine });
          }
        });
        for (const name of names) assertBytes(t.content(name), append ? pattern(300) : data);
        return read;
      }),
    measurable,
  );
}

eachBackend("writes to cached pages and past the end stay on this thread", async (t) => {
  const file = await t.file(pattern(COUNT * 1000));
  const written = await growthOf("wchar", async () => {
    for (let offset = 0; offset < 2 * COUNT * 1000; offset += 1000) {
      await file.writeAt(pattern(1000, offset), offset);
    }
  });
  assertEquals(Math.floor(written / 1000), 2 * COUNT);
  assertBytes(t.content(), pattern(2 * COUNT * 1000));
}, { ...measurable, backends: ["io_uring", "linux-aio", "posix-aio"] });
