/** Listing directories inside a Sandbox. */
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { posix } from "node:path";
import type { DirEntry, Sandbox } from "../../mod.ts";
import {
  childOf,
  encodeName,
  inside,
  reporting,
  textPathOf,
  unconfinable,
} from "./confined_paths.ts";
import { withPermit } from "./descriptor_limit.ts";
import { type CommonOptions, optionsOf } from "./node_arguments.ts";
import { codedError, toNodeError } from "./node_errors.ts";

/** The `UV_DIRENT_` numbers, which the constructor of a Dirent takes. */
const TYPES = {
  isFile: 1,
  isDirectory: 2,
  isSymlink: 3,
  isFifo: 4,
  isSocket: 5,
  isCharDevice: 6,
  isBlockDevice: 7,
};
type Kind = Partial<Record<keyof typeof TYPES, boolean>>;

interface Entry {
  name: string;
  kind: Kind;
  /** The path of its directory, and the same from the listed one with a final slash. */
  parent: string;
  prefix: string;
}

/** A Dir leaves a directory open only if it has more entries than this, and only this many do. */
const READ_AHEAD = 1024;
const MOST_LEFT_OPEN = 16;
let leftOpen = 0;

/** All of a directory. Its descriptor is given back before the caller sees the first entry. */
export function listWhole(sandbox: Sandbox, path: string): Promise<DirEntry[]> {
  return withPermit(() => Array.fromAsync(sandbox.readDir(inside(path))));
}

/** A Dir that is dropped without `close` never ends its listing. */
const abandoned = new FinalizationRegistry<void>(() => leftOpen--);

/** As `listWhole`, but a huge directory is read as the caller goes, while few others are. */
async function* listLazily(sandbox: Sandbox, path: string): AsyncGenerator<DirEntry> {
  const { first, rest } = await withPermit(async () => {
    const rest = sandbox.readDir(inside(path));
    const first: DirEntry[] = [];
    while (first.length <= READ_AHEAD || leftOpen >= MOST_LEFT_OPEN) {
      const step = await rest.next();
      if (step.done) return { first, rest: null };
      first.push(step.value);
    }
    leftOpen++;
    abandoned.register(rest, undefined, rest);
    return { first, rest };
  });
  if (!rest) return yield* first;
  try {
    yield* first;
    yield* rest;
  } finally {
    abandoned.unregister(rest);
    leftOpen--;
    await rest.return?.();
  }
}

/** Goes breadth first, and never through a symlink. */
async function* entriesOf(
  sandbox: Sandbox,
  path: string,
  recursive: boolean,
  syscall: "scandir" | "opendir",
): AsyncGenerator<Entry> {
  const directories = [{ parent: path, prefix: "" }];
  for (const { parent, prefix } of directories) {
    try {
      const entries = syscall === "opendir"
        ? listLazily(sandbox, parent)
        : await listWhole(sandbox, parent);
      for await (const { name, ...kind } of entries) {
        yield { name, kind, parent, prefix };
        if (recursive && kind.isDirectory) {
          directories.push({ parent: childOf(parent, name), prefix: `${prefix}${name}/` });
        }
      }
    } catch (error) {
      throw toNodeError(error, { syscall, path: parent });
    }
  }
}

function typeOf(kind: Kind): number {
  return Object.entries(TYPES).find(([key]) => kind[key as keyof Kind])?.[1] ?? 0;
}

async function direntOf(
  sandbox: Sandbox,
  { name, kind, parent, prefix }: Entry,
  encoding: CommonOptions["encoding"],
): Promise<fs.Dirent> {
  // A listing does not tell FIFOs, sockets and devices apart.
  const type = typeOf(kind) ||
    await sandbox.lstat(inside(childOf(parent, name))).then(typeOf, () => 0);
  const Dirent = fs.Dirent as new (name: string, type: number, parent: string) => fs.Dirent;
  const dirent = new Dirent(name, type, prefix === "" ? parent : posix.normalize(parent));
  return encoding
    ? Object.defineProperty(dirent, "name", {
      value: encodeName(name, encoding),
      enumerable: true,
      writable: true,
      configurable: true,
    })
    : dirent;
}

