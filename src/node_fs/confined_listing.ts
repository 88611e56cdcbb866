/** Listing directories inside a Sandbox. */
import type { Buffer } from "node:buffer";
import type { Dirent } from "node:fs";
import { posix } from "node:path";
import type { DirEntry } from "../../mod.ts";
import {
  childOf,
  encodeName,
  escaped,
  reporting,
  textPathOf,
  unconfinable,
  unescaped,
} from "./confined_paths.ts";
import { Fifo } from "../base/fifo.ts";
import type { Lister } from "../sandbox/whole_listings.ts";
import { callBack } from "./forms.ts";
import { type Mounts, type Place, refusalAbove } from "./mounts.ts";
import { type CommonOptions, integerOf, invalidType, optionsOf } from "./node_arguments.ts";
import { direntOf, sortByName, typeOf } from "./node_dirents.ts";
import { codedError } from "./node_errors.ts";
import { atOnce, block, drive, recover, type Routine, Step } from "./steps.ts";

/** The key of the method of a Sandbox that lists whole directories. It is no part of the public API. */
const WHOLE_LISTINGS = Symbol.for("overlapped-io.wholeListings");

/** A directory to list. */
interface Directory {
  path: string;
  /** The way to it from the directory that the caller named, with a final slash. For that one it is empty. */
  prefix: string;
  /** Whether the caller gave the path as bytes. */
  asBytes: boolean;
}

/** `opendir` reads a directory of up to this many entries to its end, so that its Dir holds no descriptor. */
const READ_AHEAD = 1024;
/** How many Dirs of larger directories may hold one. Any further Dir reads all of its entries at once. */
const MOST_LEFT_OPEN = 16;
let leftOpen = 0;

/** Takes a Dir off that count if the program drops it without `close`. */
const abandoned = new FinalizationRegistry<void>(() => leftOpen--);

/** The entry's name, with a lone surrogate for each byte that is not UTF-8. */
export function nameOf({ name, bytes }: DirEntry): string {
  return bytes ? escaped(bytes) : name;
}

/** What has been read of a directory, and the rest if it is still open. */
interface Batch {
  entries: DirEntry[];
  rest: Iterator<DirEntry> | AsyncIterator<DirEntry> | null;
}

/** Reads on until the end, or until `isEnough` says so. */
function readOn(
  rest: NonNullable<Batch["rest"]>,
  isEnough: (count: number) => boolean,
): Step<Batch> {
  const entries: DirEntry[] = [];
  const ends = (step: IteratorResult<DirEntry>): boolean =>
    step.done || isEnough(entries.push(step.value));
  return new Step(async () => {
    for (;;) {
      const step = await rest.next();
      if (ends(step)) return { entries, rest: step.done ? null : rest };
    }
  }, () => {
    for (;;) {
      const step = (rest as Iterator<DirEntry>).next();
      if (ends(step)) return { entries, rest: step.done ? null : rest };
    }
  });
}

/** Lists a directory that is above the mounts, where there is only the way to them. */
function listAbove(place: Place): DirEntry[] {
  if (place.path !== ".") throw refusalAbove("readDir", place, false);
  const kind = { isFile: false, isDirectory: true, isSymlink: false };
  return Array.from(place.mount.children.values(), ({ name }) => ({ name, ...kind }));
}

function beginListing(
  mounts: Mounts,
  path: string,
  isEnough: (count: number) => boolean,
): Step<Batch> {
  const place = mounts.locate(path);
  const { sandbox } = place.mount;
  if (!sandbox) return atOnce(() => ({ entries: listAbove(place), rest: null }));
  const inner = unescaped(place.path);
  return new Step(
    () => readOn(sandbox.readDir(inner), isEnough).later(),
    () => readOn(sandbox.readDirSync(inner), isEnough).now(),
  );
}

