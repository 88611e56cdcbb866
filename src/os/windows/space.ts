/** A file's space on the disk: reserving it, freeing it and finding its holes. */
import { IoError, orThrow } from "../../base/errors.ts";
import { get64, set64, struct } from "../../base/struct.ts";
import type { Extent } from "../../base/types.ts";
import {
  FILE_ALLOCATED_RANGE_BUFFER as RANGE,
  FILE_STANDARD_INFO as STANDARD,
  FILE_ZERO_DATA_INFORMATION as ZERO_DATA,
  WIN,
} from "../abi/windows_abi.ts";
import { call, type Routine } from "../calls/routine.ts";
import type { Traits } from "../descriptor.ts";
import { nativePages } from "../pages.ts";
import { type Move, writeZeros } from "../zeros.ts";
import { deviceControl } from "./device_control.ts";
import { complete } from "./overlapped.ts";
import { boolCall, isUnsupported } from "./win32_calls.ts";

/** What these calls need of a descriptor. */
interface OpenFile {
  readonly handle: bigint;
  readonly traits: Traits;
  readonly nature: { readonly overlapped: boolean };
  borrowPointer(change: 1 | -1): void;
}

const EXTENTS_AT_ONCE = 256;
const NOTHING = /* @__PURE__ */ new Uint8Array(0);

/** Reserves space up to `end`, and leaves the size alone. NTFS keeps it only while the file is open. */
export function* reserve({ handle, traits: { path } }: OpenFile, end: bigint): Routine<void> {
  const { bytes, view } = struct(STANDARD.sizeof);
  const ask = boolCall(
    "GetFileInformationByHandleEx",
    handle,
    WIN.FileStandardInfo,
    bytes,
    bytes.length,
  );
  orThrow(yield* call(ask), "allocate", path);
  // A smaller allocation would cut the file short.
  if (end <= get64(view, STANDARD.AllocationSize) || end <= get64(view, STANDARD.EndOfFile)) return;
  const size = new Uint8Array(BigInt64Array.of(end).buffer);
  const result = yield* call(
    boolCall("SetFileInformationByHandle", handle, WIN.FileAllocationInfo, size, size.length),
  );
  if (!isUnsupported(result)) return void orThrow(result, "allocate", path);
  const reason = "space cannot be reserved beyond the end on this file system: leave out keepSize";
  throw new IoError("ENOTSUP", { syscall: "allocate", path, reason });
}

/** The range is inside the file, so a transfer that succeeds moves all of its bytes. */
function mover(file: OpenFile): Move {
  return function* (write, bytes, position): Routine<number> {
    const memory = nativePages.allocate(bytes.length);
    if (!file.nature.overlapped) file.borrowPointer(1);
    try {
      const args = [file.handle, memory.address, bytes.length, 0];
      const name = write ? "WriteFile" : "ReadFile";
      if (write) memory.bytes.set(bytes);
      const result = yield* complete(position, (overlapped) => boolCall(name, ...args, overlapped));
      orThrow(result, "deallocate", file.traits.path);
      if (!write) bytes.set(memory.bytes.subarray(0, bytes.length));
      return bytes.length;
    } finally {
      if (!file.nature.overlapped) file.borrowPointer(-1);
      nativePages.free(memory);
    }
  };
}

/** Only a file that is marked sparse gives the space back. FAT knows neither request. */
export function* deallocate(file: OpenFile, start: number, end: number): Routine<void> {
  if (start >= end) return;
  yield* deviceControl(file.handle, WIN.FSCTL_SET_SPARSE, NOTHING, NOTHING);
  const { bytes, view } = struct(ZERO_DATA.sizeof);
  set64(view, ZERO_DATA.FileOffset, start);
  set64(view, ZERO_DATA.BeyondFinalZero, end);
  const result = yield* deviceControl(file.handle, WIN.FSCTL_SET_ZERO_DATA, bytes, NOTHING);
  if (!isUnsupported(result)) return void orThrow(result, "deallocate", file.traits.path);
  // Unlike with O_APPEND, a handle that was opened to append can still write at any offset here.
  yield* writeZeros({ ...file.traits, append: false }, mover(file), start, end);
}

/** The request needs a readable handle. NTFS may round a range outwards. */
export function* nextExtents(
  handle: bigint,
  offset: number,
  size: number,
): Routine<Extent[] | null> {
  const [asked, { bytes, view }] = [struct(RANGE.sizeof), struct(EXTENTS_AT_ONCE * RANGE.sizeof)];
  set64(asked.view, RANGE.FileOffset, offset);
  set64(asked.view, RANGE.Length, size - offset);
  const count = yield* deviceControl(handle, WIN.FSCTL_QUERY_ALLOCATED_RANGES, asked.bytes, bytes);
  if (count < 0) return null;
  const found: Extent[] = [];
  for (let at = 0; at < count; at += RANGE.sizeof) {
    const first = get64(view, at + RANGE.FileOffset);
    const start = Math.max(first, offset);
    const end = Math.min(first + get64(view, at + RANGE.Length), size);
    if (start < end) found.push({ offset: start, length: end - start });
  }
  return found;
}
