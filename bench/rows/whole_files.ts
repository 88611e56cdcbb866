/** Whole files: many small ones, and one of 256 MiB. */
import { randomFillSync } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import { copyFile, open, readFile, writeFile } from "../../mod.ts";
import {
  bytesAt,
  expectBytes,
  expectSize,
  FILE_BYTES,
  MIB,
  PAGE,
  pageOffsets,
  readThrough,
} from "../data.ts";
import { blockingLoop, callbackLoop, Lanes, type Loop, promiseLoop } from "../loops.ts";
import type { Contender, Role, Row, Target } from "../model.ts";
import { bun, collectGarbage, deno } from "../runtime.ts";
import { timed, type TimingOptions } from "../timing.ts";
import { timesFaster } from "./targets.ts";

const SMALL_FILES = 2000;

/** A way to do the work, or `undefined` where this runtime lacks it. */
type Way = [name: string, role: Role, loop: Loop] | undefined;

function contendersOf(
  ways: Way[],
  steps: { prepare?(): void; check(): void },
  timing?: TimingOptions,
): Contender[] {
  return ways.filter((way) => way !== undefined).map(([name, role, loop]) =>
    timed({ name, role, loop, ...steps }, timing)
  );
}

function fileReaders(lanes: Lanes, paths: string[]): Way[] {
  return [
    ["readFile", "library", promiseLoop(lanes, (_, i) => readFile(paths[i]))],
    ["fs.readFile", "builtin", callbackLoop(lanes, (_, i, done) => fs.readFile(paths[i], done))],
    [
      "fs.promises.readFile",
      "builtin",
      promiseLoop(lanes, (_, i) => fs.promises.readFile(paths[i])),
    ],
    deno && ["Deno.readFile", "builtin", promiseLoop(lanes, (_, i) => deno!.readFile(paths[i]))],
    bun && ["Bun.file.bytes", "builtin", promiseLoop(lanes, (_, i) => bun!.file(paths[i]).bytes())],
    ["fs.readFileSync", "sync", blockingLoop(lanes, (_, i) => fs.readFileSync(paths[i]))],
  ];
}

const ONE_LARGE_FILE: TimingOptions = {
  count: 1,
  value: ({ elapsedMs }) => FILE_BYTES / MIB / (elapsedMs / 1000),
};

function expectSample(data: string, pageAt: (offset: number) => Uint8Array): void {
  for (const offset of [0, FILE_BYTES - PAGE, ...pageOffsets("random").subarray(0, 64)]) {
    expectBytes(pageAt(offset), data, offset);
  }
}

/** Consumes a stream, keeping only its length and its last chunk. */
async function drain(
  stream: AsyncIterable<Uint8Array>,
): Promise<{ total: number; last?: Uint8Array }> {
  let total = 0, last: Uint8Array | undefined;
  for await (last of stream) total += last.length;
  return { total, last };
}

function manyFilesRow(id: string, size: number, count: number, target: Target): Row {
  return {
    id,
    title: `readFile of many ${size / 1024} KiB files, 64 at a time`,
    unit: "ops/s",
    targets: [target],
    contenders({ data, scratch }) {
      const paths = Array.from({ length: count }, (_, i) => join(scratch, `${i}.bin`));
      paths.forEach((path, i) => fs.writeFileSync(path, bytesAt(data, i * size, size)));
      const lanes = new Lanes(64, Int32Array.from(paths.keys()));
      return contendersOf(fileReaders(lanes, paths), {
        check: () =>
          lanes.verify((_, i, bytes) => expectBytes(bytes as Uint8Array, data, i * size, size)),
      });
    },
  };
}

/** What one `writeFile` of a row does: the file's name, and the part of a page that goes into it. */
type Shape = (call: number) => { name: number; size: number };

function smallWritesRow(id: string, title: string, shape: Shape, append = false): Row {
  return {
    id,
    title: `${title}, 64 at a time`,
    unit: "ops/s",
    targets: [timesFaster("builtin", 1)],
    contenders({ scratch }) {
      const lanes = new Lanes(64);
      const page = new Uint8Array(PAGE);
      const last: { path: string; data: Uint8Array }[] = [];
      let calls = 0;
      const next = (lane: number) => {
        const { name, size } = shape(calls++);
        return last[lane] = { path: `${scratch}/${name}.bin`, data: page.subarray(0, size) };
      };
      type Write<Result> = (path: string, data: Uint8Array) => Result;
      const writing = <Result>(write: Write<Result>) => (lane: number): Result => {
        const { path, data } = next(lane);
        return write(path, data);
      };
      const inLanes = (write: Write<Promise<unknown>>): Loop => promiseLoop(lanes, writing(write));
      const [options, flag] = [{ append }, { flag: append ? "a" : "w" }];
      return contendersOf([
        ["writeFile", "library", inLanes((path, data) => writeFile(path, data, options))],
        [
          "fs.promises.writeFile",
          "builtin",
          inLanes((path, data) => fs.promises.writeFile(path, data, flag)),
        ],
        deno &&
        [
          "Deno.writeFile",
          "builtin",
          inLanes((path, data) => deno!.writeFile(path, data, options)),
        ],
        bun && !append
          ? ["Bun.write", "builtin", inLanes((path, data) => bun!.write(path, data))]
          : undefined,
        [
          "fs.writeFileSync",
          "sync",
          blockingLoop(lanes, writing((path, data) => fs.writeFileSync(path, data, flag))),
        ],
      ], {
        prepare: () => void randomFillSync(page),
        check: () =>
          lanes.verify((lane) => {
            const { path, data } = last[lane];
            const { size } = fs.statSync(path);
            if (!append) expectSize(size, data.length);
            expectBytes(data, path, size - data.length, data.length);
          }),
      });
    },
  };
}

