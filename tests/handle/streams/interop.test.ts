import { assertEquals } from "@std/assert";
import { configure, Reader, ZipReader, ZipWriter } from "@zip.js/zip.js";
import { Buffer } from "node:buffer";
import { createReadStream, createWriteStream } from "node:fs";
import { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { gunzipSync } from "node:zlib";
import { type Handle, open } from "../../../mod.ts";
import { assertBytes, MiB, pattern, text } from "../../support/data.ts";
import { type BackendScratch, eachBackend } from "../../support/harness.ts";
import { isDeno, isWindows, onlyIf } from "../../support/platform.ts";
import { needsFfi } from "../../support/without_ffi.ts";

const content = pattern(2 * MiB + 123);

const reading = ({ path, engine }: BackendScratch, name: string) => open(path(name), { engine });
const writing = ({ path, engine }: BackendScratch, name: string) =>
  open(path(name), { write: true, createNew: true, engine });

eachBackend("a file goes through CompressionStream and back", async (t) => {
  await (await t.file(content)).readable.pipeThrough(new CompressionStream("gzip"))
    .pipeTo((await writing(t, "packed")).writable);
  assertBytes(gunzipSync(t.content("packed")), content);
  await (await reading(t, "packed")).readable.pipeThrough(new DecompressionStream("gzip"))
    .pipeTo((await writing(t, "unpacked")).writable);
  assertBytes(t.content("unpacked"), content);
}, onlyIf("CompressionStream" in globalThis, "this runtime is too old to have CompressionStream"));

eachBackend("a readable is the body of a Response, and a body goes to a writable", async (t) => {
  const response = new Response((await t.file(content)).readable);
  assertBytes(new Uint8Array(await response.arrayBuffer()), content);
  assertEquals(await new Response((await t.file(`{"a":"é"}`)).readable).json(), { a: "é" });
  assertEquals(await new Response((await t.file("")).readable).text(), "");
  await new Response(content.slice()).body!.pipeTo((await writing(t, "body")).writable);
  assertBytes(t.content("body"), content);
});

eachBackend("both branches of a tee get the whole file", async (t) => {
  const branches = (await t.file(content)).readable.tee();
  await Promise.all(branches.map(async (branch, index) => {
    await branch.pipeTo((await writing(t, `${index}`)).writable);
    assertBytes(t.content(`${index}`), content);
  }));
});

eachBackend("Readable.fromWeb and Writable.fromWeb join node:stream pipelines", async (t) => {
  const { readable } = await t.file(content);
  await pipeline(Readable.fromWeb(readable as never), createWriteStream(t.path("first")));
  assertBytes(t.content("first"), content);
  const { writable } = await writing(t, "second");
  await pipeline(createReadStream(t.path()), Writable.fromWeb(writable));
  assertBytes(t.content("second"), content);
});

eachBackend("a file is piped through a pipe into another file", async (t) => {
  const { reader, writer } = t.pipe();
  await Promise.all([
    (await t.file(content)).readable.pipeTo(writer.writable),
    reader.readable.pipeTo((await writing(t, "copy")).writable),
  ]);
  assertBytes(t.content("copy"), content);
}, needsFfi);

eachBackend("stdin is piped to stdout", async (t) => {
  const child = t.start(`await io.Handle.stdin().readable.pipeTo(io.Handle.stdout().writable);`);
  const lines = Buffer.from(content.subarray(0, 200_000)).toString("hex");
  // On Windows, Deno's write to a child blocks this process, which then cannot take the echo.
  const step = isWindows && isDeno ? 4000 : lines.length;
  for (let at = 0; at < lines.length; at += step) {
    child.process.stdin!.write(lines.slice(at, at + step));
    if (at + step < lines.length) await child.printed(lines.slice(at + step - 32, at + step));
  }
  child.process.stdin!.end();
  assertEquals(await child.succeeded() === lines, true);
}, { backends: ["threads"], ...needsFfi });

/** zip.js finds the directory at the end, so it reads by ranges. */
class RangeReader extends Reader<Handle> {
  readonly file: Handle;
  override size: number;

  constructor(file: Handle, size: number) {
    super(file);
    this.file = file;
    this.size = size;
  }

  override async readUint8Array(offset: number, length: number) {
    const buffer = new Uint8Array(length);
    return buffer.subarray(0, await this.file.readAt(buffer, offset) ?? 0);
  }
}

eachBackend("zip.js writes an archive from streams, and extracts it to streams", async (t) => {
  configure({ useWebWorkers: false });
  t.create("Bacon", "note");
  const zip = new ZipWriter((await writing(t, "archive")).writable);
  await zip.add("large", (await t.file(content)).readable);
  await zip.add("small", (await reading(t, "note")).readable);
  await zip.close();

  const archive = await reading(t, "archive");
  const sources = [new RangeReader(archive, (await archive.stat()).size), archive.readable];
  for (const [index, source] of sources.entries()) {
    for (const entry of await new ZipReader(source).getEntries()) {
      if (!entry.directory) {
        await entry.getData((await writing(t, entry.filename + index)).writable);
      }
    }
    assertBytes(t.content(`large${index}`), content);
    assertEquals(text(t.content(`small${index}`)), "Bacon");
  }
});
