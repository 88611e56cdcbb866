/**
 * Stand-ins for the exports of `node:fs` that `confine` does not implement. Packages fill in a missing
 * function from `node:fs`, so each must be there, and must fail in the way that its caller looks for.
 */
import process from "node:process";
import { unconfinable } from "./confined_paths.ts";

type Refusal = (...args: unknown[]) => unknown;

const refusalOf = (name: string): Error =>
  unconfinable({ syscall: name.replace(/Sync$/, "") }, name);

/** It is no arrow function, so that `new` gets the same error. */
function throwing(name: string): Refusal {
  return function (): never {
    throw refusalOf(name);
  };
}

/** It calls back if it is given a callback, and otherwise gives `promised`. */
function asynchronous(name: string, promised: () => unknown): Refusal {
  return (...args) => {
    const callback = args.at(-1);
    if (typeof callback !== "function") return promised();
    process.nextTick(callback, refusalOf(name));
  };
}

/** An async iterable that fails at its first step. It has a `then`, so a caller that awaits it gets the error too. */
function iterator(name: string): object {
  const next = (): Promise<never> => Promise.reject(refusalOf(name));
  return {
    next,
    then: (resolve: () => void, reject: () => void) => next().then(resolve, reject),
    [Symbol.asyncIterator]: () => ({ next }),
  };
}

/**
 * One function stands for `fs.watch`, which gives an emitter or throws, and for `fs.promises.watch`, which gives
 * an async iterable. With no listener they cannot be told apart, so the result fails when used as either.
 */
function watch(...args: unknown[]): unknown {
  const refuse = throwing("watch");
  if (typeof args.at(-1) === "function") refuse();
  return { ...iterator("watch"), on: refuse, once: refuse, addListener: refuse };
}

/** The stand-in for the export of this name, now or in a later release of a runtime. */
export function refusing(name: string): Refusal {
  if (name === "watch") return watch;
  if (name === "glob") return asynchronous(name, () => iterator(name));
  if (/Sync$|^[A-Z]|^(?:un)?watchFile$/.test(name)) return throwing(name);
  return asynchronous(name, () => Promise.reject(refusalOf(name)));
}
