// Tells an answer from the caches from one that a thread gave. Child scripts import this.
import process from "node:process";

/** The event loop cannot turn while ticks follow one another, and so no thread can answer. */
export async function settlesInThisTurn(promise) {
  let settled = false;
  promise.then(() => settled = true, () => settled = true);
  for (let i = 0; i < 12; i++) await new Promise((resolve) => process.nextTick(resolve));
  return settled;
}

/**
 * Whether the caches answer this call. On a busy machine any one try can use up the time budget, and
 * on Deno a thread can finish before the call that started it has returned.
 */
export async function isAnsweredAtOnce(call) {
  for (let tries = 0, inARow = 0; tries < 40; tries++) {
    await new Promise((resolve) => setTimeout(resolve, 1));
    const pending = call();
    inARow = await settlesInThisTurn(pending) ? inARow + 1 : 0;
    await pending.catch(() => {});
    if (inARow === 4) return true;
  }
  return false;
}
