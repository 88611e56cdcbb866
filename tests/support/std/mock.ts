// Stands in for @std/testing/mock where JSR cannot be reached. Signatures must match the real
// package.
import { assertEquals } from "./assert.ts";

type Spy<Args extends unknown[], Return> = ((...args: Args) => Return) & {
  calls: { args: Args; returned: Return }[];
};

export function spy<Args extends unknown[], Return>(
  func: (...args: Args) => Return,
): Spy<Args, Return> {
  const calls: { args: Args; returned: Return }[] = [];
  return Object.assign((...args: Args) => {
    const returned = func(...args);
    calls.push({ args, returned });
    return returned;
  }, { calls });
}

export function assertSpyCalls(spy: { calls: unknown[] }, expectedCalls: number): void {
  assertEquals(spy.calls.length, expectedCalls, "number of calls");
}