/** All of a directory, in one call of the Sandbox. */
export function listWhole(mounts: Mounts, path: string): Step<DirEntry[]> {
  const place = mounts.locate(path);
  const { sandbox } = place.mount;
  if (!sandbox) return atOnce(() => listAbove(place));
  const lister: Lister = Reflect.get(sandbox, WHOLE_LISTINGS).call(sandbox);
  const inner = unescaped(place.path);
  return new Step(() => lister.list(inner), () => lister.listSync(inner));
}

function directoryAt(given: unknown): Directory {
  return { path: textPathOf(given), prefix: "", asBytes: ArrayBuffer.isView(given) };
}

function below({ path, prefix, asBytes }: Directory, entry: DirEntry): Directory {
  return { path: childOf(path, nameOf(entry)), prefix: `${prefix}${nameOf(entry)}/`, asBytes };
}

/** The `parentPath` of a directory's entries. As in Node, it is a Buffer if the caller's path was bytes. */
function parentOf({ path, prefix, asBytes }: Directory): string | Buffer {
  return encodeName(prefix === "" ? path : posix.normalize(path), asBytes ? "buffer" : null);
}

/** A DirEntry does not tell FIFOs, sockets and devices apart, so their type takes an `lstat`. */
function* lookUpType(mounts: Mounts, directory: Directory, entry: DirEntry): Routine<number> {
  const info = yield* recover(mounts.call("lstat", below(directory, entry).path), () => null);
  return info ? typeOf(info) : 0;
}

/** With `recursive` it goes breadth first, and never through a symlink. */
export function* readdir(
  mounts: Mounts,
  given: unknown,
  options?: unknown,
): Routine<(string | Buffer | Dirent)[]> {
  const { encoding, recursive, withFileTypes } = optionsOf(options);
  const directories = [directoryAt(given)];
  const found: (string | Buffer | Dirent)[] = [];
  for (const directory of directories) {
    const call = { syscall: "scandir", path: directory.path };
    const entries = sortByName(yield* reporting(call, listWhole(mounts, directory.path)));
    const parent = parentOf(directory);
    for (const entry of entries) {
      if (withFileTypes) {
        const type = typeOf(entry) || (yield* lookUpType(mounts, directory, entry));
        found.push(direntOf(encodeName(nameOf(entry), encoding), type, parent));
      } else found.push(encodeName(directory.prefix + nameOf(entry), encoding));
      if (recursive && entry.isDirectory) directories.push(below(directory, entry));
    }
  }
  return found;
}

/** The entries behind a Dir. A huge directory is read as the caller goes, while few others are. */
class Entries {
  readonly #mounts: Mounts;
  readonly #options: CommonOptions;
  readonly #waiting = new Fifo<Directory>();
  #directory!: Directory;
  #batch: DirEntry[] = [];
  #rest: Batch["rest"] = null;

  constructor(mounts: Mounts, options: CommonOptions) {
    this.#mounts = mounts;
    this.#options = options;
  }

