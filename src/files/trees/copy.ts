/** Copies a file or a tree. Small files go many to a trip, and any that needs more care goes as by `copyFile`. */
import { checkCallback, checkFlag, checkOptions, type OpenFlags } from "../../base/arguments.ts";
import { hasCode, IoError } from "../../base/errors.ts";
import { inThisContext } from "../../base/globals.ts";
import type { Times } from "../../base/times.ts";
import type { DirEntry, FileInfo, Path, WalkEntry } from "../../base/types.ts";
import { recover, type Routine } from "../../os/calls/routine.ts";
import type { CallContext, Directory, PlainFile } from "../../os/directory.ts";
import { endsInSeparator } from "../../os/paths.ts";
import { authorizeSymlink } from "../../runtime/permissions.ts";
import type { Wait } from "../../runtime/wait.ts";
import { ignoreRefusedMode } from "../atomic.ts";
import { Copy, isPlain } from "../copy.ts";
import type { Permit } from "../descriptor_limit.ts";
import type { Location } from "../location.ts";
import { type Abortable, nameCall } from "../names.ts";
import { type NameCall, type Place, READING, type Resolver, WRITING } from "../resolver.ts";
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
import { Group, inPieces, Tasks } from "./tasks.ts";

/** Options of {@linkcode copy}. */
export interface CopyOptions extends Abortable {
  /** Replaces a file or a symlink that is there. Default: that is `EEXIST`. */
  overwrite?: boolean;
  /** Gives each copy the `atime` and the `mtime` of its source. */
  preserveTimestamps?: boolean;
  /** Leaves an entry out, with all that is beneath it. */
  skip?(entry: WalkEntry): boolean;
  /** Called with the totals so far. `files` counts all but directories. If it throws, the copy fails. */
  onProgress?(done: { files: number; bytes: number }): void;
}

/** One trip copies up to this many files, none of them larger than this. */
const FILES_IN_A_TRIP = 32;
const SMALL_FILE = 1024 * 1024;

/** The source or the destination. */
interface Side {
  readonly resolver: Resolver;
  readonly context: CallContext;
  /** The directory that holds its top, and the name of that there. */
  readonly holder: Branch;
  readonly name: string;
  readonly trail: readonly string[];
  /** Its absolute path if each entry must be checked against the runtime's permission flags, and else null. */
  readonly guarded: string | null;
}

/** A directory and its copy. */
interface Pair {
  readonly from: Branch;
  readonly to: Branch;
  readonly group: Group | null;
}

/** One entry of a pair's source. Only the top has another name in the copy. */
interface Item {
  readonly name: string;
  readonly newName: string;
  readonly path: string;
  readonly info: FileInfo;
}

/** A name in a directory that is held. Opening it to write makes a new file, or fails. */
function locationOf(
  { resolver }: Side,
  directory: Directory,
  name: string,
  context: CallContext,
): Location {
  const open: Location["open"] = (flags: OpenFlags, wait, whole) =>
    directory.open(name, { ...flags, createNew: flags.write }, context, wait, whole);
  return { path: context.path, key: "", core: resolver.core, open, findName: null as never };
}

function isSameFile(first: FileInfo, second: FileInfo): boolean {
  return first.ino === second.ino && first.dev === second.dev && first.ino !== 0 &&
    Number.isSafeInteger(first.ino);
}

function intoItself(context: CallContext): IoError {
  return new IoError("EINVAL", {
    ...context,
    reason: "the destination is the source, or lies inside it",
  });
}

class TreeCopy {
  readonly #source: Side;
  readonly #target: Side;
  readonly #options: CopyOptions;
  readonly #tasks: Tasks;
  /**
   * The `lstat` of the destination's top. If the copy meets that inode in the source, it is copying into
   * itself, which a mount or a second Sandbox can hide from a comparison of paths.
   */
  #top: FileInfo | null = null;
  readonly #done = { files: 0, bytes: 0 };

  constructor(source: Side, target: Side, options: CopyOptions, wait: Wait) {
    this.#source = source;
    this.#target = target;
    this.#options = options;
    this.#tasks = new Tasks(source.resolver.core, wait, [source.holder, target.holder]);
  }

  run(info: FileInfo): Routine<void> {
    const [source, target] = [this.#source, this.#target];
    const top = { name: source.name, newName: target.name, path: "", info };
    this.#push({ from: source.holder, to: target.holder, group: null }, top);
    return this.#tasks.finish();
  }

  #push(pair: Pair, item: Item): void {
    this.#tasks.push(
      pair.group,
      (permit) =>
        pair.to.use((to) =>
          item.info.isDirectory
            ? this.#copyDirectory(pair, to, item)
            : pair.from.use((from) => this.#copyOther(from, to, item, permit))
        ),
    );
  }

  #timesOf({ atimeNs, mtimeNs }: FileInfo): Times | null {
    if (!this.#options.preserveTimestamps || mtimeNs == null) return null;
    return { atime: atimeNs ?? mtimeNs, mtime: mtimeNs };
  }

