/** Puts the wrappers in place of the asynchronous functions of `node:fs` and `node:fs/promises`. */
import { builtin } from "../base/globals.ts";
import { memoizing } from "../base/memo.ts";
import { os } from "../base/platform.ts";
import { HAS_ABI } from "../os/abi/posix_abi.ts";
import { runtime } from "../runtime/current.ts";
import { adopt, type Answer, answersFrom, disown } from "./answers.ts";
import { canAsk } from "./caches.ts";
import { later, NativePromise } from "./delivery.ts";
import { type AnyFunction, type Functions, isUntouched, NAMES } from "./originals.ts";

/** The arguments of a callback: an error, or null and the results. */
type Outcome = unknown[];

/** Gives null if the call is the runtime's to make. */
function attempt(answer: Answer, args: unknown[]): Outcome | null {
  try {
    const results = memoizing(() => canAsk() ? answer(...args) : null);
    return results && [null, ...results];
  } catch (error) {
    // A search for a module meets these two all the time. The runtime makes any other error again,
    // since it alone knows how it words it, and whether it throws it or calls back.
    const { code, syscall } = Object(error);
    return code === "ENOENT" || (code === "EINVAL" && syscall === "readlink") ? [error] : null;
  }
}

/** It takes the name, the length and the properties that `util.promisify` reads. */
function disguised(wrapper: AnyFunction, original: AnyFunction): AnyFunction {
  const { prototype: _, ...properties } = Object.getOwnPropertyDescriptors(original);
  return Object.defineProperties(wrapper, properties);
}

function withCallback(original: AnyFunction, answer: Answer, arity: number): AnyFunction {
  return disguised(function (...args) {
    const callback = args[args.length - 1];
    const isUsual = typeof callback === "function" && args.length <= arity + 1;
    const outcome = isUsual ? attempt(answer, args.slice(0, -1)) : null;
    if (outcome) {
      // The callbacks of `access` and `close` get one argument.
      if (outcome[1] === undefined || outcome[1] === null) outcome.length = 1;
      return later(() => (callback as AnyFunction)(...outcome));
    }
    disown(args[0]);
    return original.apply(this, args);
  }, original);
}

function promiseOf(outcome: Outcome, value: unknown): Promise<unknown> {
  return new NativePromise((resolve, reject) =>
    later(() => outcome[0] === null ? resolve(value) : reject(outcome[0]))
  );
}

function withPromise(original: AnyFunction, answer: Answer): AnyFunction {
  return disguised(function (...args) {
    const outcome = attempt(answer, args);
    return outcome ? promiseOf(outcome, outcome[1]) : original.apply(this, args);
  }, original);
}

/** The result of `FileHandle.read`, in this runtime's shape. */
const readResult = (bytesRead: unknown, buffer: unknown): unknown =>
  runtime.name === "node" ? { __proto__: null, bytesRead, buffer } : { buffer, bytesRead };

function wrapMethod(
  prototype: Functions,
  name: string,
  answer: Answer,
  resultOf: AnyFunction,
): void {
  const original = prototype[name];
  prototype[name] = disguised(function (...args) {
    const fd = (this as { fd?: number } | undefined)?.fd;
    const outcome = attempt(answer, [fd, ...args]);
    if (outcome) return promiseOf(outcome, resultOf(outcome[1], outcome[2]));
    disown(fd);
    return original.apply(this, args);
  }, original);
}

/** No public call makes a `FileHandle` of a descriptor, so the runtime opens it and closes it. */
function withHandles(original: AnyFunction, read: Answer, fstat: Answer): AnyFunction {
  let prototype: Functions | undefined;
  const take: Answer = (handle, flags) => {
    const { fd, constructor } = handle as { fd: number; constructor: AnyFunction };
    if (!prototype && constructor.name === "FileHandle") {
      wrapMethod(prototype = constructor.prototype, "read", read, readResult);
      wrapMethod(prototype!, "stat", fstat, (stats) => stats);
    }
    return adopt(fd, flags), null;
  };
  return disguised(function (...args) {
    return (original.apply(this, args) as Promise<unknown>)
      .then((handle) => (attempt(take, [handle, args[1]]), handle));
  }, original);
}

/** How many arguments come before the callback, at most, where that is not two. */
const ARITY: Record<string, number> = { open: 3, read: 5, close: 1 };

export function install(): void {
  if (os !== "linux" || !HAS_ABI) return;
  // An `import` would fix Deno's named exports before they are wrapped.
  const fs = builtin<Functions>("node:fs");
  const promises = fs.promises as unknown as Functions;
  if (Object.isFrozen(fs) || !isUntouched(fs, promises)) return;
  const answers = answersFrom(fs);
  const { native } = fs.realpath;
  for (const name of NAMES) fs[name] = withCallback(fs[name], answers[name], ARITY[name] ?? 2);
  fs.realpath.native = withCallback(native!, answers.native, 2);
  for (const name of ["stat", "lstat", "access", "readFile", "readlink"] as const) {
    promises[name] = withPromise(promises[name], answers[name]);
  }
  // On Deno these two call the functions above, and so do the methods of a FileHandle.
  if (runtime.name === "deno") return;
  promises.realpath = withPromise(promises.realpath, answers.native);
  promises.open = withHandles(promises.open, answers.read, answers.fstat);
  builtin<{ syncBuiltinESMExports(): void }>("node:module").syncBuiltinESMExports();
}
