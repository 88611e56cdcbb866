/** Reads the errors of the runtime's own file API. */
import { codeOf, errnoOf, isKnownCode } from "./error_codes.ts";
import { IoError, osError } from "./errors.ts";
import { os } from "./platform.ts";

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
