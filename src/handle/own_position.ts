/** Transfers at a descriptor's own position, which every process that holds the descriptor shares. */
import type { IoOptions, Offset } from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";
import { OWN_POSITION } from "../os/descriptor.ts";
import { immediately, type Routine } from "../os/calls/routine.ts";
import { attempt, transferAsync } from "./calls.ts";
import { task } from "./tasks.ts";

/**
 * A pwrite(2) that keeps its call order with the reads and writes at the cursor. It is for a file with
 * `O_APPEND`, which `writeAt` refuses. Linux then appends, and leaves the descriptor's position alone.
 */
export type AppendAt = (bytes: Uint8Array, offset: Offset, options?: IoOptions) => Promise<number>;

/**
 * Gives `read` and `write` of a newly opened file one cursor, so that they keep their call order, and
 * has them use read(2) and write(2), with no offset. The file must have a POSIX descriptor.
 */
export function followOwnPosition(channel: Channel): AppendAt {
  const cursor = channel.readCursor = channel.writeCursor;
  cursor.position = OWN_POSITION;
  const aim = (position: Offset): Promise<void> => {
    const run = (): Routine<Offset> => immediately(() => cursor.position = position);
    return attempt(
      channel,
      () => Object.assign(task(channel, "metadata", "seek", { run }), { cursor }),
    );
  };
  return async (bytes, offset, options) => {
    const [, count] = await Promise.all([
      aim(offset),
      transferAsync<number>(channel, "write", "write", bytes, cursor, options),
      aim(OWN_POSITION),
    ]);
    return count;
  };
}
