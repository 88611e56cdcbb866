// Test data. Child scripts import this too, so it depends on nothing.

export const KiB = 1024;
export const MiB = 1024 * KiB;

export const bytes = (text: string): Uint8Array => new TextEncoder().encode(text);
export const text = (data: Uint8Array): string => new TextDecoder().decode(data.slice());

/** A hash of the offset: data that repeats would hide transfers to the wrong place. */
export function byteAt(offset: number): number {
  let hash = Math.imul(offset ^ Math.floor(offset / 2 ** 32) ^ 0x5bd1e995, 0x9e3779b1);
  hash = Math.imul(hash ^ (hash >>> 15), 0x85ebca6b);
  return (hash ^ (hash >>> 13)) >>> 24;
}

/** The `length` bytes that belong at `offset`. */
export function pattern(length: number, offset = 0): Uint8Array {
  const data = new Uint8Array(length);
  for (let i = 0; i < length; i++) data[i] = byteAt(offset + i);
  return data;
}

/** Consecutive views of `data`, whose lengths cycle through `lengths`. */
export function split(data: Uint8Array, ...lengths: number[]): Uint8Array[] {
  const parts = [];
  for (let at = 0; at < data.length; at += parts.at(-1)!.length) {
    parts.push(data.subarray(at, at + lengths[parts.length % lengths.length]));
  }
  return parts;
}

/** Compares bytes, and names the first difference instead of printing megabytes. */
export function assertBytes(actual: Uint8Array, expected: Uint8Array): void {
  if (actual.length !== expected.length) {
    throw new Error(`Expected ${expected.length} bytes, got ${actual.length}`);
  }
  for (let i = 0; i < actual.length; i++) {
    if (actual[i] !== expected[i]) throw new Error(`Byte ${i} is ${actual[i]}, not ${expected[i]}`);
  }
}
