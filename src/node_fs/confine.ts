import callbacks from "node:fs";
import runtime from "node:fs/promises";
import { callbackify, promisify } from "node:util";
import { Sandbox } from "../../mod.ts";
import { copyFile, cp } from "./confined_copies.ts";
import { access, chmod, confinedFiles, lstat, stat, truncate, utimes } from "./confined_files.ts";
import { Dir, opendir, readdir } from "./confined_listing.ts";
import * as names from "./confined_names.ts";
import { refusing } from "./confined_refusals.ts";
import { invalidType } from "./node_arguments.ts";
import type { FsPromises } from "./node_types.ts";

/** The shape of `node:fs/promises`, for the files of one Sandbox. */
export type ConfinedFs = FsPromises & {
  /** The same functions, for packages that look for `fs.promises`. */
  promises: ConfinedFs;
};

type AsyncFunction = (...args: unknown[]) => Promise<unknown>;

const IN_SANDBOX = {
  access,
  chmod,
  copyFile,
  cp,
  lstat,
  opendir,
  readdir,
  stat,
  truncate,
  utimes,
  ...names,
};

/** The functions of `node:fs` that touch no file. */
const HARMLESS = ["Dirent", "Stats", "BigIntStats", "_toUnixTimestamp"];

/** Every export of both modules, with a refusal in place of each function that could reach a file. */
function refusals(): Record<string, unknown> {
  const all: Record<string, unknown> = {};
  for (const [name, value] of [...Object.entries(callbacks), ...Object.entries(runtime)]) {
    // `lchmodSync` is undefined where the OS lacks it.
    const isData = name === "constants" || typeof value === "number";
    all[name] = isData || HARMLESS.includes(name) ? value : refusing(name);
  }
  return all;
}

/** Its callback gets no error, only whether the path leads to something inside the Sandbox. */
function existsIn(sandbox: Sandbox): unknown {
  const exists = (path: unknown): Promise<boolean> =>
    access(sandbox, path).then(() => true, () => false);
  const withCallback = (path: unknown, callback?: (found: boolean) => void): unknown =>
    callback
      ? void exists(path).then((found) => queueMicrotask(() => callback(found)))
      : exists(path);
  return Object.assign(withCallback, { [promisify.custom]: exists });
}

/** Packages that take an `fs` often call it as they would `node:fs`, and would otherwise wait for ever. */
function alsoWithCallback(call: AsyncFunction): (...args: unknown[]) => unknown {
  const withCallback = callbackify(call) as (...args: unknown[]) => void;
  return (...args) =>
    args.length > 1 && typeof args.at(-1) === "function" ? withCallback(...args) : call(...args);
}

/**
 * Gives the functions of `node:fs/promises` with every path held inside a Sandbox, to hand to a
 * package that takes an `fs`. A leading `/` names the Sandbox's directory. A path that leads out
 * rejects with `ENOTCAPABLE`. Every other export of `node:fs` is there too, and fails with `ENOTSUP`.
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
export function confine(sandbox: Sandbox): ConfinedFs {
  if (!(sandbox instanceof Sandbox)) {
    throw invalidType("sandbox", "an instance of Sandbox", sandbox);
  }
  const confined = refusals();
  for (const [name, call] of Object.entries(confinedFiles(sandbox))) {
    confined[name] = alsoWithCallback(call);
  }
  for (const [name, call] of Object.entries(IN_SANDBOX)) {
    confined[name] = alsoWithCallback((...args) =>
      Reflect.apply(call, undefined, [sandbox, ...args])
    );
  }
  confined.Dir = Dir;
  confined.exists = existsIn(sandbox);
  for (const name of ["realpath", "realpathSync"]) {
    const call = confined[name] as AsyncFunction;
    Object.assign(call, { native: (...args: unknown[]) => call(...args) });
  }
  // A deep merge of options would never end on a cycle that it can enumerate.
  const promises = { ...confined };
  const itself = { value: promises, enumerable: false, writable: true, configurable: true };
  Object.defineProperties(promises, { promises: itself, default: itself });
  // `default` is what a spread of `import * as fs` would otherwise keep.
  return { ...confined, promises, default: promises } as unknown as ConfinedFs;
}
