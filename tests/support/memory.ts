// Garbage collection on demand. Child scripts import this too.
import { assertBytes } from "./data.ts";

/** A full collection. Deno needs --v8-flags=--expose-gc, which the runner and children pass. */
export function collectNow(): void {
  const scope = globalThis as unknown as { Bun?: { gc(sync: boolean): void }; gc(): void };
  if (scope.Bun) scope.Bun.gc(true);
  else scope.gc();
}

/** Collects several times, with turns of the event loop between for finalizers to run. */
export async function collectGarbage(): Promise<void> {
  for (let round = 0; round < 3; round++) {
    collectNow();
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
}

/** Takes over freed blocks of `size` bytes. The function returned throws if one was written to. */
export async function guardFreedMemory(size: number): Promise<() => void> {
  await collectGarbage();
  const intact = new Uint8Array(size).fill(0xa5);
  const guards = Array.from({ length: 64 }, () => intact.slice());
  return () => guards.forEach((guard) => assertBytes(guard, intact));
}
