import { codeOf, errnoOf, wordsFor } from "./error_codes.ts";
import { os } from "./platform.ts";

/** What an {@linkcode IoError} is made from, besides its code. */
export interface IoErrorDetails {
  /** The operation that failed. */
  syscall: string;
  /** The path concerned. */
  path?: string;
  /** The OS's own number. Default: this OS's number for the code. */
  errno?: number;
  /** The cause in words. Default: the usual words for the code. */
  reason?: string;
  /** What led to it, such as the reason of an abort. */
  cause?: unknown;
}

/**
 * A failed operation. A timeout has the name `"TimeoutError"` and the code `"ETIMEDOUT"`. An abort,
 * `cancel` or `close` has the name `"AbortError"` and the code `"ECANCELED"`.
 *
 * @example
 * ```ts
 * import { IoError, open } from "@overlapped/io";
 *
 * try {
 *   await open("missing.txt");
 * } catch (error) {
 *   if (!(error instanceof IoError) || error.code !== "ENOENT") throw error;
 * }
 * ```
 */
export class IoError extends Error {
  /** The name of the error, such as `"ENOENT"`. It is the same on every OS. */
  code: string;
  /** The OS's own number, positive. */
  errno: number;
  /** The operation that failed. */
  syscall: string;
  /** The path concerned, as it was given. */
  declare path?: string;
  /** How many bytes were moved before the failure. */
  bytesTransferred: number = 0;
  /** True if more than `bytesTransferred` may have gone out, as the OS gave no count. */
  declare inexact?: boolean;

  /** Makes an error whose message names the code, the operation, the path and the cause. */
  constructor(code: string, details: IoErrorDetails) {
    // Inside the library, a lone surrogate in a POSIX path stands for a byte that is not UTF-8.
    const path = os === "windows" ? details.path : details.path?.toWellFormed?.() ?? details.path;
    const { syscall, errno = errnoOf(code), reason = wordsFor(code, errno) } = details;
    super(
      `${code}: ${syscall}${path === undefined ? "" : ` '${path}'`}: ${reason}`,
      details.cause === undefined ? undefined : { cause: details.cause },
    );
    this.name = code === "ETIMEDOUT"
      ? "TimeoutError"
      : code === "ECANCELED"
      ? "AbortError"
      : "IoError";
    this.code = code;
    this.errno = errno;
    this.syscall = syscall;
    if (path !== undefined) this.path = path;
  }
}

/** The error for a negative result of the OS. */
export function osError(result: number, syscall: string, path?: string): IoError {
  return new IoError(codeOf(-result), { syscall, path, errno: -result });
}

/** Returns a result of the OS, or throws if it is an error. */
export function orThrow(result: number, syscall: string, path?: string): number {
  if (result < 0) throw osError(result, syscall, path);
  return result;
}

let ffiRefusal = "see what probe() says is missing";

/** Whoever finds that FFI cannot be used says why, for the errors of the calls that need it. */
export function noteFfiRefusal(reason: string): void {
  ffiRefusal = reason;
}

/** Why there is no FFI and what would fix it, in the probe's words. */
export function ffiRemedy(): string {
  return ffiRefusal;
}

/** The refusal of something that only FFI can do. */
export function needsFfi(syscall: string, what: string, path?: string): IoError {
  return new IoError("ENOTSUP", { syscall, path, reason: `${what} needs FFI: ${ffiRemedy()}` });
}

/** Whether `error` is an {@linkcode IoError} with one of these codes. */
export function hasCode(error: unknown, ...codes: string[]): error is IoError {
  return error instanceof IoError && codes.includes(error.code);
}
