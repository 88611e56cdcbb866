/** Calls on many names of one directory, in one trip. */
import { type IoError, osError } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import type { FileInfo } from "../../base/types.ts";
import { ABI, SYS } from "../abi/posix_abi.ts";
import { type Chain, type Link, NOT_RUN, type Output } from "../calls/chain.ts";
import { openatCall } from "../calls/fd_calls.ts";
import { batch, type Routine } from "../calls/routine.ts";
import { scratchStat, Stat, statAtCall, timespecsOf } from "../calls/stat.ts";
import type { CallContext, PlainFile } from "../directory.ts";
import { mayCall } from "../linux/seccomp.ts";
import { surviveFileSizeLimit } from "./file_size_limit.ts";
import { READING_BITS } from "./openat.ts";

const errorOf = (result: number, name: string, { syscall, path }: CallContext): IoError =>
  osError(result, syscall, path.endsWith("/") ? path + name : `${path}/${name}`);

export function* lstatAll(
  directory: number,
  names: string[],
  context: CallContext,
): Routine<(FileInfo | IoError)[]> {
  const found: FileInfo[] = [];
  const into: Output = {
    size: Stat.SIZE,
    take: (memory, start) => found.push(new Stat(memory, start).toFileInfo(context.nanoseconds)),
  };
  const results = yield* batch(names.map((name) => [statAtCall(directory, name, into)]));
  let next = 0;
  return results.map((result, index) =>
    result < 0 ? errorOf(result, names[index], context) : found[next++]
  );
}

export function* unlinkAll(
  directory: number,
  names: string[],
  context: CallContext,
): Routine<(IoError | null)[]> {
  const results = yield* batch(
    names.map((name) => [{ name: "unlinkat", args: [directory, name, 0] }]),
  );
  return results.map((result, index) => result < 0 ? errorOf(result, names[index], context) : null);
}

/** The links of a copy's chain that open its two files. */
const [SOURCE, TARGET] = [{ link: 0 }, { link: 2 }];
const CREATING = ABI.O_WRONLY | ABI.O_CREAT | ABI.O_EXCL;

/**
 * The calls that copy one file. The chain stops if the source's type, mode or size is no longer what
 * `lstat` found, and whenever the kernel cannot do the copy.
 */
function copyChain(
  from: number,
  to: number,
  { name, info, times }: PlainFile,
  oneDevice: boolean,
): Chain {
  const { mode, size } = info;
  // copy_file_range can clone, but only within one file system.
  const copy: Link = oneDevice
    ? {
      name: "copy_file_range",
      number: SYS.copy_file_range,
      args: [SOURCE, 0, TARGET, 0, size + 1, 0],
    }
    : { name: "sendfile", args: [TARGET, SOURCE, 0, size + 1] };
  return [
    openatCall(from, name, READING_BITS | ABI.O_NOFOLLOW),
    {
      ...scratchStat.call(SOURCE),
      expect: { offset: Stat.MODE_OFFSET, mask: 0xffff, value: mode },
    },
    openatCall(to, name, CREATING, mode & 0o777),
    { name: "fchmod", args: [TARGET, mode & 0o777], optional: true },
    { ...copy, expect: { value: size }, optional: true },
    // A file under /proc, or on FUSE, can hold more than its size says.
    { name: "read", args: [SOURCE, new Uint8Array(1), 1], expect: { value: 0 }, optional: true },
    ...times ? [{ name: "futimens", args: [TARGET, timespecsOf(times)], optional: true }] : [],
    { name: "close", args: [SOURCE], cleanup: true },
    { name: "close", args: [TARGET], cleanup: true },
  ];
}

/** Gives true for each file that it has copied. Of the others, nothing is left open or in `to`. */
export function* copyAll(
  from: number,
  files: PlainFile[],
  to: number,
  context: CallContext,
): Routine<boolean[]> {
  if (os !== "linux" || !mayCall(SYS.copy_file_range, SYS.sendfile)) return [];
  surviveFileSizeLimit();
  const device = scratchStat.loadCached(to) === 0 ? scratchStat.device : -1;
  const oneDevice = scratchStat.loadCached(from) === 0 && scratchStat.device === device;
  const chains = files.map((file) => copyChain(from, to, file, oneDevice));
  const results = yield* batch(chains);
  const undo: Chain[] = [];
  let failure: IoError | undefined;
  const copied = chains.map(({ length }, index) => {
    const own = results.splice(0, length);
    if (own.every((result) => result >= 0)) return true;
    const [source, target, closed] = [own[SOURCE.link], own[TARGET.link], own.at(-1)!];
    // NFS reports a lost write once, at the close.
    if (closed < 0 && closed !== NOT_RUN) failure ??= errorOf(closed, files[index].name, context);
    for (const fd of own.at(-2) === NOT_RUN ? [source, target] : []) {
      if (fd >= 0) undo.push([{ name: "close", args: [fd] }]);
    }
    if (target >= 0) undo.push([{ name: "unlinkat", args: [to, files[index].name, 0] }]);
    return false;
  });
  yield* batch(undo);
  if (failure) throw failure;
  return copied;
}
