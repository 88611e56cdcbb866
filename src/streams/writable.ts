import { checkBuffer } from "../arguments.ts";
import type { Channel } from "../engine/channel.ts";
import type { Cursor } from "../engine/cursor.ts";
import { Transfers } from "./transfers.ts";

/** How many writes, and how many bytes, may be pending before the producer has to wait. */
const PENDING_WRITES = 64;
const PENDING_BYTES = 1024 * 1024;

/** `onEnd` is called once, when the stream is closed, fails or is aborted. */
export function makeWritable(
  channel: Channel,
  cursor: Cursor,
  onEnd: () => Promise<void>,
): WritableStream<Uint8Array> {
  const transfers = new Transfers(channel);
  let pendingBytes = 0;
  let ending: Promise<void> | null = null;
  const end = (): Promise<void> => ending ??= transfers.settled().then(onEnd);
  const requireNoFailure = (): void => {
    if (transfers.failure) throw transfers.failure.error;
  };
  const endWith = async (error: unknown): Promise<never> => {
    await end().catch(() => {});
    throw error;
  };

  // As in `close` of a handle, a file keeps what it has accepted, and only a wait for a peer ends.
  const interrupt = (): Promise<void> =>
    channel.traits.isFile ? transfers.settled() : transfers.cancel();

  return new WritableStream<Uint8Array>({
    start(controller) {
      // `abort` is not called while a write waits for room, but this signal fires at once.
      controller.signal?.addEventListener("abort", interrupt);
    },
    async write(chunk, controller) {
      try {
        requireNoFailure();
        const length = checkBuffer(chunk, "chunk");
        // The producer may reuse a chunk once this returns, so one that is not waited for is copied.
        const copied = length <= PENDING_BYTES && length > 0;
        pendingBytes += length;
        transfers.start("write", copied ? new Uint8Array(chunk) : chunk, cursor, copied).then(
          () => pendingBytes -= length,
          () => end().catch(() => {}).then(() => controller.error(transfers.failure!.error)),
        );
        while (
          transfers.size > 0 && (pendingBytes > PENDING_BYTES || transfers.size > PENDING_WRITES)
        ) {
          await transfers.oldest();
        }
        requireNoFailure();
      } catch (error) {
        await endWith(error);
      }
    },
    async close() {
      await transfers.settled();
      await (transfers.failure ? endWith(transfers.failure.error) : end());
    },
    abort: () => interrupt().then(end),
  });
}
