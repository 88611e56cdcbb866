/** Writing and copying whole files. */
import { randomFillSync } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import {
  bytesAt,
  expectBytes,
  expectSample,
  expectSize,
  FILE_BYTES,
  manyFiles,
  PAGE,
} from "../data.ts";
import { copyFile, writeFile } from "../library.ts";
import { atOnce, callbackLoop, Lanes, type Loop, promiseLoop } from "../loops.ts";
import type { Row } from "../model.ts";
import { bun, deno } from "../runtime.ts";
import { type Builtins, contendersOf, oneTransfer } from "../timing.ts";

/** Each lane has its own files, so that two writes to one file never race. */
const FILES_PER_LANE = 32;

interface Shape {
  depth: number;
  /** Every call makes a new file. */
  create?: boolean;
  append?: boolean;
  /** The length of the data, by how often the file has been written. Default: a page. */
  size?(pass: number): number;
}

function writeRow(id: string, title: string, { depth, create, append, size }: Shape): Row {
  return {
    id,
    title: `\`writeFile\` ${title}, ${atOnce(depth)}`,
    unit: "ops/s",
    targets: [],
    contenders({ scratch }) {
      const existing = manyFiles(scratch, create ? 0 : depth * FILES_PER_LANE, PAGE);
      const lanes = new Lanes(depth);
      const page = new Uint8Array(PAGE);
      const calls = new Int32Array(depth);
      const last: { path: string; data: Uint8Array }[] = [];
      function next(lane: number): { path: string; data: Uint8Array } {
        const call = calls[lane]++;
        const path = create
          ? `${scratch}/${lane}-${call}.bin`
          : existing[lane * FILES_PER_LANE + call % FILES_PER_LANE];
        const data = size ? page.subarray(0, size(Math.floor(call / FILES_PER_LANE))) : page;
        return last[lane] = { path, data };
      }
      const writing = (write: (path: string, data: Uint8Array) => Promise<unknown>): Loop =>
        promiseLoop(lanes, (lane) => {
          const { path, data } = next(lane);
          return write(path, data);
        });
      const options = append ? { append } : undefined, flag = { flag: append ? "a" : "w" };
      return contendersOf(writing((path, data) => writeFile(path, data, options)), {
        "Deno.writeFile": deno && writing((path, data) => deno!.writeFile(path, data, options)),
        "fs.promises.writeFile": writing((path, data) => fs.promises.writeFile(path, data, flag)),
        "fs.writeFile": callbackLoop(lanes, (lane, _, done) => {
          const { path, data } = next(lane);
          fs.writeFile(path, data, flag, done);
        }),
        "Bun.write": bun && !append ? writing(bun.write) : undefined,
      }, {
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

function copiers(lanes: Lanes, from: string[], to: (lane: number) => string): [Loop, Builtins] {
  const copying = (copy: (from: string, to: string) => Promise<unknown>): Loop =>
    promiseLoop(lanes, (lane, i) => copy(from[i], to(lane)));
  return [copying(copyFile), {
    "Deno.copyFile": deno && copying(deno.copyFile),
    "Bun.write": bun && copying((from, to) => bun!.write(to, bun!.file(from))),
    "fs.promises.copyFile": copying(fs.promises.copyFile),
    "fs.copyFile": callbackLoop(lanes, (lane, i, done) => fs.copyFile(from[i], to(lane), done)),
  }];
}

function smallCopiesRow(id: string, depth: number): Row {
  return {
    id,
    title: `\`copyFile\` of 4 KiB files, ${atOnce(depth)}`,
    unit: "ops/s",
    targets: [],
    contenders({ scratch }) {
      const sources = manyFiles(scratch, 500, PAGE);
      const lanes = new Lanes(depth, Int32Array.from(sources.keys()));
      const last: string[] = [];
      let calls = 0;
      const to = (lane: number): string => last[lane] = `${scratch}/${calls++}.copy`;
      return contendersOf(...copiers(lanes, sources, to), {
        check: () =>
          lanes.verify((lane, i) => expectBytes(fs.readFileSync(last[lane]), sources[i], 0)),
      });
    },
  };
}

// All make new files: replacing a copy would time the file system's truncation and flush instead.
const COPIES: Row[] = [
  smallCopiesRow("small-copies", 64),
  smallCopiesRow("small-copies-1", 1),
  {
    id: "large-copy",
    title: "`copyFile` of a 256 MiB file",
    unit: "MiB/s",
    targets: [],
    roundWeight: 2,
    contenders({ data, scratch }) {
      const copy = join(scratch, "copy");
      return contendersOf(...copiers(new Lanes(1), [data], () => copy), {
        prepare: () => fs.rmSync(copy, { force: true }),
        check() {
          expectSize(fs.statSync(copy).size, FILE_BYTES);
          expectSample(data, (offset) => bytesAt(copy, offset, PAGE));
        },
      }, oneTransfer(FILE_BYTES));
    },
  },
];

export const WHOLE_WRITES: Row[] = [
  writeRow("small-creates-64", "of new 4 KiB files", { depth: 64, create: true }),
  writeRow("small-creates-1", "of new 4 KiB files", { depth: 1, create: true }),
  writeRow("small-rewrites", "over 4 KiB files", { depth: 64 }),
  writeRow("small-shrinks", "that shrinks 4 KiB files", {
    depth: 64,
    size: (pass) => PAGE - 1 - pass % (PAGE / 2),
  }),
  writeRow("small-appends", "that appends 100 bytes", { depth: 64, append: true, size: () => 100 }),
  ...COPIES,
];
