import { checkBuffer } from "../../base/arguments.ts";
import { globals } from "../../base/globals.ts";
import type { Channel } from "../../engine/channel.ts";
import type { Cursor } from "../../engine/operation.ts";
import { Transfers } from "./stream_transfers.ts";

/** `onEnd` is called once, when the stream fails, is aborted, or is `closed` in good order. */
export function makeWritable(
  channel: Channel,
  cursor: Cursor,
  onEnd: (closed: boolean) => Promise<void>,
): WritableStream<Uint8Array> {
  const transfers = new Transfers(channel);
  let ending: Promise<void> | null = null;
  const end = (closed: boolean): Promise<void> => ending ??= onEnd(closed);

  return new (globals.WritableStream())<Uint8Array>({
    start(controller) {
      // The stream does not call `abort` while a write is pending, but this signal fires at once. It
      // cancels a write that waits for a peer. A write to a file is left to finish, as `Handle.close`
      // leaves it.
      if (!channel.traits.isFile) {
        controller.signal?.addEventListener("abort", () => transfers.cancel());
      }
    },
    async write(chunk) {
      try {
        checkBuffer(chunk, "chunk");
        await transfers.start("write", chunk, cursor, false);
      } catch (error) {
        await end(false).catch(() => {});
        throw error;
      }
    },
    close: () => end(true),
    abort: () => end(false),
  });
}
