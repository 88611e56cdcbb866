import { lend, reclaim } from "../../engine/buffers.ts";
import { CANCELLED, type Channel } from "../../engine/channel.ts";
import type { Operation } from "../../engine/operation.ts";
import { applyOptions, type Place, transfer } from "../calls.ts";

/** The transfers that one stream has pending, which it can cancel without touching the handle's others. */
export class Transfers {
  readonly #channel: Channel;
  /** In call order. There are only a few. */
  readonly #pending: { operation: Operation; ended: Promise<unknown> }[] = [];

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  /**
   * Set `lent` if no user code has seen `buffer`, so nothing can detach it. The OS may then fill it
   * directly, with no copy.
   */
  start(
    type: "read" | "write",
    buffer: Uint8Array,
    place: Place,
    lent: boolean,
  ): Promise<number | null> {
    const channel = this.#channel;
    if (lent) lend(buffer, channel.scheduler.backend.hasFfi);
    const operation = transfer(channel, type, type, buffer, place);
    if (lent) reclaim(buffer);
    applyOptions(operation, undefined, channel.defaultTimeout);
    const result = new Promise<number | null>((resolve, reject) => {
      operation.resolve = resolve;
      operation.reject = reject;
    });
    const forget = (): unknown => this.#pending.splice(this.#pending.indexOf(entry), 1);
    const entry = { operation, ended: result.then(forget, forget) };
    this.#pending.push(entry);
    operation.countPinUsers(1);
    channel.admit(operation);
    return result;
  }

  async cancel(): Promise<void> {
    for (const { operation } of [...this.#pending].reverse()) {
      this.#channel.stop(operation, CANCELLED);
    }
    await Promise.all(this.#pending.map(({ ended }) => ended));
  }
}
