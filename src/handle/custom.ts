/** An operation that the caller starts, and the library waits for, times out and cancels. */
import { checkBuffer, wrongType } from "../base/arguments.ts";
import { inThisContext } from "../base/globals.ts";
import type { CustomCall } from "../base/types.ts";
import { detach, pinOf } from "../engine/buffers.ts";
import type { Channel } from "../engine/channel.ts";
import { type Hooks, Operation } from "../engine/operation.ts";
import { EMPTY_MESSAGE, END_OF_FILE } from "../os/descriptor.ts";
import { viewOf } from "../runtime/ffi.ts";

class Custom implements Hooks {
  readonly #operation: Operation;
  readonly #channel: Channel;
  readonly #start: CustomCall;
  /** A view of native memory, which `start` is given in place of the caller's own buffer. */
  #copy: Uint8Array | null = null;
  /** Set if `start` returned a count or threw, so that there is no completion to wait for. */
  #outcome: { count: number } | { thrown: unknown } | null = null;

  constructor(operation: Operation, channel: Channel, start: CustomCall) {
    this.#operation = operation;
    this.#channel = channel;
    this.#start = start;
  }

  invoke(control: Uint8Array | null): boolean {
    const operation = this.#operation;
    const { backend, blocks } = this.#channel.scheduler;
    try {
      if (operation.buffer!.length < operation.length) throw operation.error("EFAULT");
      if (backend.hasFfi) {
        operation.size = operation.length;
        operation.stage(blocks, true);
        if (operation.staged && operation.length > 0) {
          this.#copy = new Uint8Array(viewOf(operation.address, operation.length));
        }
      }
      const result = this.#start({
        backend: backend.name,
        native: operation.descriptor.traits.native,
        buffer: this.#copy ?? operation.buffer!,
        control,
        address: BigInt(operation.address),
      });
      if (result === "pending" && control !== null) return true;
      if (result === "pending") {
        const remedy = backend.hasFfi
          ? "use io_uring or iocp"
          : "run with --allow-ffi, on io_uring or iocp";
        throw operation.error("ENOTSUP", {
          reason: `${backend.name} has no control block to wait for: ${remedy}`,
        });
      }
      if (!Number.isSafeInteger(result) || result < 0) {
        throw wrongType("the result of a custom call", 'a byte count or "pending"', result);
      }
      this.#outcome = { count: result };
    } catch (thrown) {
      this.#outcome = { thrown };
    }
    return false;
  }

  complete(result: number): void {
    const operation = this.#operation;
    // The memory is about to be reused, and the caller may have kept its view.
    if (this.#copy) detach(this.#copy.buffer);
    if (this.#outcome && "thrown" in this.#outcome) throw this.#outcome.thrown;
    if (this.#outcome) result = this.#outcome.count;
    else if (result === EMPTY_MESSAGE) result = 0;
    if (result < 0 && result !== END_OF_FILE) throw operation.osError(result);
    // The whole buffer is copied back, because the result of an ioctl need not count the bytes it wrote.
    if (!operation.copyOut(operation.length)) throw operation.error("EFAULT");
    operation.value = result === END_OF_FILE ? null : result;
  }
}

export function custom(channel: Channel, start: CustomCall, buffer: Uint8Array): Operation {
  if (typeof start !== "function") throw wrongType("start", "a function", start);
  const operation = new Operation("custom", "custom", channel.descriptor);
  operation.length = checkBuffer(buffer);
  operation.buffer = buffer;
  operation.pin = pinOf(buffer);
  operation.hooks = new Custom(operation, channel, inThisContext(start));
  return operation;
}
