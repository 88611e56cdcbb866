import { codeOf, errnoOf, isKnownCode, wordsFor } from "./error_codes.ts";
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

/** The OS's error number inside an error of the runtime's own file API, or 0 if it has none. */
export function errnoIn(error: unknown): number {
  const { message, code, errno } = (error ?? {}) as Partial<IoError>;
  const number = /\(os error (\d+)\)/.exec(message ?? "")?.[1];
  if (number !== undefined) return Number(number);
  if (typeof code !== "string") return 0;
  // Node has no name for some errors, such as EDQUOT.
  const unnamed = /^Unknown system error -(\d+)$/.exec(code)?.[1];
  if (unnamed) return Number(unnamed);
  if (!/^E[A-Z0-9]+$/.test(code)) return 0;
  // The runtime's number is the OS's own, negated, except on Windows.
  return isKnownCode(code) || os === "windows" || !errno ? errnoOf(code) : Math.abs(errno);
}

/** As `errnoIn`, but negated like the result of a system call. An error that has no number counts as EIO. */
export function resultOfFailure(error: unknown): number {
  return -(errnoIn(error) || errnoOf("EIO"));
}

/** Restates an error of the runtime's own file API. Others, such as a refused permission, pass. */
export function fromRuntime(error: unknown, syscall: string, path?: string): unknown {
  const errno = error instanceof IoError ? 0 : errnoIn(error);
  if (errno === 0) return error;
  const code = codeOf(errno);
  if (code !== "UNKNOWN" && code !== "EIO") return osError(-errno, syscall, path);
  // An unknown number, or the EIO that `errnoOf` gives for an unknown name, would hide the runtime's own
  // code.
  const named = (error as Partial<IoError>).code;
  const own = named !== undefined && /^E[A-Z0-9]+$/.test(named) ? named : code;
  return new IoError(own, { syscall, path, errno, cause: error });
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
  return new IoError("ENOTSUP", {
    syscall,
    path,
    reason: `${what} needs FFI: ${ffiRemedy()}`,
  });
}

/** Whether `error` is an {@linkcode IoError} with this code. */
export function hasCode(error: unknown, code: string): error is IoError {
  return error instanceof IoError && error.code === code;
}

/**
 * Gives an error that was made on the event loop the stack of the functions that await this call. The
 * runtime knows them only inside an async function. The stack is not read: that makes a runtime open
 * source files, and crash if the process is out of descriptors.
 */
export function withCallers(error: unknown): unknown {
  const { captureStackTrace } = Error as {
    captureStackTrace?(target: object, from: unknown): void;
  };
  if (error instanceof IoError) captureStackTrace?.(error, withCallers);
  return error;
}

/**
 * Resolves once the code that awaits a call that has just failed has seen the rejection. `traced` delays a
 * rejection by up to three microtasks, so this waits for as many.
 */
export async function failuresDelivered(): Promise<void> {
  for (let turn = 0; turn < 3; turn++) await null;
}

/** The same promise, with `withCallers` applied to its failure. */
export async function traced<Value>(promise: Promise<Value>): Promise<Value> {
  try {
    return await promise;
  } catch (error) {
    throw withCallers(error);
  }
}
