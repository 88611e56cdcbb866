/** The runtime's own `node:fs`, and how to tell it from what another preload has put in its place. */
import { runtime } from "../runtime/current.ts";

export type AnyFunction = (this: unknown, ...args: unknown[]) => unknown;
export type Functions = Record<string, AnyFunction & { native?: AnyFunction }>;

/** The asynchronous functions that are wrapped. Each has a `Sync` twin. */
export const NAMES = [
  "stat",
  "lstat",
  "access",
  "readFile",
  "readlink",
  "realpath",
  "open",
  "read",
  "fstat",
  "close",
] as const;

/** No runtime marks its own functions, but the source of each has a style that a program's lacks. */
const IS_OWN: Record<typeof runtime.name, (source: string, value: AnyFunction) => boolean> = {
  // They use names that only Node's modules have.
  node: (source) => /\bvfsState\.|\bbinding\.\w+\(/.test(source),
  // They use private names, or lack the prototype that a program's `function` always has.
  bun: (source, value) =>
    /\.@apply\(|@undefined|\[kFd\]|private_symbols\./.test(source) ||
    (/^function \w+\(/.test(source) && !("prototype" in value)),
  // They are minified.
  deno: (source) => /^(?:function \w+\([^ )]*\)\{|\(\.\.\.\w\)=>\{let )[^\n]*$/.test(source),
};

/**
 * Whether nothing has wrapped these functions yet. A wrapper may serve files that are on no disk, or
 * count calls, and an answer from the caches would go around it.
 */
export function isUntouched(fs: Functions, promises: Functions): boolean {
  const isOwn = (value: AnyFunction | undefined): boolean =>
    value === undefined || IS_OWN[runtime.name](Function.prototype.toString.call(value), value);
  return NAMES.every((name) =>
    [fs[name], fs[`${name}Sync`], fs[name].native, promises[name]].every(isOwn)
  );
}
