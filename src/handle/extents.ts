/** Lists the parts of a file that are not holes, a few at a time. */
import type { Extent } from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";
import type { Routine } from "../os/calls/routine.ts";
import { attempt } from "./calls.ts";
import { task } from "./tasks.ts";

function* extentsFrom({ descriptor }: Channel, offset: number): Routine<Extent[]> {
  const size = yield* descriptor.size();
  if (offset >= size) return [];
  const found = descriptor.extents ? yield* descriptor.extents(offset, size) : null;
  return found ?? [{ offset, length: size - offset }];
}

/** `channelOf` refers to the handle, which is therefore not garbage collected during the iteration. */
export async function* extentsOf(channelOf: () => Channel): AsyncIterableIterator<Extent> {
  for (let offset = 0;;) {
    const found = await attempt<Extent[]>(channelOf(), (channel) => {
      const run = (): Routine<Extent[]> => extentsFrom(channel, offset);
      const operation = task(channel, "metadata", "extents", { run });
      if (!channel.traits.isFile && !channel.closed) throw operation.error("ESPIPE");
      return operation;
    });
    const last = found.at(-1);
    if (last === undefined) return;
    offset = last.offset + last.length;
    yield* found;
  }
}
