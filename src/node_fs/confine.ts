import callbacks from "node:fs";
import runtime from "node:fs/promises";
import process from "node:process";
import { promisify } from "node:util";
import type { Sandbox } from "../../mod.ts";
import { copyFile, cp } from "./confined_copies.ts";
import { Descriptors } from "./confined_descriptors.ts";
import * as files from "./confined_files.ts";
import { Dir, opendir, readdir } from "./confined_listing.ts";
import * as names from "./confined_names.ts";
import { unescaped } from "./confined_paths.ts";
import { refusing } from "./confined_refusals.ts";
import { streamClass } from "./confined_streams.ts";
import * as calls from "./file_calls.ts";
import { invalidData } from "./file_contents.ts";
import { asynchronous, blocking, type Definition, type Form } from "./forms.ts";
import { Mounts } from "./mounts.ts";
import type { ConfinedFs } from "./node_types.ts";
import type { OpenFile } from "./open_file.ts";
import { block, drive, type Routine } from "./steps.ts";

type CallOn<Subject> = (subject: Subject, ...args: never[]) => Routine<unknown>;

const { access, chmod, chown, lchmod, lchown, lstat, lutimes, openAsBlob, stat, truncate, utimes } =
  files;
const { link, mkdir, mkdtemp, readlink, realpath, rename, rm, rmdir, symlink, unlink } = names;

const ON_PATHS: Record<string, CallOn<Mounts>> = {
  ...{ access, chmod, chown, lchmod, lchown, lstat, lutimes, openAsBlob, stat, truncate, utimes },
  ...{ link, mkdir, mkdtemp, readlink, realpath, rename, rm, rmdir, symlink, unlink },
  ...{ copyFile, cp, opendir, readdir },
};

const ON_DESCRIPTORS: Record<string, [CallOn<OpenFile>, Definition["moves"]?]> = {
  read: [calls.read, ["bytesRead", "buffer"]],
  readv: [calls.readv, ["bytesRead", "buffers"]],
  write: [calls.write, ["bytesWritten", "buffer"]],
  writev: [calls.writev, ["bytesWritten", "buffers"]],
  fchmod: [calls.fchmod],
  fchown: [calls.fchown],
  fdatasync: [calls.fdatasync],
  fstat: [calls.fstat],
  fsync: [calls.fsync],
  ftruncate: [calls.ftruncate],
  futimes: [calls.futimes],
};

/** The functions of `node:fs` that touch no file. */
const HARMLESS = ["Dirent", "Stats", "BigIntStats", "_toUnixTimestamp"];

/**
 * Every export of `node:fs` and `node:fs/promises`, with a stand-in that fails with ENOTSUP for each function
 * that could reach a file. `confine` then replaces those that it implements.
 */
function refusals(): Record<string, unknown> {
  const all: Record<string, unknown> = {};
  for (const [name, value] of [...Object.entries(callbacks), ...Object.entries(runtime)]) {
    const isData = name === "constants" || typeof value === "number";
    all[name] = isData || HARMLESS.includes(name) ? value : refusing(name);
  }
  return all;
}

