// Each workload is one short episode that checks every byte, and gives the number that it checked.
import assert from "node:assert/strict";
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import * as io from "../../mod.ts";
import { assertBytes, KiB, pattern, split } from "../support/data.ts";
import { sleep } from "../support/io.ts";
import type { Random } from "../support/random.ts";

export interface Context {
  engine: io.Engine;
  random: Random;
  /** A file that holds `SOURCE`, and a path that is this workload's own. */
  source: string;
  scratch: string;
}

export const SOURCE = pattern(1024 * KiB);

function interruption(random: Random): io.IoOptions {
  if (random.chance(0.4)) return { timeout: random.pick([0, 0.2, 1]) };
  return random.chance(0.4) ? { signal: AbortSignal.timeout(random.between(0, 1)) } : {};
}

/** Gives the bytes that an interrupted call moved, and throws any other failure. */
function interrupted(error: io.IoError): number {
  if (error.code !== "ETIMEDOUT" && error.code !== "ECANCELED") throw error;
  return error.bytesTransferred;
}

export async function reads({ engine, random, source }: Context): Promise<number> {
  await using file = await io.open(source, { engine, direct: random.chance(0.3) });
  const unit = file.alignment;
  const counts = await Promise.all(Array.from({ length: 64 }, async () => {
    const length = unit * random.between(1, 16 * KiB / unit);
    const offset = unit * random.between(0, (SOURCE.length - length) / unit);
    const pinned = random.chance(0.5);
    const buffer = pinned ? engine.allocBuffer(length) : new Uint8Array(length);
    const count = await file.readAt(buffer, offset, interruption(random))
      .catch((error) => (interrupted(error), 0));
    if (count !== 0) {
      assertBytes(buffer.subarray(0, count!), SOURCE.subarray(offset, offset + length));
    }
    if (pinned) engine.releaseBuffer(buffer);
    return count!;
  }));
  return counts.reduce((sum, count) => sum + count);
}

async function writes({ engine, random, scratch }: Context): Promise<number> {
  const data = SOURCE.subarray(random.between(0, 999), random.between(1000, 200 * KiB));
  await using file = await io.open(scratch, { engine, write: true, create: true, truncate: true });
  const parts = split(data, random.between(200, 3000), random.between(1, 40 * KiB));
  await Promise.all([...parts.map((part) => file.write(part)), random.chance(0.1) && file.sync()]);
  assertBytes(await io.readFile(scratch, { engine }), data);
  return data.length;
}

async function pipes({ engine, random }: Context): Promise<number> {
  const data = SOURCE.subarray(random.between(0, 999), 300 * KiB);
  const ends = io.pipe({ engine });
  await using reader = ends.reader;
  const send = async () => {
    await using writer = ends.writer;
    for (let at = 0; at < data.length;) {
      const part = data.subarray(at, at + random.between(1, 100 * KiB));
      at += await writer.write(part, interruption(random)).catch(interrupted);
      if (random.chance(0.3)) await sleep(1);
    }
  };
  const receive = async () => {
    for (let at = 0;;) {
      const buffer = new Uint8Array(random.between(1, 20 * KiB));
      const count = await reader.read(buffer, interruption(random)).catch(interrupted);
      if (count === null) return assert.equal(at, data.length);
      assertBytes(buffer.subarray(0, count), data.subarray(at, at += count));
    }
  };
  await Promise.all([send(), receive()]);
  return data.length;
}

async function queues({ engine, random, source }: Context): Promise<number> {
  await using handle = await io.open(source, { engine });
  await using queue = new io.Queue({ engine });
  const buffers = Array.from({ length: 32 }, () => new Uint8Array(4 * KiB));
  buffers.forEach((buffer, id) => queue.add({ id, handle, op: "read", buffer, offset: id * 999 }));
  queue.submit();
  queue.cancel(random.between(0, 31));
  let checked = 0;
  for (const { id, result, error } of await queue[random.pick(["wait", "waitSync"] as const)](32)) {
    if (error) interrupted(error);
    else {assertBytes(
        buffers[id].subarray(0, result),
        SOURCE.subarray(id * 999, id * 999 + 4 * KiB),
      );}
    checked += Math.max(result, 0);
  }
  return checked;
}

async function wholeFiles({ engine, random, source, scratch }: Context): Promise<number> {
  await io.copyFile(source, scratch, { engine, atomic: random.chance(0.2) });
  let at = 0;
  for await (const chunk of (await io.open(scratch, { engine })).readable) {
    assertBytes(chunk, SOURCE.subarray(at, at += chunk.length));
  }
  assert.equal(at, SOURCE.length);
  return at;
}

/** Closes under pending calls, and leaves a handle and an engine to the garbage collector. */
async function closes({ engine, random, source }: Context): Promise<number> {
  const { reader, writer } = io.pipe({ engine });
  const pending = reader.read(new Uint8Array(8)).then(() => "a result", (error) => error.code);
  await sleep(random.between(0, 20));
  await reader.close();
  assert.equal(await pending, "ECANCELED");
  await writer.close();
  const owner = random.chance(0.2) ? new io.Engine({ backend: engine.backend }) : engine;
  const buffer = new Uint8Array(KiB);
  await (await io.open(source, { engine: owner })).read(buffer);
  assertBytes(buffer, SOURCE.subarray(0, KiB));
  return KiB;
}

async function workers({ engine, random, source }: Context): Promise<number> {
  const workerData = { backend: engine.backend, source, seed: random.between(0, 1e6) };
  const worker = new Worker(new URL("./worker.ts", import.meta.url), { workerData });
  const [checked] = await once(worker, "message");
  await worker.terminate();
  await sleep(500);
  return checked;
}

export const WORKLOADS = { reads, writes, pipes, queues, wholeFiles, closes, workers };