/** The names of each directory are sorted by their bytes, as Node's are. */
export async function readdir(
  sandbox: Sandbox,
  given: unknown,
  options?: unknown,
): Promise<(string | Buffer | fs.Dirent)[]> {
  const { encoding, recursive, withFileTypes } = optionsOf(options);
  const path = textPathOf(given, "scandir");
  const found = await Array.fromAsync(
    entriesOf(sandbox, path, Boolean(recursive), "scandir"),
    (entry) => ({ entry, key: Buffer.from(`${entry.prefix}\0${entry.name}`) }),
  );
  found.sort((first, second) => Buffer.compare(first.key, second.key));
  return await Promise.all(
    found.map(({ entry }) =>
      withFileTypes
        ? direntOf(sandbox, entry, encoding)
        : encodeName(entry.prefix + entry.name, encoding)
    ),
  );
}

type Callback<Value> = (error: unknown, value?: Value) => void;

function answer<Value>(
  result: Promise<Value>,
  callback?: Callback<Value>,
): Promise<Value> | undefined {
  if (!callback) return result;
  result.then(
    (value) => queueMicrotask(() => callback(null, value)),
    (error) => queueMicrotask(() => callback(error)),
  );
}

/** The `Dir` of `node:fs`, without `readSync`. */
export class Dir implements AsyncDisposable {
  readonly path: string;
  #entries: AsyncGenerator<fs.Dirent> | null;
  #ahead: Promise<IteratorResult<fs.Dirent>> | null;

  constructor(
    path: string,
    entries: AsyncGenerator<fs.Dirent>,
    first: Promise<IteratorResult<fs.Dirent>>,
  ) {
    this.path = path;
    this.#entries = entries;
    this.#ahead = first;
  }

  read(callback?: Callback<fs.Dirent | null>): Promise<fs.Dirent | null> | undefined {
    return answer(this.#read(), callback);
  }

  readSync(): never {
    throw unconfinable({ syscall: "readdir", path: this.path }, "readSync");
  }

  close(callback?: Callback<void>): Promise<void> | undefined {
    return answer(this.#close(), callback);
  }

  closeSync(): void {
    this.#open();
    this.#close().catch(() => {});
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<fs.Dirent> {
    try {
      for (let dirent; (dirent = await this.#read()) !== null;) yield dirent;
    } finally {
      await this[Symbol.asyncDispose]();
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#entries) await this.#close();
  }

  #open(): AsyncGenerator<fs.Dirent> {
    if (this.#entries) return this.#entries;
    throw codedError(Error, "ERR_DIR_CLOSED", "Directory handle was closed");
  }

  async #read(): Promise<fs.Dirent | null> {
    const entries = this.#open();
    const step = this.#ahead ?? entries.next();
    this.#ahead = null;
    return (await step).value ?? null;
  }

  async #close(): Promise<void> {
    const entries = this.#open();
    this.#entries = null;
    await reporting({ syscall: "closedir" }, () => entries.return(undefined));
  }
}

/** It reads the first entry, so that a path that cannot be listed fails here. */
export async function opendir(
  sandbox: Sandbox,
  given: unknown,
  options?: unknown,
): Promise<AsyncDisposable> {
  const { encoding, recursive } = optionsOf(options);
  const path = textPathOf(given, "opendir");
  const entries = (async function* (): AsyncGenerator<fs.Dirent> {
    for await (const entry of entriesOf(sandbox, path, Boolean(recursive), "opendir")) {
      yield await direntOf(sandbox, entry, encoding);
    }
  })();
  const first = entries.next();
  await first;
  return new Dir(path, entries, first);
}