const SMALL_WRITES = [
  smallWritesRow("small-rewrites", "writeFile over many 4 KiB files", (call) => (
    { name: call % SMALL_FILES, size: PAGE }
  )),
  smallWritesRow(
    "small-shrinks",
    "writeFile over many 4 KiB files, each time with less",
    (call) => (
      { name: call % SMALL_FILES, size: PAGE - Math.floor(call / SMALL_FILES) % (PAGE / 2) }
    ),
  ),
  smallWritesRow("small-creates", "writeFile of many new 4 KiB files", (call) => (
    { name: call, size: PAGE }
  )),
  smallWritesRow("small-appends", "writeFile of 100 bytes to the end of many files", (call) => (
    { name: call % SMALL_FILES, size: 100 }
  ), true),
];

function largeRow(id: string, call: string, contenders: Row["contenders"]): Row {
  return {
    id,
    title: `${call} of a 256 MiB file`,
    unit: "MiB/s",
    targets: [timesFaster("builtin", 1)],
    contenders,
  };
}

const largeRead = largeRow("large-read", "readFile", ({ data }) => {
  const lanes = new Lanes(1);
  return contendersOf(fileReaders(lanes, [data]), {
    prepare: collectGarbage,
    check: () =>
      lanes.verify((_lane, _input, result) => {
        const bytes = result as Uint8Array;
        expectSize(bytes.length, FILE_BYTES);
        expectSample(data, (offset) => bytes.subarray(offset, offset + PAGE));
      }),
  }, ONE_LARGE_FILE);
});

const largeStream = largeRow("large-stream", "readable", ({ data }) => {
  const lanes = new Lanes(1);
  const streaming = (
    start: () => AsyncIterable<Uint8Array> | Promise<AsyncIterable<Uint8Array>>,
  ): Loop => promiseLoop(lanes, async () => drain(await start()));
  return contendersOf([
    ["readable", "library", streaming(async () => (await open(data)).readable)],
    ["fs.createReadStream", "builtin", streaming(() => fs.createReadStream(data))],
    [
      "fs.createReadStream, 1 MiB",
      "builtin",
      streaming(() => fs.createReadStream(data, { highWaterMark: MIB })),
    ],
    deno &&
    ["Deno.FsFile.readable", "builtin", streaming(async () => (await deno!.open(data)).readable)],
    bun && ["Bun.file.stream", "builtin", streaming(() => bun!.file(data).stream())],
    ["fs.readSync, one buffer", "sync", blockingLoop(lanes, () => ({ total: readThrough(data) }))],
  ], {
    prepare: collectGarbage,
    check: () =>
      lanes.verify((_lane, _input, result) => {
        const { total, last } = result as Awaited<ReturnType<typeof drain>>;
        expectSize(total, FILE_BYTES);
        if (last) expectBytes(last, data, total - last.length, last.length);
      }),
  }, ONE_LARGE_FILE);
});

const largeCopy = largeRow("large-copy", "copyFile", ({ data, scratch }) => {
  const lanes = new Lanes(1);
  const copy = join(scratch, "copy");
  return contendersOf([
    ["copyFile", "library", promiseLoop(lanes, () => copyFile(data, copy))],
    ["fs.promises.copyFile", "builtin", promiseLoop(lanes, () => fs.promises.copyFile(data, copy))],
    deno && ["Deno.copyFile", "builtin", promiseLoop(lanes, () => deno!.copyFile(data, copy))],
    bun && ["Bun.write", "builtin", promiseLoop(lanes, () => bun!.write(copy, bun!.file(data)))],
    ["fs.copyFileSync", "sync", blockingLoop(lanes, () => fs.copyFileSync(data, copy))],
  ], {
    // Replacing an old copy would time the file system's truncation and flush instead.
    prepare: () => fs.rmSync(copy, { force: true }),
    check() {
      expectSize(fs.statSync(copy).size, FILE_BYTES);
      expectSample(data, (offset) => bytesAt(copy, offset, PAGE));
    },
  }, ONE_LARGE_FILE);
});

export const WHOLE_FILES: Row[] = [
  manyFilesRow("small-files", PAGE, SMALL_FILES, timesFaster("builtin", 4, 2.5)),
  manyFilesRow("medium-files", 32 * PAGE, 200, timesFaster("builtin", 1)),
  ...SMALL_WRITES,
  largeRead,
  largeStream,
  largeCopy,
];
