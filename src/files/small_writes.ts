/** `writeFile`, by way of the batch of its tick. */
import type { Core } from "../engine/core.ts";
import { IoError } from "../errors.ts";
import { libc } from "../ffi/libc.ts";
import type { CachedPath } from "../os/cache_calls.ts";
import { PATH_MAX } from "../os/posix/open.ts";
import { type SmallWrite, writeSmallFiles } from "../os/posix/small_writes.ts";
import type { Wait } from "../wait.ts";
import { type Call, gatherer, gathers, type Kind, type Means } from "./gathering.ts";
import type { Location } from "./location.ts";
import { checkWrite, type WholeWrite, type WriteMode, writeWhole } from "./write.ts";

const LARGEST_FILE = 64 * 1024;

interface Write extends Call<void> {
  readonly what: WholeWrite;
}

function passOn({ location, what, wait, resolve }: Write): void {
  resolve(writeWhole(location, what, wait));
}

/** What an append has written stays, so only the rest is tried again. */
async function appendRest({ location, what, wait }: Write, count: number): Promise<void> {
  const rest = { ...what, bytes: what.bytes.subarray(count), length: what.length - count };
  try {
    await writeWhole(location, rest, wait);
  } catch (error) {
    if (error instanceof IoError) error.bytesTransferred += count;
    throw error;
  }
}

function finish(call: Write, { count, fd }: SmallWrite): void {
  const { location, what, wait, resolve } = call;
  if (count === what.length) resolve();
  else if (count > 0 && what.flags.append) resolve(appendRest(call, count));
  else if (fd >= 0) resolve(writeWhole(location, what, wait).finally(() => libc.close(fd)));
  else passOn(call);
}

/** The calls of a batch all append, or none does. */
function answer(calls: Write[], paths: CachedPath[], { cacheCalls, take }: Means): number {
  const files = calls.map(({ what: { bytes } }, index): SmallWrite => (
    { where: paths[index], memory: take(PATH_MAX), fd: -1, bytes, count: 0 }
  ));
  // Data that has changed its length since the call is left to the ordinary way.
  const intact = files.filter(({ bytes }, index) => bytes.length === calls[index].what.length);
  writeSmallFiles(cacheCalls, intact, calls[0].what.flags.append, take(1));
  files.forEach((file, index) => finish(calls[index], file));
  return files.reduce((sum, { count }) => sum + count, 0);
}

const WRITES: Kind<Write> = { access: { read: false, write: true }, passOn, answer };
const gatherRewrite = /* @__PURE__ */ gatherer(WRITES);
const gatherAppend = /* @__PURE__ */ gatherer(WRITES);

/** Writes all of a file, of any size or kind. It throws if an argument is bad. */
export function writeLocation(
  location: Location,
  core: Core,
  data: Uint8Array | string,
  options: WriteMode,
  wait: Wait,
): Promise<void> {
  const what = checkWrite(data, options);
  const { length, atomic, flags } = what;
  // A write of no bytes would not mark the file as changed.
  const small = length > 0 && length <= Math.min(core.scheduler.inlineLimit, LARGEST_FILE);
  if (!small || atomic || !gathers(core)) return writeWhole(location, what, wait);
  const gather = flags.append ? gatherAppend : gatherRewrite;
  return new Promise((resolve) => gather(core, { location, wait, what, resolve }));
}
