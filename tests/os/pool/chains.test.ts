// The rules of a chain and a batch, which are the same on this thread and on the pool.
import { assertEquals } from "@std/assert";
import fs from "node:fs";
import { errnoOf } from "../../../src/base/error_codes.ts";
import { coreOf } from "../../../src/engine/engine.ts";
import { ABI } from "../../../src/os/abi/posix_abi.ts";
import { type Batch, type Link, NOT_RUN, Received } from "../../../src/os/calls/chain.ts";
import { openatCall } from "../../../src/os/calls/fd_calls.ts";
import { PackedBatch } from "../../../src/os/calls/packed_batch.ts";
import { Stat } from "../../../src/os/calls/stat.ts";
import { assertBytes, bytes, KiB, pattern, text } from "../../support/data.ts";
import { type BackendScratch, eachBackend } from "../../support/harness.ts";
import { descriptorTargets, mkfifo } from "../../support/os.ts";
import { linuxOnly } from "../../support/platform.ts";
import { warmPool } from "../../support/pool.ts";

type Run = (batch: Batch) => Promise<number[]>;

function eachPlace(name: string, body: (run: Run, t: BackendScratch) => Promise<void>): void {
  const options = { ...linuxOnly, backends: ["threads" as const] };
  eachBackend(
    `${name}, on this thread`,
    (t) => body((batch) => Promise.resolve(new PackedBatch(batch).runHere()), t),
    options,
  );
  eachBackend(`${name}, on the pool`, async (t) => {
    await warmPool();
    await body(coreOf(t.engine).scheduler.run, t);
  }, options);
}

const FD = { link: 0 };
const CLOSE: Link = { name: "close", args: [FD], cleanup: true };
const FAILING: Link = { name: "ftruncate", args: [FD, -1] };

const opening = (path: string): Link =>
  openatCall(ABI.AT_FDCWD, path, ABI.O_RDWR | ABI.O_CREAT | ABI.O_NONBLOCK, 0o600);
const writing = (input: Uint8Array): Link => ({
  name: "write",
  args: [FD, { input, size: input.length }, input.length],
});
const leftOpen = ({ dir }: BackendScratch) =>
  descriptorTargets().filter((target) => target.startsWith(dir));

eachPlace("links pass on a descriptor, and take and give bytes of every kind", async (run, t) => {
  const [data, far] = [pattern(5001), 2n ** 33n + 1n];
  const [plain, stat] = [new Uint8Array(7), new Stat()];
  const output = new Received(8 * KiB);
  const [, ...results] = await run([[
    opening(t.path("é€😀")),
    { name: "pwrite", args: [FD, { input: data, size: 5000 }, 5000, far] },
    { name: "pread", args: [FD, output, output.size, Number(far)] },
    { name: "pread", args: [FD, plain, 7, far + 3n] },
    stat.call(FD),
    CLOSE,
  ]]);
  assertEquals([results, leftOpen(t)], [[5000, 5000, 7, 0, 0], []]);
  assertBytes(output.bytes!, pattern(5000));
  assertBytes(plain, pattern(7, 3));
  assertEquals([stat.size, fs.statSync(t.path("é€😀")).size], Array(2).fill(Number(far) + 5000));
});

eachPlace("after a failure at any link only the clean-up runs", async (run, t) => {
  for (let failing = 0; failing <= 3; failing++) {
    const work = ["a", "b", "c"].map((letter) => writing(bytes(letter))).toSpliced(
      failing,
      0,
      FAILING,
    );
    const [, ...results] = await run([[opening(t.path(`${failing}`)), ...work, CLOSE]]);
    const before = Array(failing).fill(1);
    assertEquals(results, [...before, -errnoOf("EINVAL"), ...Array(3 - failing).fill(NOT_RUN), 0]);
    assertEquals([text(t.content(`${failing}`)), leftOpen(t)], ["abc".slice(0, failing), []]);
  }
  assertEquals(
    await run([[opening(t.path("absent/file")), writing(bytes("a")), CLOSE]]),
    [-errnoOf("ENOENT"), NOT_RUN, NOT_RUN],
  );
});

eachPlace("a chain that stops leaves its file open, and runs nothing more", async (run, t) => {
  const isOfType = (value: number): Link => ({
    ...new Stat().call(FD),
    expect: { offset: Stat.MODE_OFFSET, mask: ABI.S_IFMT, value },
  });
  const [file, fifo] = [t.create(""), mkfifo(t.path("fifo"))];
  const cases: [path: string, link: Link, result: number, stops: boolean][] = [
    [file, { ...writing(bytes("ab")), expect: { value: 2 } }, 2, false],
    [file, { ...writing(bytes("ab")), expect: { value: 3 } }, 2, true],
    [file, isOfType(ABI.S_IFREG), 0, false],
    [fifo, isOfType(ABI.S_IFREG), 0, true],
    [file, { ...FAILING, optional: true }, -errnoOf("EINVAL"), true],
    [fifo, { name: "read", args: [FD, new Uint8Array(1), 1] }, -errnoOf("EAGAIN"), true],
  ];
  for (const [path, link, result, stops] of cases) {
    const [fd, ...results] = await run([[opening(path), link, writing(bytes("c")), CLOSE]]);
    assertEquals(results, stops ? [result, NOT_RUN, NOT_RUN] : [result, 1, 0]);
    assertEquals(leftOpen(t), stops ? [path] : []);
    if (stops) await run([[{ name: "close", args: [fd] }]]);
  }
});

eachPlace(
  "each chain of a batch has its own results, however the one before ended",
  async (run, t) => {
    const ends: Link[][] = [[], [FAILING], [{ ...CLOSE, expect: { value: 1 } }]];
    const results = await run(Array.from({ length: 300 }, (_, index) => [
      opening(t.path(`${index}`)),
      writing(pattern(index + 1, index)),
      ...ends[index % 3],
      CLOSE,
    ]));
    for (let index = 0; index < 300; index++) {
      const rest = [[0], [-errnoOf("EINVAL"), 0], [0, NOT_RUN]][index % 3];
      assertEquals(results.splice(0, 2 + rest.length).slice(1), [index + 1, ...rest]);
      assertBytes(t.content(`${index}`), pattern(index + 1, index));
    }
    assertEquals([results, leftOpen(t)], [[], []]);
  },
);

eachPlace("a batch whose input has been taken away does nothing", async (run, t) => {
  const input = new Uint8Array(100);
  const chain = [opening(t.path()), writing(input), CLOSE];
  input.buffer.transfer();
  assertEquals(await run([chain]), [-errnoOf("EFAULT"), NOT_RUN, NOT_RUN]);
  assertEquals(fs.existsSync(t.path()), false);
});

eachPlace("more batches at once than the shared memory holds all run", async (run, t) => {
  const path = t.create(pattern(1000));
  // Room that no call writes to takes no memory.
  const outputs = Array.from(
    { length: 700 },
    (_, index) => new Received(index % 2 ? 100 : 240 * KiB),
  );
  await Promise.all(
    outputs.map((output, index) =>
      run([[opening(path), { name: "pread", args: [FD, output, 100, index] }, CLOSE]])
    ),
  );
  outputs.forEach(({ bytes }, index) => assertBytes(bytes!, pattern(100, index)));
});