/** The functions that have an asynchronous and a `Sync` form, and the `open` that streams use. */
function definitionsOf(mounts: Mounts, descriptors: Descriptors) {
  const whole = files.confinedFiles(mounts, descriptors);
  const open = whole.open as (...args: unknown[]) => Routine<OpenFile>;
  const give = (form: Form, file: OpenFile): unknown =>
    form === "promise" ? descriptors.handleFor(file) : descriptors.numberFor(file);
  const writing = (write: typeof whole.writeFile): Definition["start"] =>
    function* (form, [target, data, options]): Routine<void> {
      // A blocking call cannot wait for the chunks of an iterable.
      if (form === "blocking" && typeof data !== "string" && !ArrayBuffer.isView(data)) {
        throw invalidData(data);
      }
      yield* write(target, data, options);
    };
  const starts: Record<string, Definition["start"]> = {
    readFile: (_, [source, options]) => whole.readFile(source, options),
    writeFile: writing(whole.writeFile),
    appendFile: writing(whole.appendFile),
    close: (_, [fd]) => descriptors.close(fd),
    *open(form, args): Routine<unknown> {
      return give(form, yield* open(...args));
    },
    *mkstemp(form, [prefix, options]): Routine<unknown> {
      const make = (path: string): Routine<OpenFile> => open(unescaped(path), "wx+", 0o600);
      const { shown, made } = yield* names.temporary("mkstemp", prefix, options, make);
      return { path: shown, [form === "promise" ? "handle" : "fd"]: give(form, made) };
    },
    *mkdtempDisposable(form, [prefix, options]): Routine<unknown> {
      const { path, shown } = yield* names.temporaryDirectory(mounts, prefix, options);
      const run = form === "blocking" ? block : drive;
      const remove = (): unknown =>
        run(rm(mounts, unescaped(path), { recursive: true, force: true }));
      const key = form === "blocking" ? Symbol.dispose : Symbol.asyncDispose;
      return { path: shown, remove, [key]: remove };
    },
  };
  const definitions: Record<string, Definition> = {};
  for (const [name, start] of Object.entries(starts)) definitions[name] = { start };
  for (const [name, call] of Object.entries(ON_PATHS)) {
    definitions[name] = { start: (_, args) => call(mounts, ...args as never[]) };
  }
  for (const [name, [call, moves]] of Object.entries(ON_DESCRIPTORS)) {
    definitions[name] = {
      moves,
      *start(_, [fd, ...args]): Routine<unknown> {
        return yield* call(descriptors.get(fd, name), ...args as never[]);
      },
    };
  }
  return { definitions, open };
}

/** Makes `exists`, whose callback gets no error argument, only whether the path leads to something. */
function existsIn(mounts: Mounts): unknown {
  const exists = (path: unknown): Promise<boolean> => drive(files.exists(mounts, path));
  const withCallback = (path: unknown, callback?: (found: boolean) => void): unknown =>
    callback ? void exists(path).then((found) => process.nextTick(callback, found)) : exists(path);
  return Object.assign(withCallback, { [promisify.custom]: exists });
}

/**
 * Gives all of `node:fs` and `node:fs/promises` with every path held inside a Sandbox, to hand to a
 * package that takes an `fs`. A leading `/` names the Sandbox's directory. Given a record, it mounts
 * each Sandbox at that absolute path. A path that leads out fails with `ENOTCAPABLE`, and a function
 * that cannot be confined with `ENOTSUP`.
 *
 * @example
 * ```ts
 * import { Sandbox } from "@overlapped/io";
 * import { confine } from "@overlapped/io/fs";
 *
 * await using sandbox = await Sandbox.open(".", { write: true });
 * const fs = confine(sandbox);
 * await fs.writeFile("/note.txt", "hello");
 * await fs.readFile("../secret").catch((error) => console.log(error.code)); // ENOTCAPABLE
 * ```
 */
export function confine(roots: Sandbox | Record<string, Sandbox>): ConfinedFs {
  const [mounts, descriptors] = [Mounts.of(roots), new Descriptors()];
  const { definitions, open } = definitionsOf(mounts, descriptors);
  const confined = refusals();
  for (const [name, definition] of Object.entries(definitions)) {
    const call = confined[name] = asynchronous(definition);
    confined[`${name}Sync`] = blocking(definition);
    // Without this, `promisify(fs.read)` would give only the count, and not `{ bytesRead, buffer }`.
    if (definition.moves) {
      Object.assign(call, { [promisify.custom]: (...args: unknown[]) => call(...args) });
    }
  }
  Object.assign(confined.realpath as object, { native: asynchronous(definitions.realpath) });
  Object.assign(confined.realpathSync as object, { native: blocking(definitions.realpath) });
  for (const name of ["ReadStream", "WriteStream"] as const) {
    const Stream = confined[name] = confined[`File${name}`] = streamClass(name, descriptors, open);
    confined[`create${name}`] = (path: unknown, options: unknown) => Stream(path, options);
  }
  confined.Dir = Dir;
  confined.exists = existsIn(mounts);
  confined.existsSync = (path: unknown) => block(files.exists(mounts, path));
  // `promises.promises` is not enumerable: webpack merges its options deeply, and would never end on a cycle.
  const promises = { ...confined };
  const itself = { value: promises, enumerable: false, writable: true, configurable: true };
  Object.defineProperties(promises, { promises: itself, default: itself });
  // Without a `default`, `{ ...await import("node:fs"), ...confined }` would keep the unconfined module there.
  return { ...confined, promises, default: promises } as unknown as ConfinedFs;
}