  #count(files: number, bytes: number): void {
    this.#done.files += files;
    this.#done.bytes += bytes;
    this.#options.onProgress?.({ ...this.#done });
  }

  /**
   * A new directory is made with the owner's rwx bits, so that a read-only one can be filled. It gets its
   * real mode and its times after its last entry has been copied.
   */
  *#copyDirectory(
    parent: Pair,
    into: Directory,
    { name, newName, path, info }: Item,
  ): Routine<void> {
    const [fromContext, context] = [this.#source, this.#target].map((side) =>
      beneath(side.context, path)
    );
    if (this.#top && isSameFile(this.#top, info)) throw intoItself(this.#target.context);
    const failure = newName === "." ||
      (yield* recover(into.mkdir(newName, info.mode & 0o777 | 0o700, context), (error) => error));
    const made = failure === undefined;
    // Whatever kept mkdir from working, a directory that is there will do.
    if (
      !made && !(yield* recover(into.lstat(newName, context), () => null))?.isDirectory &&
      newName !== "."
    ) throw failure;
    if (path === "") this.#top = yield* recover(into.lstat(newName, context), () => null);
    const times = this.#timesOf(info);
    const mode = made ? info.mode & 0o7777 : null;
    const group = new Group(
      parent.group,
      () => parent.to.use((into) => finishDirectory(into, newName, times, mode, context)),
    );
    const pair = {
      from: new Branch(parent.from, name, fromContext),
      to: new Branch(parent.to, newName, context),
      group,
    };
    this.#tasks.list(group, pair.from, (entries) => {
      const visible = entries.filter((entry) =>
        !this.#source.resolver.refusal(entry.name, false, fromContext)
      );
      for (const piece of inPieces(visible, BATCH)) {
        this.#tasks.push(group, () => this.#describe(pair, path, piece));
      }
    }, (error) => {
      if (!hasVanished(error)) throw error;
    });
  }

  /** Finds out what each entry is, makes every refusal, and has the rest copied. */
  *#describe(pair: Pair, directory: string, entries: DirEntry[]): Routine<void> {
    const [source, target] = [this.#source, this.#target];
    const infos = yield* pair.from.use((from) => describeAll(from, entries, pair.from.context));
    const small: Item[] = [];
    for (const [index, info] of infos.entries()) {
      const { name } = entries[index];
      const path = joined(directory, name);
      if (hasCode(info, "ENOENT")) refuseLostName(name, beneath(source.context, path));
      else if (info instanceof Error) throw info;
      else if (!this.#options.skip?.(walkEntryOf(entries[index], path, info))) {
        authorizeEntry(source.guarded, path, READING, source.context);
        authorizeEntry(target.guarded, path, WRITING, target.context);
        const refusal = target.resolver.refusal(name, true, pair.to.context);
        if (refusal) throw refusal;
        const item = { name, newName: name, path, info };
        if (isPlain(info) && info.size <= SMALL_FILE) small.push(item);
        else this.#push(pair, item);
      }
    }
    for (const items of inPieces(small, FILES_IN_A_TRIP)) {
      this.#tasks.push(
        pair.group,
        () => pair.from.use((from) => pair.to.use((to) => this.#copySmall(pair, from, to, items))),
      );
    }
  }

  *#copySmall(pair: Pair, from: Directory, to: Directory, items: Item[]): Routine<void> {
    const files = items.map(({ name, info }): PlainFile => ({
      name,
      info,
      times: this.#timesOf(info),
    }));
    const copied = from.copyAll ? yield* from.copyAll(files, to, pair.to.context) : [];
    const done = items.filter((item, index) => copied[index] || this.#push(pair, item));
    if (done.length > 0) {
      this.#count(
        done.length,
        done.reduce((sum, { info }) => sum + info.size, 0),
      );
    }
  }

  *#copyOther(from: Directory, to: Directory, item: Item, permit: Permit): Routine<void> {
    const { name, newName, path, info } = item;
    const [source, target] = [this.#source, this.#target];
    const [fromContext, context] = [beneath(source.context, path), beneath(target.context, path)];
    let reported = 0;
    const onProgress = (copied: number): void => {
      this.#count(0, copied - reported);
      reported = copied;
    };
    let make: () => Routine<void>;
    if (info.isFile) {
      const locations = [
        locationOf(source, from, name, fromContext),
        locationOf(target, to, newName, context),
      ] as const;
      const options = {
        signal: this.#options.signal,
        onProgress: this.#options.onProgress && onProgress,
      };
      make = () => new Copy(...locations, options).attempt(permit);
    } else if (info.isSymlink) {
      authorizeSymlink();
      const text = yield* from.readLink(name, fromContext);
      const trailOf = (
        { trail }: Side,
      ): string[] => [...trail, ...path === "" ? [] : path.split("/")];
      yield* target.resolver.checkTarget(trailOf(target), text, context);
      // What it leads to may not have been copied yet, so Windows is told the kind by the source.
      const toDirectory = !to.renamesAsPosix &&
        (yield* recover(
          source.resolver.checkTarget(trailOf(source), text, fromContext),
          () => false,
        ));
      make = () => to.symlink(text, newName, toDirectory, context);
    } else if (info.isFifo && to.mkfifo) {
      make = function* (): Routine<void> {
        yield* to.mkfifo!(newName, context);
        yield* to.chmod(newName, info.mode & 0o777, context);
      };
    } else {
      const reason = "a socket, a device or a FIFO cannot be copied here: leave it out with skip";
      throw new IoError("ENOTSUP", { ...fromContext, reason });
    }
    try {
      yield* make();
    } catch (error) {
      if (path !== "" && hasCode(error, "ENOENT") && error.path === fromContext.path) return;
      if (!this.#options.overwrite || !hasCode(error, "EEXIST")) throw error;
      // Writing in place would go through a symlink, or change the other names of a hard link.
      if ((yield* to.lstat(newName, context)).isDirectory) throw new IoError("EISDIR", context);
      yield* to.remove(newName, false, context);
      yield* make();
    }
    permit.committed = true;
    const times = this.#timesOf(info);
    if (times) yield* to.utime(newName, times, context);
    this.#count(1, 0);
  }
}

