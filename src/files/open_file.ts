/** A file that a whole-file call has open. Its transfers go through the engine, as those of a Handle do. */
import type { Offset } from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";
import type { Core } from "../engine/core.ts";
import { Operation } from "../engine/operation.ts";
import { cursorFor, finish, start, transferAsync, transferSync } from "../handle/calls.ts";
import type { Descriptor } from "../os/descriptor.ts";
import { either, recover, type Routine } from "../os/calls/routine.ts";
import type { Wait } from "../runtime/wait.ts";

export class OpenFile {
  readonly descriptor: Descriptor;
  readonly core: Core;
  readonly #wait: Wait;
  /**
   * The engine's queue for this file. It is made at the first read, write or sync, so a copy that the
   * kernel does alone needs none.
   */
  #channel: Channel | null = null;

  constructor(descriptor: Descriptor, core: Core, wait: Wait) {
    this.descriptor = descriptor;
    this.core = core;
    this.#wait = wait;
    if (!descriptor.traits.isFile) wait.onStream?.(descriptor.traits.path!);
  }

  /** Gives the count, or null at the end. A stream has no offsets, and gives its next bytes. */
  read(buffer: Uint8Array, offset: Offset): Routine<number | null> {
    return this.#transfer("read", buffer, this.descriptor.traits.isFile ? offset : null);
  }

  /** With no offset, it goes on from the last write. */
  write(bytes: Uint8Array, offset: Offset | null = null): Routine<number> {
    return this.#transfer("write", bytes, offset);
  }

  sync(): Routine<void> {
    const [channel, sync] = [this.#attached(), new Operation("sync", "sync", this.descriptor)];
    return either(() => start(channel, sync), () => finish(channel, sync));
  }

  /** Closes it after `use`. If both fail, the error of `use` is the one that is thrown. */
  *closeAfter<Value>(use: Routine<Value>): Routine<Value> {
    let value: Value;
    try {
      value = yield* use;
    } catch (error) {
      yield* recover(this.#close(), () => {});
      throw error;
    }
    yield* this.#close();
    return value;
  }

  #close(): Routine<void> {
    const channel = this.#channel;
    return channel
      ? either(() => channel.close(), () => channel.dispose())
      : this.descriptor.close();
  }

  #attached(): Channel {
    // A closing engine lets calls on regular files finish. A FIFO or a device may wait for ever, so a
    // transfer on one fails with EBADF.
    if (!this.descriptor.traits.isFile) this.core.requireOpen("open", this.descriptor.traits.path);
    return this.#channel ??= this.core.attach(this.descriptor, true);
  }

  *#transfer<Count>(
    type: "read" | "write",
    buffer: Uint8Array,
    offset: Offset | null,
  ): Routine<Count> {
    const [channel, options] = [this.#attached(), this.#wait.remaining];
    const place = offset ?? cursorFor(channel, type);
    return yield* either<Count>(
      () => transferAsync(channel, type, type, buffer, place, options),
      () => transferSync(channel, type, type, buffer, place, options),
    );
  }
}
