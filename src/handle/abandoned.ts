/** Closes the channel of a handle that was garbage collected while it was open. */
import type { Channel } from "../engine/channel.ts";
import { timers } from "../runtime/timers.ts";

/** A loop of blocking calls never returns to the event loop, so this many are registered without it. */
const MOST_WAITING = 1024;

/**
 * A pending operation refers to the channel and not to the handle, so the handle can be collected first.
 * `close(true)` cancels nothing: it waits for such operations, and then releases the descriptor.
 */
const registry = /* @__PURE__ */ new FinalizationRegistry<Channel>((channel) =>
  channel.close(true).catch(() => {})
);

const waiting: { handle: object; channel: Channel }[] = [];
let turnQueued = false;

function registerWaiting(): void {
  for (const { handle, channel } of waiting) {
    if (!channel.closed) registry.register(handle, channel);
  }
  waiting.length = 0;
}

function onTurn(): void {
  turnQueued = false;
  registerWaiting();
}

/**
 * Closes the channel once the handle has been collected. Registering with a `FinalizationRegistry` costs
 * as much as the open did, so it is put off to the next turn of the event loop, by when many are closed.
 */
export function closeIfAbandoned(handle: object, channel: Channel): void {
  if (waiting.push({ handle, channel }) === MOST_WAITING) registerWaiting();
  if (!turnQueued) timers.nextTurn(onTurn);
  turnQueued = true;
}
