import { wrongType } from "./arguments.ts";
import { builtin, cwd, os } from "./ffi/runtime.ts";

/** A path, fixed at the time of the call, so that a later `chdir` cannot change what it names. */
export interface Target {
  /** As the caller wrote it, for messages. */
  readonly path: string;
  readonly absolute: string;
}

/** The parts of `node:path` in use. */
export interface NodePath {
  resolve(...paths: string[]): string;
  dirname(path: string): string;
  isAbsolute(path: string): boolean;
  sep: string;
}

export function nodePath(): NodePath {
  return builtin<NodePath>("node:path");
}

export function checkPath(value: unknown): string {
  const path = value instanceof URL
    ? builtin<{ fileURLToPath(url: URL): string }>("node:url").fileURLToPath(value)
    : value;
  if (typeof path !== "string") throw wrongType("path", "a string or a file: URL", value);
  if (path.includes("\0")) throw new TypeError("path must not contain a NUL character");
  return path;
}

export function targetOf(value: string | URL): Target {
  const path = checkPath(value);
  if (path === "") return { path, absolute: path };
  if (os === "windows") {
    // Device and verbatim paths mean exactly what they say.
    return { path, absolute: /^\\\\[.?]\\/.test(path) ? path : nodePath().resolve(path) };
  }
  // Not normalised: after a symlink, only the kernel knows where `..` leads.
  return { path, absolute: path[0] === "/" ? path : `${cwd().replace(/\/$/, "")}/${path}` };
}
