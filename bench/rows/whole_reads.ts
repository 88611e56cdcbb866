/** Reading whole cached files: many small ones, and one of 256 MiB. */
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { cFunction } from "../../tests/support/c_library.ts";
import {
  expectBytes,
  expectSample,
  expectSize,
  FILE_BYTES,
  KIB,
  manyFiles,
  PAGE,
} from "../data.ts";
import { open, readFile } from "../library.ts";
import { atOnce, callbackLoop, Lanes, type Loop, promiseLoop } from "../loops.ts";
import type { Row } from "../model.ts";
import { bun, collectGarbage, deno } from "../runtime.ts";
import { type Builtins, contendersOf, oneTransfer } from "../timing.ts";

type Readers = (lanes: Lanes, paths: string[]) => [Loop, Builtins];

const fileReaders: Readers = (lanes, paths) => [
  promiseLoop(lanes, (_, i) => readFile(paths[i])),
  {
    "Deno.readFile": deno && promiseLoop(lanes, (_, i) => deno!.readFile(paths[i])),
    "Bun.file.bytes": bun && promiseLoop(lanes, (_, i) => bun!.file(paths[i]).bytes()),
    "fs.readFile": callbackLoop(lanes, (_, i, done) => fs.readFile(paths[i], done)),
    "fs.promises.readFile": promiseLoop(lanes, (_, i) => fs.promises.readFile(paths[i])),
  },
];

interface OpenFile {
  stat(): Promise<{ size: number }>;
  read(buffer: Uint8Array): Promise<unknown>;
  close(): Promise<void> | void;
}

const stepwiseReaders: Readers = (lanes, paths) => {
  const through = (openFile: (path: string) => Promise<OpenFile>): Loop =>
    promiseLoop(lanes, async (_, i) => {
      const file = await openFile(paths[i]);
      const bytes = new Uint8Array((await file.stat()).size);
      await file.read(bytes);
      await file.close();
      return bytes;
    });
  return [through(open), {
    "Deno.open": deno && through(deno.open),
    "fs.open": callbackLoop(lanes, (_, i, done) =>
      fs.open(paths[i], "r", (error, fd) => {
        if (error) return done(error);
        fs.fstat(fd, (error, stats) => {
          if (error) return done(error);
          const bytes = new Uint8Array(stats.size);
          fs.read(fd, bytes, 0, bytes.length, 0, (error) => {
            fs.close(fd, (closeError) => done(error ?? closeError, bytes));
          });
        });
      })),
    "fs.promises.open": through(fs.promises.open),
  }];
};

interface Shape {
  size: number;
  depth: number;
  call?: string;
  readers?: Readers;
}

function manyFilesRow(id: string, shape: Shape): Row {
  const { size, depth, call = "`readFile` of", readers = fileReaders } = shape;
  return {
    id,
    title: `${call} ${size / KIB} KiB files, ${atOnce(depth)}`,
    unit: "ops/s",
    targets: [],
    contenders({ scratch }) {
      const paths = manyFiles(scratch, size === PAGE ? 2000 : 200, size);
      const lanes = new Lanes(depth, Int32Array.from(paths.keys()));
      return contendersOf(...readers(lanes, paths), {
        check: () =>
          lanes.verify((_, i, bytes) => expectBytes(bytes as Uint8Array, paths[i], 0, size)),
      });
    },
  };
}

const NOBODY = 65534;

/** As in production: the image's files are root's, so `mincore` will not say what is cached. */
const FOREIGN_READ: Row = {
  id: "foreign-read",
  title: "a user's `readFile` of root's 4 KiB files on an overlay, one at a time",
  unit: "ops/s",
  targets: [],
  linuxOnly: true,
  mounts: true,
  refuseIoUring: true,
  contenders({ kept }) {
    const root = fs.mkdtempSync(join(kept, "overlay-"));
    const [lower, upper, work, merged] = ["lower", "upper", "work", "merged"]
      .map((name) => fs.mkdirSync(join(root, name), { recursive: true })!);
    const paths = manyFiles(lower, 2000, PAGE).map((path) => path.replace(lower, merged));
    const layers = `lowerdir=${lower},upperdir=${upper},workdir=${work}`;
    execFileSync("mount", ["-t", "overlay", "-o", layers, "overlay", merged]);
    for (const directory of [kept, root]) fs.chmodSync(directory, 0o755);
    process.chdir(merged);
    const seteuid = cFunction("seteuid", "i32");
    function become(user: number): void {
      if (Number(BigInt.asIntN(32, BigInt(seteuid(user)))) !== 0) throw new Error("seteuid failed");
    }
    const lanes = new Lanes(1, Int32Array.from(paths.keys()));
    return contendersOf(...fileReaders(lanes, paths), {
      prepare: () => become(NOBODY),
      check() {
        become(0);
        lanes.verify((_, i, bytes) => expectBytes(bytes as Uint8Array, paths[i], 0));
      },
    });
  },
};

export const WHOLE_READS: Row[] = [
  manyFilesRow("small-files-64", { size: PAGE, depth: 64 }),
  manyFilesRow("small-files-1", { size: PAGE, depth: 1 }),
  FOREIGN_READ,
  manyFilesRow("medium-files", { size: 128 * KIB, depth: 64 }),
  manyFilesRow("open-stat-read", {
    size: PAGE,
    depth: 64,
    call: "open, stat, read and close",
    readers: stepwiseReaders,
  }),
  {
    id: "large-read",
    title: "`readFile` of a 256 MiB file",
    unit: "MiB/s",
    targets: [],
    roundWeight: 2,
    contenders({ data }) {
      const lanes = new Lanes(1);
      return contendersOf(...fileReaders(lanes, [data]), {
        prepare: collectGarbage,
        check: () =>
          lanes.verify((_lane, _input, result) => {
            const bytes = result as Uint8Array;
            expectSize(bytes.length, FILE_BYTES);
            expectSample(data, (offset) => bytes.subarray(offset, offset + PAGE));
          }),
      }, oneTransfer(FILE_BYTES));
    },
  },
];
