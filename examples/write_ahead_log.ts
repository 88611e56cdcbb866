/**
 * A write-ahead log with group commit: records that arrive during one sync share the next.
 * It prints the records that it recovers, then appends those on the command line.
 *
 *     deno run -A examples/write_ahead_log.ts FILE [RECORD...]
 *
 * The file is a signature, then records of: CRC-32 of the rest, length, payload.
 */
import { Buffer } from "node:buffer";
import { dirname } from "node:path";
import process from "node:process";
import { crc32 } from "node:zlib";
import { type Handle, open } from "../mod.ts";
import { runProgram } from "./support/program.ts";

const SIGNATURE = Buffer.from("WAL1\n");
const LENGTH_AT = 4, PAYLOAD_AT = 8;

function encode(payload: string): Uint8Array {
  const record = Buffer.concat([Buffer.alloc(PAYLOAD_AT), Buffer.from(payload)]);
  record.writeUInt32LE(record.length - PAYLOAD_AT, LENGTH_AT);
  record.writeUInt32LE(crc32(record.subarray(LENGTH_AT)));
  return record;
}

/** Replays every record up to the first bad one, cuts the file there, and returns its new size. */
async function recover(file: Handle, replay: (payload: string) => void): Promise<number> {
  const log = Buffer.alloc((await file.stat()).size);
  await file.readAt(log, 0);
  const signature = log.subarray(0, SIGNATURE.length);
  if (!signature.equals(SIGNATURE.subarray(0, log.length))) {
    throw new Error("the file is not a log");
  }
  if (signature.length < SIGNATURE.length) await file.writeAt(SIGNATURE, 0);

  let end = SIGNATURE.length;
  while (end + PAYLOAD_AT <= log.length) {
    const next = end + PAYLOAD_AT + log.readUInt32LE(end + LENGTH_AT);
    if (next > log.length || crc32(log.subarray(end + LENGTH_AT, next)) !== log.readUInt32LE(end)) {
      break;
    }
    replay(log.toString("utf8", end + PAYLOAD_AT, next));
    end = next;
  }
  if (end < log.length) {
    console.log(`Dropped a torn tail of ${log.length - end} bytes`);
    await file.truncate(end);
  }
  await file.datasync();
  return end;
}

class Appender {
  syncs = 0;
  #waiting: Uint8Array[] = [];
  #lastCommit: Promise<void> = Promise.resolve();

  private readonly file: Handle;
  private end: number;

  constructor(file: Handle, end: number) {
    this.file = file;
    this.end = end;
  }

  /** Resolves once the record is on disk. After one failure, every later append fails too. */
  append(payload: string): Promise<void> {
    const startsGroup = this.#waiting.push(encode(payload)) === 1;
    if (startsGroup) this.#lastCommit = this.#lastCommit.then(() => this.#commit());
    return this.#lastCommit;
  }

  async #commit(): Promise<void> {
    // The file was opened with dsync, so the group is durable once its write has resolved.
    this.end += await this.file.writev(this.#waiting.splice(0), this.end);
    this.syncs++;
  }
}

await runProgram(async ([path, ...payloads]) => {
  if (!path) throw new Error("usage: write_ahead_log.ts FILE [RECORD...]");
  await using file = await open(path, { read: true, write: true, create: true, dsync: true });
  await file.lock({ timeout: 1000 }); // A second writer would overwrite this one's records.
  if (process.platform !== "win32") {
    // A new file's name is durable only once its directory is synced.
    await using directory = await open(dirname(path));
    await directory.sync();
  }

  const log = new Appender(
    file,
    await recover(file, (payload) => console.log(`Recovered: ${payload}`)),
  );
  await Promise.all(payloads.map((payload) => log.append(payload)));
  console.log(`Records committed: ${payloads.length}, syncs: ${log.syncs}`);
});
