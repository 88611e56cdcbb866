/** Errors with the fields and the message format that programs written for `node:fs` look at. */
import timers from "node:timers/promises";
import util from "node:util";
import { IoError } from "../../mod.ts";
import { type Routine, Step } from "./steps.ts";

/** The call that an error is reported for. */
export interface Call {
  syscall: string;
  path?: string;
  dest?: string;
}

let described: Map<string, [errno: number, words: string]> | undefined;

function describe(code: string): [errno: number, words: string] | undefined {
  described ??= new Map(
    Array.from(util.getSystemErrorMap(), ([errno, [name, words]]) => [name, [errno, words]]),
  );
  return described.get(code);
}

function formatted(code: string, errno: number, words: string, call: Call): Error {
  const { syscall, path, dest } = call;
  const from = path === undefined ? "" : ` '${path}'`;
  const to = dest === undefined ? "" : ` -> '${dest}'`;
  return Object.assign(
    new Error(`${code}: ${words}, ${syscall}${from}${to}`),
    { errno, code, syscall },
    path === undefined ? null : { path },
    dest === undefined ? null : { dest },
  );
}

/** An error of the OS. `reason` replaces the usual words for the code. */
export function systemError(code: string, call: Call, reason?: string): Error {
  const [errno, words] = describe(code) ?? describe("UNKNOWN") ?? [-1, code];
  return formatted(code, errno, reason ?? words, call);
}

/** What Node calls a SystemError: it has an `ERR_` code, and the number of an error of the OS. */
export function refusal(code: string, osCode: string, call: Call, reason: string): Error {
  return Object.assign(systemError(osCode, call, reason), { code, name: "SystemError" });
}

/** An error with one of Node's `ERR_` codes. */
export function codedError(
  type: new (message: string) => Error,
  code: string,
  message: string,
): Error {
  return Object.assign(new type(message), { code });
}

/** What a call rejects with when its signal is aborted. */
export function abortError(cause: unknown): Error {
  const error = new Error("The operation was aborted", { cause });
  return Object.assign(error, { code: "ABORT_ERR", name: "AbortError" });
}

/** Throws if the signal is aborted. */
export function checkAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal.reason);
}

/** It is taken at import, so that a program's fake timers cannot stall a call. */
const nextTurn = timers.setImmediate;

/**
 * Waits for the next turn of the event loop, and throws if the signal is aborted by then. A call of Node's always
 * takes a turn, so programs expect an abort on `nextTick` to reject it. The library may have finished sooner.
 */
export function* checkAbortedThisTurn(signal: AbortSignal): Routine<void> {
  yield* new Step(() => nextTurn(), () => {});
  checkAborted(signal);
}

/** Whether `error` has this code. */
export function failedWith(error: unknown, code: string): boolean {
  return (error as { code?: unknown } | null)?.code === code;
}

/** Restates an error of the library. Others, such as a refused permission, pass unchanged. */
export function toNodeError(error: unknown, call: Call, signal?: AbortSignal): unknown {
  if (!(error instanceof IoError)) return error;
  const { code, bytesTransferred } = error;
  // The library's message ends with the cause, which for ENOTSUP names what would work.
  const reason = error.message.slice(error.message.lastIndexOf("': ") + 1).replace(/^: /, "");
  const [errno, words] = describe(code) ?? [-error.errno, reason];
  const restated = code === "ECANCELED" && signal?.aborted
    ? abortError(signal.reason)
    : formatted(code, errno, code === "ENOTSUP" ? reason : words, call);
  if (code === "ETIMEDOUT") restated.name = error.name;
  return bytesTransferred > 0 ? Object.assign(restated, { bytesTransferred }) : restated;
}
