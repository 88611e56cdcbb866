// Waiting, reading and checking errors. Child scripts import this too, so it avoids @std.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { IoError } from "../../mod.ts";
import { KiB, text } from "./data.ts";

type Reader = { read(buffer: Uint8Array): Promise<number | null> };

export const sleep = (ms: number) => new Promise<void>((resolve) => setTimeout(resolve, ms));

/** One read of up to `length` bytes, as text, or null at the end. */
export async function readText(reader: Reader, length = 64): Promise<string | null> {
  const buffer = new Uint8Array(length);
  const count = await reader.read(buffer);
  return count === null ? null : text(buffer.subarray(0, count));
}

export async function readToEnd(reader: Reader): Promise<Uint8Array> {
  const buffer = new Uint8Array(64 * KiB);
  const chunks = [];
  for (let count; (count = await reader.read(buffer)) !== null;) {
    chunks.push(buffer.slice(0, count));
  }
  return new Uint8Array(Buffer.concat(chunks));
}

/** Gives an operation time to reach the OS, and fails if it settles meanwhile. */
export async function assertPending(promise: Promise<unknown>): Promise<void> {
  const state = await Promise.race([
    promise.then((value) => `resolved with ${value}`, (error) => `rejected with ${error}`),
    sleep(25).then(() => "pending"),
  ]);
  assert.equal(state, "pending");
}

const errorNames: Record<string, string> = { ETIMEDOUT: "TimeoutError", ECANCELED: "AbortError" };

/** Checks that `error` is an IoError with this code, and with the name that goes with the code. */
export function assertCode(error: unknown, code: string): IoError {
  if (!(error instanceof IoError) || error.code !== code) {
    const found = `${(error as IoError)?.code ?? "no code"}: ${error}`;
    throw new Error(`Expected an IoError with code ${code}, got ${found}`, { cause: error });
  }
  if (code in errorNames) assert.equal(error.name, errorNames[code]);
  return error;
}

export async function rejectsWith(promise: Promise<unknown>, code: string): Promise<IoError> {
  let value;
  try {
    value = await promise;
  } catch (error) {
    return assertCode(error, code);
  }
  throw new Error(`Expected a rejection with ${code}, got the result ${value}`);
}

export function throwsWith(call: () => unknown, code: string): IoError {
  let value;
  try {
    value = call();
  } catch (error) {
    return assertCode(error, code);
  }
  throw new Error(`Expected a throw with ${code}, got the result ${value}`);
}

const isBadArgument = (error: unknown) => error instanceof TypeError || error instanceof RangeError;

/** The call must return a promise that rejects: throwing is a failure. */
export async function rejectsArgument(call: () => Promise<unknown>, label = ""): Promise<void> {
  await assert.rejects(
    call(),
    isBadArgument,
    `Expected a TypeError or RangeError: ${label} ${call}`,
  );
}

export function throwsArgument(call: () => unknown, label = ""): void {
  assert.throws(call, isBadArgument, `Expected a TypeError or RangeError: ${label} ${call}`);
}
