/** Each OS's rules for the text of a path. */
import { checkPath, isBytes, type Target } from "../base/arguments.ts";
import { IoError, needsFfi } from "../base/errors.ts";
import { nodePath } from "../base/globals.ts";
import { os } from "../base/platform.ts";
import type { Path } from "../base/types.ts";
import { decodeName, encodeName, textOf } from "../base/utf8.ts";
import { ffiAllowed } from "../runtime/ffi.ts";
import { type CallContext, leadsOut } from "./directory.ts";
import { fromCwd } from "./posix/cwd.ts";
import { fullPathOf, isDeviceOrStream, windowsRefusal, withoutPrefix } from "./windows/names.ts";

const SEPARATOR = os === "windows" ? /[\\/]/ : "/";
/** In bytes, or on Windows in UTF-16 units. */
const LONGEST_PATH = os === "windows" ? 32767 : 4095;

/** False for a name that holds bytes that are not UTF-8. On Windows a lone surrogate is a character like any other. */
export function isText(name: string): boolean {
  return os === "windows" || name.isWellFormed();
}

/** Checks a path that a caller has given. In a string, a lone surrogate means U+FFFD, as it does to `node:fs`. */
export function pathOf(value: Path): string {
  if (!isBytes(value)) return os === "windows" ? checkPath(value) : checkPath(value).toWellFormed();
  const path = checkPath(decodeName(value));
  if (path.isWellFormed()) return path;
  const details = { syscall: "open", path: textOf(path) };
  if (os === "windows") {
    throw new IoError("ENOTSUP", {
      ...details,
      reason: "names on Windows are text: pass UTF-8 or a string",
    });
  }
  if (!ffiAllowed()) throw needsFfi(details.syscall, "a name that is not UTF-8", details.path);
  return path;
}

export function targetOf(value: Path): Target {
  const path = pathOf(value);
  if (path === "") return { path, absolute: path };
  if (os === "windows") return { path, absolute: fullPathOf(path) };
  // Not normalised: after a symlink, only the kernel knows where `..` leads.
  return { path, absolute: path[0] === "/" ? path : fromCwd(path) };
}

/** Gives two spellings of one path the same text. It follows no symlink. */
export function keyOf(absolute: string): string {
  if (os === "windows") return nodePath().normalize(withoutPrefix(absolute)).toLowerCase();
  return /\/\/|\/\.\.?(?:\/|$)/.test(absolute) ? nodePath().normalize(absolute) : absolute;
}

/** Refuses a path, or the target of a link, that leads out whatever the directory holds. */
export function checkRelative(path: string, context: CallContext): void {
  if (path[0] === "/") throw leadsOut(context);
  const reason = os === "windows" ? windowsRefusal(path) : null;
  if (reason !== null) throw leadsOut(context, reason);
  if (path === "") throw new IoError("ENOENT", context);
  if (path.length * 3 <= LONGEST_PATH) return;
  const length = os === "windows" ? path.length : encodeName(path).length;
  if (length > LONGEST_PATH) throw new IoError("ENAMETOOLONG", context);
}

/** Refuses an atomic write to a path that names no entry of a directory. */
export function checkReplaceable(absolute: string, context: CallContext): void {
  if (os !== "windows" || !isDeviceOrStream(absolute)) return;
  const reason = "atomic replaces only a regular file: write to a device or a stream in place";
  throw new IoError("EINVAL", { ...context, reason });
}

export function namesIn(path: string): string[] {
  return path.split(SEPARATOR).filter((name) => name !== "");
}

/** A path without its final separators, and whether it then ends in a name other than `.` and `..`. */
export function splitEnd(path: string): { bare: string; named: boolean } {
  const isSeparator = (at: number): boolean =>
    path[at] === "/" || (os === "windows" && path[at] === "\\");
  let end = path.length;
  while (isSeparator(end - 1)) end--;
  let start = end;
  while (start > 0 && !isSeparator(start - 1)) start--;
  const named = !/^(?:\.{0,2}|[a-z]:)$/i.test(path.slice(start, end)) ||
    (os !== "windows" && path[end - 1] === ":");
  return { bare: named ? path.slice(0, end) : path, named };
}

/** Whether a separator follows the last name. The OS then follows a link there, and wants a directory. */
export function endsInSeparator(path: string): boolean {
  return (path.endsWith("/") || path.endsWith("\\")) && splitEnd(path).bare !== path;
}
