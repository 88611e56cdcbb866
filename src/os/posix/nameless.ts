/** Linux's files with no name (`O_TMPFILE`), which a crash cannot leave behind. */
import { checkOpenMode } from "../../base/arguments.ts";
import { errnoOf } from "../../base/error_codes.ts";
import { orThrow } from "../../base/errors.ts";
import { libc } from "../abi/libc.ts";
import { ABI, LINUX, TMPFILE_BIT } from "../abi/posix_abi.ts";
import { openatCall } from "../calls/fd_calls.ts";
import { callSync, type CallWithData, cString } from "../calls/native_call.ts";
import { call, type Routine } from "../calls/routine.ts";
import type { Descriptor } from "../descriptor.ts";
import { surviveFileSizeLimit } from "./file_size_limit.ts";
import { adoptOpened } from "./openat.ts";

/** It goes through /proc, because `linkat` on the descriptor itself needs a privilege. */
function linkCall(fd: number, directory: number, name: string): CallWithData {
  const from = cString(`/proc/self/fd/${fd}`);
  const args = [ABI.AT_FDCWD, from, directory, cString(name), LINUX.AT_SYMLINK_FOLLOW];
  return { name: "linkat", args };
}

/** Gives null if such a file cannot be made here, or could not be given a name later. */
export function* createNameless(
  directory: number,
  mode: number,
  path: string,
): Routine<Descriptor | null> {
  surviveFileSizeLimit();
  const bits = TMPFILE_BIT | ABI.O_DIRECTORY | ABI.O_WRONLY;
  const fd = yield* call(openatCall(directory, ".", bits, mode));
  if (fd < 0) return null;
  // `giveName` will need /proc and `linkat`, so try them now. Linking to "." never succeeds, but it
  // fails with EEXIST only if the call is allowed and the path under /proc was found.
  if (callSync(linkCall(fd, directory, ".")) === -errnoOf("EEXIST")) {
    return adoptOpened(fd, path, checkOpenMode({ write: true }));
  }
  libc.close(fd);
  return null;
}

export function* giveName(
  file: Descriptor,
  directory: number,
  name: string,
  path: string,
): Routine<void> {
  orThrow(yield* call(linkCall(file.traits.native as number, directory, name)), "link", path);
}
