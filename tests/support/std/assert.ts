// Stands in for @std/assert where JSR cannot be reached. Signatures must match the real package.
import nodeAssert from "node:assert/strict";

// deno-lint-ignore no-explicit-any
type ErrorClass<E extends Error> = abstract new (...args: any[]) => E;

export class AssertionError extends Error {
  override name = "AssertionError";
}

function check(holds: boolean, problem: () => string, msg?: string): void {
  if (!holds) throw new AssertionError(msg ? `${problem()}: ${msg}` : problem());
}

export function assert(expr: unknown, msg = ""): asserts expr {
  check(Boolean(expr), () => "Expected a truthy value", msg);
}

export function assertFalse(
  expr: unknown,
  msg = "",
): asserts expr is false | 0 | 0n | "" | null | undefined {
  check(!expr, () => "Expected a falsy value", msg);
}

export function fail(msg?: string): never {
  throw new AssertionError(`Failed assertion${msg ? `: ${msg}` : "."}`);
}

function withMessage(compare: () => void, msg?: string): void {
  try {
    compare();
  } catch (error) {
    check(false, () => (error as Error).message, msg);
  }
}

export function assertEquals<T>(actual: T, expected: T, msg?: string): void {
  withMessage(() => nodeAssert.deepEqual(actual, expected), msg);
}

export function assertNotEquals<T>(actual: T, expected: T, msg?: string): void {
  withMessage(() => nodeAssert.notDeepEqual(actual, expected), msg);
}

export function assertStrictEquals<T>(
  actual: unknown,
  expected: T,
  msg?: string,
): asserts actual is T {
  withMessage(() => nodeAssert.equal(actual, expected), msg);
}

// deno-lint-ignore no-explicit-any
export function assertInstanceOf<T extends abstract new (...args: any[]) => any>(
  actual: unknown,
  expectedType: T,
  msg = "",
): asserts actual is InstanceType<T> {
  check(actual instanceof expectedType, () => `Expected ${expectedType.name}, got ${actual}`, msg);
}

export function assertStringIncludes(actual: string, expected: string, msg?: string): void {
  check(actual.includes(expected), () => `Expected "${actual}" to contain "${expected}"`, msg);
}

export function assertMatch(actual: string, expected: RegExp, msg?: string): void {
  check(expected.test(actual), () => `Expected "${actual}" to match ${expected}`, msg);
}

function checkError<E extends Error>(
  error: unknown,
  type?: ErrorClass<E>,
  msgIncludes?: string,
  msg?: string,
): E {
  if (type) assertInstanceOf(error, type, msg);
  if (msgIncludes) assertStringIncludes((error as Error).message, msgIncludes, msg);
  return error as E;
}

export function assertThrows(fn: () => unknown): unknown;
export function assertThrows<E extends Error = Error>(
  fn: () => unknown,
  type: ErrorClass<E>,
  msgIncludes?: string,
  msg?: string,
): E;
export function assertThrows<E extends Error>(
  fn: () => unknown,
  type?: ErrorClass<E>,
  msgIncludes?: string,
  msg?: string,
): E {
  try {
    fn();
  } catch (error) {
    return checkError(error, type, msgIncludes, msg);
  }
  fail(`expected the function to throw. ${msg ?? ""}`);
}

export function assertRejects(fn: () => PromiseLike<unknown>): Promise<unknown>;
export function assertRejects<E extends Error = Error>(
  fn: () => PromiseLike<unknown>,
  type: ErrorClass<E>,
  msgIncludes?: string,
  msg?: string,
): Promise<E>;
export async function assertRejects<E extends Error>(
  fn: () => PromiseLike<unknown>,
  type?: ErrorClass<E>,
  msgIncludes?: string,
  msg?: string,
): Promise<E> {
  let promise: PromiseLike<unknown>;
  try {
    promise = fn();
  } catch (error) {
    fail(`the function threw ${error} instead of rejecting. ${msg ?? ""}`);
  }
  try {
    await promise;
  } catch (error) {
    return checkError(error, type, msgIncludes, msg);
  }
  fail(`expected the function to reject. ${msg ?? ""}`);
}
