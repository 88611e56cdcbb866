/** `ReadStream` and `WriteStream` of `confine`: the runtime's own, over files that a Sandbox opened. */
import fs from "node:fs";
import { Readable, Writable } from "node:stream";
import { callBack } from "./forms.ts";
import type { Descriptors } from "./confined_descriptors.ts";
import { FileHandle } from "./file_handle.ts";
import {
  cancelOnDestroy,
  followClose,
  NO_DESCRIPTOR,
  operationsOf,
  Transfers,
} from "./handle_streams.ts";
import { integerOf, type Options, optionsOf, pathOf } from "./node_arguments.ts";
import { unconfinable } from "./confined_paths.ts";
import type { OpenFile } from "./open_file.ts";
import { drive, type Routine } from "./steps.ts";

type Stream = fs.ReadStream | fs.WriteStream;
type Open = (path: unknown, flags: unknown, mode: unknown) => Routine<OpenFile>;

/** Like the runtime's, it may be called with `new`, without it, or on the `this` of a subclass. */
export type StreamClass = (path?: unknown, options?: unknown) => Stream;

/**
 * Finds the runtime's original class. graceful-fs may have replaced `fs.ReadStream` with a subclass, whose
 * `open` would give `this.path` to `node:fs`, outside the Sandbox.
 */
function runtimeClass(name: "ReadStream" | "WriteStream"): StreamClass {
  const { prototype: top } = name === "ReadStream" ? Readable : Writable;
  let prototype: object = fs[name].prototype;
  while (Object.getPrototypeOf(prototype) !== top) prototype = Object.getPrototypeOf(prototype);
  return prototype.constructor as StreamClass;
}

/** A copy of the options with the inherited ones too, which Node's streams take and a spread would drop. */
function withInherited(options: Options): Options {
  const all: Record<string, unknown> = {};
  for (const key in options) all[key] = options[key];
  return all;
}

/** Applies a stream's `fs` option. If that has only `write`, our `writev` must not let chunks go past it. */
function overridden(operations: object, given: { write?: unknown; writev?: unknown }): object {
  const writers = given.write || given.writev ? { write: given.write, writev: given.writev } : null;
  return { ...operations, ...given, ...writers };
}

/**
 * Makes `ReadStream` or `WriteStream`. The runtime's constructor is given neither the real path nor the
 * descriptor, since a fast path of its own could use them without going through the `fs` option.
 */
export function streamClass(
  name: "ReadStream" | "WriteStream",
  descriptors: Descriptors,
  open: Open,
): StreamClass {
  const Base = runtimeClass(name);
  function ConfinedStream(this: unknown, given?: unknown, settings?: unknown): Stream {
    const stream = this instanceof ConfinedStream ? this : Object.create(ConfinedStream.prototype);
    const options = withInherited(optionsOf(settings));
    if (options.windowsHandle !== undefined) throw unconfinable({ syscall: "open" }, "a HANDLE");
    const { fd = null } = options;
    const handle = fd instanceof FileHandle ? fd : null;
    if (fd === null) pathOf(given);
    else if (!handle) integerOf("fd", fd, 0, 2 ** 31 - 1);

    let transfers: Transfers | undefined;
    /** The number is looked up once, since the OS gives it to another file after a close. */
    const transfersOf = (number: number): Transfers => {
      if (transfers) return transfers;
      const file = FileHandle.fileOf(handle) ??
        descriptors.get(number, name === "ReadStream" ? "read" : "write");
      const source = handle ?? new FileHandle(file);
      if (!handle) source.once("close", () => descriptors.forget(number, file));
      return transfers = new Transfers(source, !file.closed && file.isStream);
    };
    const operations = {
      ...operationsOf(() => stream, transfersOf),
      open(path: unknown, flags: unknown, mode: unknown, done: () => void): void {
        const opening = drive(open(stream.path ?? path, flags, mode));
        callBack(opening.then((file) => descriptors.numberFor(file)), done);
      },
    };
    Reflect.apply(Base, stream, ["", {
      ...options,
      fd: fd === null ? undefined : NO_DESCRIPTOR,
      fs: overridden(operations, options.fs ?? {}),
    }]);
    if (fd === null) stream.path = given instanceof Uint8Array ? given : pathOf(given);
    else stream.fd = handle ? Math.max(handle.fd, 0) : fd;
    cancelOnDestroy(stream, () => transfers?.stop());
    if (handle) followClose(stream, handle, options.autoClose);
    return stream;
  }
  ConfinedStream.prototype = Object.create(Base.prototype, {
    constructor: { value: ConfinedStream, writable: true, configurable: true },
  });
  return Object.defineProperty(ConfinedStream, "name", { value: name });
}
