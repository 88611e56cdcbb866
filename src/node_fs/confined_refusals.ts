/**
 * Stand-ins for the exports of `node:fs` that `confine` does not implement. Packages fill in a missing
 * function from `node:fs`, so each must be there, and must fail in the way that its caller looks for.
 */
import process from "node:process";
import { Readable, Writable } from "node:stream";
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

/** A caller that awaits the result, and does not iterate, is refused too. */
function iterator(name: string): object {
  const next = (): Promise<never> => Promise.reject(refusalOf(name));
  return {
    next,
    then: (resolve: () => void, reject: () => void) => next().then(resolve, reject),
    [Symbol.asyncIterator]: () => ({ next }),
  };
}

/** The `watch` of `node:fs` gives an emitter, and throws if it cannot. That of the promises gives an iterator. */
function watch(...args: unknown[]): unknown {
  const refuse = throwing("watch");
  if (typeof args.at(-1) === "function") refuse();
  return { ...iterator("watch"), on: refuse, once: refuse, addListener: refuse };
}

/**
 * A stream whose file fails to open. Like the runtime's it is a plain function, which may be called
 * with `new`, without it, or on the `this` of a subclass.
 */
function failingStream(name: string): Refusal {
  const Base = name.includes("Read") ? Readable : Writable;
  function FailingStream(this: unknown): unknown {
    const stream = this instanceof FailingStream ? this : Object.create(FailingStream.prototype);
    Reflect.apply(Base, stream, []);
    return stream;
  }
  FailingStream.prototype = Object.assign(Object.create(Base.prototype), {
    constructor: FailingStream,
    _construct: (done: (error: Error) => void): void => done(refusalOf(name)),
    close(this: Readable, done?: () => void): void {
      if (done) this.closed ? process.nextTick(done) : this.once("close", done);
      this.destroy();
    },
  });
  return FailingStream;
}

/** The stand-in for the export of this name, now or in a later release of a runtime. */
export function refusing(name: string): Refusal {
  if (name === "watch") return watch;
  if (name === "glob") return asynchronous(name, () => iterator(name));
  if (name.endsWith("Stream")) return failingStream(name);
  if (/Sync$|^[A-Z]|^(?:un)?watchFile$/.test(name)) return throwing(name);
  return asynchronous(name, () => Promise.reject(refusalOf(name)));
}