  *enter(directory: Directory): Routine<void> {
    this.#directory = directory;
    const isEnough = (count: number): boolean => {
      if (count <= READ_AHEAD || leftOpen >= MOST_LEFT_OPEN) return false;
      leftOpen++;
      abandoned.register(this, undefined, this);
      return true;
    };
    const listing = beginListing(this.#mounts, directory.path, isEnough);
    const { entries, rest } = yield* reporting(
      { syscall: "opendir", path: directory.path },
      listing,
    );
    [this.#batch, this.#rest] = [entries.reverse(), rest];
  }

  *next(): Routine<Dirent | null> {
    while (this.#batch.length === 0) {
      if (this.#rest) yield* this.#readOn(this.#rest);
      else if (this.#waiting.size > 0) yield* this.enter(this.#waiting.shift());
      else return null;
    }
    const [entry, directory] = [this.#batch.pop()!, this.#directory];
    if (this.#options.recursive && entry.isDirectory) this.#waiting.push(below(directory, entry));
    const type = typeOf(entry) || (yield* lookUpType(this.#mounts, directory, entry));
    return direntOf(encodeName(nameOf(entry), this.#options.encoding), type, parentOf(directory));
  }

  close(): unknown {
    const rest = this.#rest;
    this.#rest = null;
    if (abandoned.unregister(this)) leftOpen--;
    return rest?.return?.();
  }

  *#readOn(source: NonNullable<Batch["rest"]>): Routine<void> {
    const call = { syscall: "readdir", path: this.#directory.path };
    const { later, now } = readOn(source, (count) => count > READ_AHEAD);
    const reading = new Step(later, () => {
      if (!(Symbol.asyncIterator in source)) return now();
      throw unconfinable(call, "readSync of a large directory that opendirSync did not open");
    });
    const { entries, rest } = yield* reporting(call, reading);
    this.#batch = entries.reverse();
    if (!rest) this.close();
  }
}

/** The `Dir` of `node:fs`. */
export class Dir implements AsyncDisposable, Disposable {
  readonly path: string | Buffer;
  #entries: Entries | null;
  /** The last asynchronous call. Each waits for the one before it. */
  #last: Promise<unknown> = Promise.resolve();
  #pending = 0;

  constructor(path: string | Buffer, entries: Entries) {
    if (!(entries instanceof Entries)) throw invalidType("handle", "from opendir", entries);
    this.path = path;
    this.#entries = entries;
  }

  read(callback?: unknown): Promise<Dirent | null> | void {
    if (callback !== undefined) this.#open();
    return this.#inTurn(() => drive(this.#open().next()), callback);
  }

  readSync(): Dirent | null {
    return block(this.#idle().next());
  }

  close(callback?: unknown): Promise<void> | void {
    return this.#inTurn(async () => void await this.#close(this.#open()), callback);
  }

  closeSync(): void {
    Promise.resolve(this.#close(this.#idle())).catch(() => {});
  }

  async *entries(): AsyncGenerator<Dirent> {
    try {
      for (let dirent; (dirent = await this.read());) yield dirent;
    } finally {
      await this[Symbol.asyncDispose]();
    }
  }

  [Symbol.asyncIterator](): AsyncGenerator<Dirent> {
    return this.entries();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#inTurn(async () => this.#entries && await this.#close(this.#entries));
  }

  [Symbol.dispose](): void {
    if (this.#entries) this.closeSync();
  }

  #inTurn<Value>(work: () => Promise<Value>, callback?: unknown): Promise<Value> | void {
    if (callback !== undefined && typeof callback !== "function") {
      throw invalidType("callback", "of type function", callback);
    }
    this.#pending++;
    const result = this.#last.then(work).finally(() => this.#pending--);
    this.#last = result.catch(() => {});
    return callback ? callBack(result, callback as () => void) : result;
  }

  #open(): Entries {
    if (this.#entries) return this.#entries;
    throw codedError(Error, "ERR_DIR_CLOSED", "Directory handle was closed");
  }

  #idle(): Entries {
    const entries = this.#open();
    if (this.#pending === 0) return entries;
    throw codedError(
      Error,
      "ERR_DIR_CONCURRENT_OPERATION",
      "Cannot do synchronous work on directory handle with concurrent asynchronous operations",
    );
  }

  #close(entries: Entries): unknown {
    this.#entries = null;
    return entries.close();
  }
}

/** Reads the first entries at once, so that a path that cannot be listed fails here. */
export function* opendir(mounts: Mounts, given: unknown, options?: unknown): Routine<Dir> {
  const [directory, settings] = [directoryAt(given), optionsOf(options)];
  const { bufferSize = 32 } = settings;
  integerOf("options.bufferSize", bufferSize, 1, 2 ** 32 - 1);
  const entries = new Entries(mounts, { ...settings });
  yield* entries.enter(directory);
  return new Dir(parentOf(directory), entries);
}
