import { assertEquals, assertRejects, assertThrows } from "@std/assert";

/** Asserts that a call rejects with an error that has this code, or these fields. */
export async function fails(
  call: Promise<unknown>,
  expected: string | Record<string, unknown>,
): Promise<void> {
  const fields = typeof expected === "string" ? { code: expected } : expected;
  const error = await assertRejects(() => call);
  assertEquals(
    Object.fromEntries(Object.keys(fields).map((key) => [key, Reflect.get(error as Error, key)])),
    fields,
  );
}

/** Asserts that a call throws an error that has this code. */
export function throwsWith(call: () => unknown, code: string): void {
  assertEquals(Reflect.get(assertThrows(call) as Error, "code"), code);
}
