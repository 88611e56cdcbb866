import { addressOf } from "../../runtime/ffi.ts";
import { readProcFile } from "../calls/fd_calls.ts";
import { libc } from "../abi/libc.ts";
import { LINUX } from "../abi/posix_abi.ts";

const HUGE_PAGE = 2 * 1024 * 1024;

/** Whether transparent huge pages are in `madvise` mode, in which only memory that asks gets them. */
let onRequest: boolean | undefined;

/**
 * Filling a large new array is mostly page faults, which huge pages make rare. The advice is
 * undone afterwards, as the runtime will use the addresses for other things.
 */
export function wantHugePages(bytes: Uint8Array, wanted: boolean): void {
  if (bytes.length < 2 * HUGE_PAGE) return;
  onRequest ??= readProcFile("/sys/kernel/mm/transparent_hugepage/enabled").includes("[madvise]");
  if (!onRequest) return;
  const address = addressOf(bytes);
  const start = Math.ceil(address / HUGE_PAGE) * HUGE_PAGE;
  const end = Math.floor((address + bytes.length) / HUGE_PAGE) * HUGE_PAGE;
  libc.madvise(start, end - start, wanted ? LINUX.MADV_HUGEPAGE : LINUX.MADV_NOHUGEPAGE);
}
