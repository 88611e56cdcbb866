/** Gives all that is beneath a directory. Many directories are listed at once, a little ahead of the caller's loop. */
import { checkCallback, checkFlag, checkInteger, checkOptions } from "../../base/arguments.ts";
import { withCallers } from "../../base/callers.ts";
import { hasCode, IoError } from "../../base/errors.ts";
import type { DirEntry, FileInfo, Path, StatOptions, WalkEntry } from "../../base/types.ts";
import { recover, type Routine } from "../../os/calls/routine.ts";
import type { CallContext } from "../../os/directory.ts";
import { Wait } from "../../runtime/wait.ts";
import { lacksDescriptors } from "../descriptor_limit.ts";
import { droppedReaders } from "../listing.ts";
import type { Abortable } from "../names.ts";
import { INSIDE_IT, type Place, READING, type Resolver } from "../resolver.ts";
import { Branch } from "./branch.ts";
import {
  authorizeEntry,
  BATCH,
  beneath,
  describeAll,
  hasVanished,
  joined,
  refuseLostName,
  walkEntryOf,
} from "./entries.ts";
import { inPieces, Tasks } from "./tasks.ts";

/** Options of {@linkcode walk}. */
export interface WalkOptions extends StatOptions, Abortable {
  /** Gives each entry its `info`. */
  stat?: boolean;
  /** How many levels to go down. With 1 it gives the directory's own entries. */
  maxDepth?: number;
  /** Leaves an entry out, and does not enter a directory. */
  skip?(entry: WalkEntry): boolean;
  /** Takes the failure of one entry or directory, and lets the walk go on. */
  onError?(error: IoError): void;
}

/** No more is read while the results of this many tasks wait for the loop. */
const READ_AHEAD = 16;

/** A directory that is being listed. */
interface Level {
  readonly branch: Branch;
  readonly path: string;
  readonly depth: number;
}

/** What a task has found, for the caller's loop to take. */
type Found = { level: Level; entries: DirEntry[]; infos?: (FileInfo | IoError)[] } | {
  error: IoError;
};

class Walk {
  readonly tasks: Tasks;
  readonly found: Found[] = [];
  readonly #resolver: Resolver;
  readonly #context: CallContext;
  readonly #options: WalkOptions;
  readonly #wait: Wait;
  readonly #stat: boolean;
  readonly #maxDepth: number;
  #guarded: string | null = null;

  constructor(resolver: Resolver, directory: Path, options: WalkOptions) {
    checkOptions(options);
    const { maxDepth = Infinity, signal } = options;
    const nanoseconds = checkFlag("nanoseconds", options.nanoseconds);
    this.#stat = checkFlag("stat", options.stat) || nanoseconds;
    this.#maxDepth = maxDepth === Infinity
      ? maxDepth
      : checkInteger("maxDepth", maxDepth, 0, Number.MAX_SAFE_INTEGER);
    checkCallback("skip", options.skip);
    checkCallback("onError", options.onError);
    this.#resolver = resolver;
    this.#options = options;
    this.#context = { ...resolver.context("walk", directory, false), nanoseconds };
    this.#wait = new Wait({ signal }, "walk", this.#context.path);
    const top = new Branch(() => this.#openTop(), ".", this.#context);
    this.tasks = new Tasks(resolver.core, this.#wait, [top]);
    this.#list({ branch: top, path: "", depth: 0 });
  }

  /** Throws if the walk has been aborted, or its resolver closed. */
  check(): void {
    this.#resolver.requireOpen(this.#context);
    this.#wait.check();
  }

  *#openTop(): Routine<Place> {
    const place = yield* this.#resolver.locate(
      { ...INSIDE_IT, traced: true },
      READING,
      this.#context,
    );
    this.#guarded = this.#resolver.guardedPath(place.trail, READING);
    return place;
  }

  #list(level: Level): void {
    const { branch } = level;
    const { found, tasks } = this;
    const onError = (error: unknown): void => {
      if (level.depth === 0 || lacksDescriptors(error) || !(error instanceof IoError)) throw error;
      if (hasVanished(error)) refuseLostName(branch.name, branch.context);
      else found.push({ error });
    };
    tasks.list(null, branch, (listed) => {
      if (level.depth >= this.#maxDepth) return;
      const visible = listed.filter(({ name }) =>
        !this.#resolver.refusal(name, false, branch.context)
      );
      if (!this.#stat) return void found.push({ level, entries: visible });
      for (const entries of inPieces(visible, BATCH)) {
        tasks.push(null, () => recover(this.#describe(level, entries), onError));
      }
    }, onError);
  }

  *#describe(level: Level, entries: DirEntry[]): Routine<void> {
    const { branch } = level;
    const infos = yield* branch.use((directory) => describeAll(directory, entries, branch.context));
    this.found.push({ level, entries, infos });
  }

  /** Calls the caller's `skip` and `onError`, and has each directory that is left listed next. */
  take(found: Found): WalkEntry[] {
    if ("error" in found) return this.#report(found.error), [];
    const { level, entries, infos } = found;
    const taken: WalkEntry[] = [];
    for (let index = 0; index < entries.length; index++) {
      const [{ name }, info] = [entries[index], infos?.[index]];
      const path = joined(level.path, name);
      if (info instanceof IoError) {
        if (hasCode(info, "ENOENT")) refuseLostName(name, beneath(this.#context, path));
        else this.#report(info);
        continue;
      }
      const entry = walkEntryOf(entries[index], path, info);
      const enters = entry.isDirectory && level.depth + 1 < this.#maxDepth;
      // The runtime's permission flags let a denied name be listed, but not be described or entered. That is
      // an error unless the caller's `skip` leaves the entry out.
      if (info && !this.#allows(path, entry)) continue;
      if (this.#options.skip?.(entry)) continue;
      taken.push(entry);
      if (!enters || (!info && !this.#allows(path, null))) continue;
      const branch = new Branch(level.branch, name, beneath(this.#context, path));
      this.#list({ branch, path, depth: level.depth + 1 });
    }
    return taken;
  }

  #allows(path: string, entry: WalkEntry | null): boolean {
    try {
      authorizeEntry(this.#guarded, path, READING, this.#context);
      return true;
    } catch (error) {
      if (!entry || !this.#options.skip?.({ ...entry, info: undefined })) {
        this.#report(error as IoError);
      }
      return false;
    }
  }

  #report(error: IoError): void {
    if (!this.#options.onError) throw error;
    this.#options.onError(error);
  }
}

export async function* walk(
  resolver: () => Resolver,
  directory: Path,
  options: WalkOptions,
): AsyncGenerator<WalkEntry, void> {
  const owner = resolver();
  const state = new Walk(owner, directory, options);
  const { tasks, found } = state;
  const reader = { close: (): Promise<void> => (owner.readers.delete(reader), tasks.close()) };
  // Only this generator refers to the token. If the program drops the iterator before its end, the token is
  // garbage collected, and the registry closes the open directories.
  const token = {};
  owner.readers.add(reader);
  droppedReaders.register(token, reader, token);
  try {
    while ((state.check(), found.length > 0 || await tasks.step())) {
      if (found.length === 0) continue;
      const entries = state.take(found.pop()!);
      if (found.length < READ_AHEAD) tasks.advance();
      for (const entry of entries) yield (state.check(), entry);
    }
  } catch (error) {
    throw withCallers(error);
  } finally {
    droppedReaders.unregister(token);
    await reader.close();
  }
}