function* finishDirectory(
  parent: Directory,
  name: string,
  times: Times | null,
  mode: number | null,
  context: CallContext,
): Routine<void> {
  if (times) yield* parent.utime(name, times, context);
  if (mode !== null) yield* recover(parent.chmod(name, mode, context), ignoreRefusedMode);
}

/** Resolves one of the two paths, and gives what is there. */
function* sideOf(
  resolver: Resolver,
  context: CallContext,
  write: boolean,
  follow: boolean,
): Routine<[Side, FileInfo | null]> {
  const access = write ? WRITING : READING;
  const locate = (): Routine<Place> => resolver.locate({ follow, traced: true }, access, context);
  const place = yield* locate();
  try {
    const { directory, name } = place;
    const trail = place.trail!;
    const holder = new Branch(locate, "", context);
    const side = {
      resolver,
      context,
      holder,
      name,
      trail,
      guarded: resolver.guardedPath(trail, access),
    };
    const look = directory.lstat(name, context);
    // A failed `lstat` of the destination counts as nothing there. Without FFI, the runtime refuses it to a
    // program that has permission only to write.
    return [side, write ? yield* recover(look, () => null) : yield* look];
  } finally {
    place.close();
  }
}

/** Copying a directory into itself would never end, and overwriting a file with itself would lose it. */
function* refuseCopyIntoItself(
  source: Side,
  info: FileInfo,
  target: Side,
  present: FileInfo | null,
): Routine<void> {
  if (present && isSameFile(present, info)) throw intoItself(target.context);
  if (source.resolver !== target.resolver) return;
  // Inode numbers have settled it for a file, unless the file system reports them all as 0. A directory can
  // also contain the destination, which only the real paths show.
  if (!info.isDirectory && (!present || info.ino !== 0)) return;
  const from = yield* source.resolver.realOf(source.trail, source.context);
  const to = yield* target.resolver.realOf(target.trail, target.context);
  if (from === "" || `${to}/`.startsWith(`${from}/`)) throw intoItself(target.context);
}

/** `into` resolves the destination. It has the same engine as `resolver`. */
export function copy(
  resolver: Resolver,
  from: Path,
  into: Resolver,
  to: Path,
  given: CopyOptions,
): NameCall<void> {
  checkOptions(given);
  const bound = <Callback extends (value: never) => unknown>(
    name: string,
    callback?: Callback,
  ): Callback | undefined =>
    checkCallback(name, callback) && inThisContext(callback!.bind(given) as Callback);
  const options: CopyOptions = {
    signal: given.signal,
    overwrite: checkFlag("overwrite", given.overwrite),
    preserveTimestamps: checkFlag("preserveTimestamps", given.preserveTimestamps),
    skip: bound("skip", given.skip),
    onProgress: bound("onProgress", given.onProgress),
  };
  const fromContext = {
    ...resolver.context("copy", from, false),
    nanoseconds: options.preserveTimestamps,
  };
  const toContext = into.context("copy", to, true);
  const call = nameCall(fromContext, options, function* (permit: Permit): Routine<void> {
    const [source, info] = yield* sideOf(
      resolver,
      fromContext,
      false,
      endsInSeparator(fromContext.path),
    );
    const [target, present] = yield* sideOf(into, toContext, true, info!.isDirectory);
    if (!info!.isDirectory && endsInSeparator(toContext.path)) {
      throw new IoError("EISDIR", toContext);
    }
    yield* refuseCopyIntoItself(source, info!, target, present);
    // Each of its tasks takes a permit of its own.
    permit.release();
    yield* new TreeCopy(source, target, options, call.wait).run(info!);
  });
  return call;
}
