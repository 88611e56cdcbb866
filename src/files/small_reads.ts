/** `readFile`, by way of the batch of its tick. */
import type { Core } from "../engine/core.ts";
import type { CachedPath } from "../os/cache_calls.ts";
import { resumeOpen } from "../os/posix/open.ts";
import { FIRST_READ, readSmallFiles, type SmallRead } from "../os/posix/small_reads.ts";
import type { Wait } from "../wait.ts";
import { type Call, gatherer, gathers, type Means } from "./gathering.ts";
import { FOR_READING, type Location } from "./location.ts";
import { readRest, readWhole } from "./read.ts";

const LARGEST_FILE = 256 * 1024;

type Read = Call<Uint8Array>;

async function readStream(
  { location, wait }: Read,
  { fd, memory, count }: SmallRead,
): Promise<Uint8Array> {
  const { path } = location;
  const taken = memory.bytes.slice(0, count);
  await using handle = await location.resume(
    wait,
    () => resumeOpen(fd, taken, path, FOR_READING, wait),
  );
  return await readRest(handle, new Uint8Array(0), path, wait);
}

function passOn({ location, wait, resolve }: Read): void {
  resolve(readWhole(location, wait));
}

function answer(calls: Read[], paths: CachedPath[], means: Means): number {
  const { cacheCalls, inlineLimit, take } = means;
  const files = paths.map((where): SmallRead => (
    { where, memory: take(FIRST_READ), fd: -1, count: 0, content: null }
  ));
  readSmallFiles(cacheCalls, files, Math.min(inlineLimit, LARGEST_FILE), take(1));
  let moved = 0;
  files.forEach((file, index) => {
    const call = calls[index];
    moved += file.content?.length ?? 0;
    if (file.content !== null) call.resolve(file.content);
    else if (file.fd >= 0) call.resolve(readStream(call, file));
    else passOn(call);
  });
  return moved;
}

const gather = /* @__PURE__ */ gatherer<Read>({ access: FOR_READING, passOn, answer });

/** Reads all of a file, of any size or kind. */
export function readLocation(location: Location, core: Core, wait: Wait): Promise<Uint8Array> {
  if (!gathers(core)) return readWhole(location, wait);
  return new Promise((resolve) => gather(core, { location, wait, resolve }));
}
