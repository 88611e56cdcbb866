// Stands in for @std/testing/mock where JSR cannot be reached. Signatures must match the real
// package.
import { assertEquals } from "./assert.ts";

type Spy<Self, Args extends unknown[], Return> = ((this: Self, ...args: Args) => Return) & {
  calls: { args: Args; returned: Return }[];
};

export function spy<Self, Args extends unknown[], Return>(
  func: (this: Self, ...args: Args) => Return,
): Spy<Self, Args, Return> {
  const calls: { args: Args; returned: Return }[] = [];
  return Object.assign(function (this: Self, ...args: Args) {
    const returned = func.apply(this, args);
    calls.push({ args, returned });
    return returned;
  }, { calls });
}

export function assertSpyCalls(spy: { calls: unknown[] }, expectedCalls: number): void {
  assertEquals(spy.calls.length, expectedCalls, "number of calls");
}
