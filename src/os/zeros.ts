/** What stands in for a hole where none can be made. */
import { IoError } from "../base/errors.ts";
import type { Routine } from "./calls/routine.ts";
import type { Traits } from "./descriptor.ts";

const CHUNK = 256 * 1024;

/** Reads or writes once, and gives the count. It throws if it fails. */
export type Move = (write: boolean, bytes: Uint8Array, position: number) => Routine<number>;

/** Writes zeros from `start` up to `end`. What reads as zeros is left alone, as it may be a hole already. */
export function* writeZeros(traits: Traits, move: Move, start: number, end: number): Routine<void> {
  if (start >= end) return;
  const details = { syscall: "deallocate", path: traits.path };
  if (traits.append || traits.alignment > 1) {
    const reason = "zeros must be written in place of a hole: open without append and direct";
    throw new IoError("ENOTSUP", { ...details, reason });
  }
  const buffer = new Uint8Array(Math.min(CHUNK, end - start));
  while (start < end) {
    let bytes = buffer.subarray(0, end - start);
    if (traits.readable) {
      bytes = bytes.subarray(0, yield* move(false, bytes, start));
      if (bytes.length === 0) return;
      if (bytes.every((byte) => byte === 0)) {
        start += bytes.length;
        continue;
      }
    }
    const count = yield* move(true, bytes.fill(0), start);
    if (count === 0) throw new IoError("EIO", details);
    start += count;
  }
}
