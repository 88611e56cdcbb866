/**
 * Paths as `confine` takes them, and errors as it reports them. So that every path can be cut and
 * joined as text, each high byte of a name that is not UTF-8 is held as a lone surrogate, from
 * U+DC80 to U+DCFF. This is Python's "surrogateescape".
 */
import { Buffer, isUtf8 } from "node:buffer";
import { type CommonOptions, pathOf } from "./node_arguments.ts";
import { type Call, failedWith, systemError, toNodeError } from "./node_errors.ts";
import { type Routine, Step } from "./steps.ts";

const ESCAPE = 0xdc00;
const ESCAPED = /([\udc80-\udcff])/u;

/** The ENOTSUP error for something that a Sandbox cannot do. */
export function unconfinable(call: Call, what: string): Error {
  return systemError("ENOTSUP", call, `${what} cannot be confined to a Sandbox`);
}

/** Turns the bytes of a path into text, escaping each name that is not UTF-8. */
export function escaped(bytes: Uint8Array): string {
  if (isUtf8(bytes)) return Buffer.from(bytes).toString();
  return Buffer.from(bytes).toString("latin1").replace(/[^/]+/g, (name) => {
    const own = Buffer.from(name, "latin1");
    if (isUtf8(own)) return own.toString();
    return name.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(ESCAPE + byte.charCodeAt(0)));
  });
}

/** The inverse of `escaped`. Text that needs no bytes stays text. */
export function unescaped(path: string): string | Buffer {
  if (path.isWellFormed()) return path;
  return Buffer.concat(
    path.split(ESCAPED).map((part, index) =>
      index % 2 === 0 ? Buffer.from(part) : Buffer.of(part.charCodeAt(0) - ESCAPE)
    ),
  );
}

/** Returns a path that the caller gave as text. */
export function textPathOf(value: unknown, name?: string): string {
  const path = pathOf(value, name);
  return typeof path === "string" ? path.toWellFormed() : escaped(path);
}

/** Joins as text. Normalising would change the meaning of `..` after a link. */
export function childOf(directory: string, name: string): string {
  return directory.endsWith("/") ? directory + name : `${directory}/${name}`;
}

/** Gives the result of `work`, or its error as `node:fs` would report it for `call`. */
export function* reporting<Value>(call: Call, work: Step<Value> | Routine<Value>): Routine<Value> {
  try {
    // `yield*` would make one more generator for a single step.
    return work instanceof Step ? (yield work) as Value : yield* work;
  } catch (error) {
    const [path, dest] = [call.path, call.dest].map((each) => each && `${unescaped(each)}`);
    throw toNodeError(error, { ...call, path, dest });
  }
}

/** An error handler that turns ENOENT into null, and throws any other error again. */
export function nullIfMissing(error: unknown): null {
  if (failedWith(error, "ENOENT")) return null;
  throw error;
}

/** Returns a name or a path in the encoding that the caller asked for. */
export function encodeName(name: string, encoding: CommonOptions["encoding"]): string | Buffer {
  const plain = unescaped(name);
  if (!encoding) return plain.toString();
  return encoding === "buffer" ? Buffer.from(plain) : Buffer.from(plain).toString(encoding);
}
