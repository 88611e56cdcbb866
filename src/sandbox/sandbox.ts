import {
  checkBuffer,
  checkFlag,
  checkOpenMode,
  checkOptions,
  wrongType,
} from "../base/arguments.ts";
import { traced, withCallers } from "../base/callers.ts";
import { IoError } from "../base/errors.ts";
import { refuseForeignOptions } from "../base/foreign_options.ts";
import type {
  DirEntry,
  FileInfo,
  OpenMode,
  Path,
  StatOptions,
  Time,
  WaitOptions,
  WalkEntry,
} from "../base/types.ts";
import { decodeUtf8 } from "../base/utf8.ts";
import type { Channel } from "../engine/channel.ts";
import type { Core } from "../engine/core.ts";
import { chosenEngine, coreOf, type Engine, type EngineChoice } from "../engine/engine.ts";
import { Copy, type CopyMode } from "../files/copy.ts";
import { readDir, readDirSync } from "../files/listing.ts";
import * as names from "../files/names.ts";
import type {
  Abortable,
  AsBytes,
  MkdirOptions,
  RenameOptions,
  UtimeOptions,
} from "../files/names.ts";
import { readCall, type ReadLimits } from "../files/read.ts";
import { type NameCall, type Place, READING, WRITING } from "../files/resolver.ts";
import { copy, type CopyOptions } from "../files/trees/copy.ts";
import { remove, type RemoveOptions } from "../files/trees/remove.ts";
import { walk, type WalkOptions } from "../files/trees/walk.ts";
import { blockWhole, startWhole, type WholeCall } from "../files/whole_call.ts";
import { startWrite, Write, type WriteData, type WriteMode } from "../files/write.ts";
import { type Handle, handleFor } from "../handle/handle.ts";
import { block, recover, type Routine } from "../os/calls/routine.ts";
import { targetOf } from "../os/paths.ts";
import { authorize, isOrdinaryDirectory } from "../runtime/permissions.ts";
import { Wait } from "../runtime/wait.ts";
import { SandboxLocation } from "./location.ts";
import { Root } from "./root.ts";
import { type Policy, Rules } from "./rules.ts";
import { type Lister, WholeListings } from "./whole_listings.ts";

/** Options of {@linkcode Sandbox.open}. */
export interface SandboxOptions extends Policy, EngineChoice {}

/** The `fs` entry point is bundled separately, so it finds this method by a key from `Symbol.for`. */
const WHOLE_LISTINGS: unique symbol = /* @__PURE__ */ Symbol.for("overlapped-io.wholeListings");

const abandoned = /* @__PURE__ */ new FinalizationRegistry<Root>((root) => root.close());

/**
 * A capability for one directory, for paths that come from someone who is not trusted. A path that
 * leads out, by `..`, a symlink or any other way, fails with `ENOTCAPABLE` and changes nothing. So
 * does a write, unless the Sandbox was opened for writing.
 *
 * It confines paths, not code. Without FFI, another process that renames things in the directory
 * during a call can still send that call outside.
 *
 * @example
 * ```ts
 * import { Sandbox } from "@overlapped/io";
 *
 * await using store = await Sandbox.open(".", { write: true });
 * await store.mkdir("notes", { recursive: true });
 * await store.writeFile("notes/today.txt", "hello", { atomic: true });
 * for await (const { name } of store.readDir("notes")) console.log(name); // today.txt
 * await store.readFile("../secret").catch((error) => console.log(error.code)); // ENOTCAPABLE
 * ```
 */
export class Sandbox implements AsyncDisposable {
  readonly #root: Root;
  readonly #engine: Engine;
  #wholeListings: WholeListings | undefined;

  /** Sandboxes come from {@linkcode Sandbox.open} and {@linkcode Sandbox.sub}. */
  private constructor(root: unknown, engine: Engine) {
    if (!(root instanceof Root)) throw new TypeError("use Sandbox.open to get a Sandbox");
    this.#root = root;
    this.#engine = engine;
    abandoned.register(this, root);
  }

  /**
   * Holds a directory open. Its own path is trusted, and links in it are followed. Under Deno it
   * needs permission to read the directory, and with `write` to write it.
   */
  static async open(directory: Path, options: SandboxOptions = {}): Promise<Sandbox> {
    const [core, routine] = Sandbox.#opening(directory, options);
    return await traced(core.start(routine, false));
  }

  /** As {@linkcode Sandbox.open}, blocking the thread. */
  static openSync(directory: Path, options: SandboxOptions = {}): Sandbox {
    return block(Sandbox.#opening(directory, options)[1]);
  }

  static #opening(directory: Path, options: SandboxOptions): [Core, Routine<Sandbox>] {
    const target = targetOf(directory);
    checkOptions(options);
    const write = checkFlag("write", options.write);
    const rules = new Rules(options);
    const engine = chosenEngine(options);
    const core = coreOf(engine);
    const context = { syscall: "open", path: target.path };
    if (target.path === "") throw new IoError("ENOENT", context);
    core.requireOpen("open", target.path);
    const judged = authorize(target, { read: true, write });
    function* open(): Routine<Sandbox> {
      const real = yield* recover(core.backend.system.realPath(judged, context), () => null);
      const origin = {
        // Paths are later resolved against this one as text, which gives the wrong directory for a `..`
        // that follows a symlink. So a path with `..` is replaced by its real path.
        absolute: judged.includes("/..") ? real ?? judged : judged,
        ordinary: real !== null && isOrdinaryDirectory(real),
      };
      const held = yield* core.backend.system.openDirectory(judged, context);
      return new Sandbox(new Root(held, origin, write, rules, core, context), engine);
    }
    return [core, open()];
  }

  /** As {@linkcode open}, with a relative path. The handle stays open when the Sandbox closes. */
  async open(path: Path, options: OpenMode & WaitOptions = {}): Promise<Handle> {
    const [root, routine] = [this.#root, this.#open(path, options)];
    root.hold();
    try {
      return handleFor(await root.core.start(routine, false), this.#engine);
    } catch (error) {
      throw withCallers(error);
    } finally {
      root.release();
    }
  }

  /** As {@linkcode openSync}, with a relative path. */
  openSync(path: Path, options: OpenMode & WaitOptions = {}): Handle {
    return handleFor(block(this.#open(path, options)), this.#engine);
  }

  /** As {@linkcode readFile}, with a relative path. */
  async readFile(path: Path, options: ReadLimits = {}): Promise<Uint8Array<ArrayBuffer>> {
    return await this.#whole(this.#read("readFile", path, options), startWhole);
  }

  /** As {@linkcode Sandbox.readFile}, blocking the thread. */
  readFileSync(path: Path, options: ReadLimits = {}): Uint8Array<ArrayBuffer> {
    return blockWhole(this.#read("readFile", path, options));
  }

  /** As {@linkcode readTextFile}, with a relative path. */
  async readTextFile(path: Path, options: ReadLimits = {}): Promise<string> {
    return decodeUtf8(await this.#whole(this.#read("readTextFile", path, options), startWhole));
  }

  /** As {@linkcode Sandbox.readTextFile}, blocking the thread. */
  readTextFileSync(path: Path, options: ReadLimits = {}): string {
    return decodeUtf8(blockWhole(this.#read("readTextFile", path, options)));
  }

  /** As {@linkcode writeFile}, with a relative path. */
  async writeFile(
    path: Path,
    data: WriteData,
    options: WriteMode & WaitOptions = {},
  ): Promise<void> {
    await this.#whole(
      new Write(this.#location("writeFile", path, true), data, options),
      startWrite,
    );
  }

  /** As {@linkcode Sandbox.writeFile}, blocking the thread. It does not wait for earlier calls on the path. */
  writeFileSync(
    path: Path,
    data: Uint8Array | string,
    options: WriteMode & WaitOptions = {},
  ): void {
    if (typeof data !== "string") checkBuffer(data, "data");
    blockWhole(new Write(this.#location("writeFile", path, true), data, options));
  }

  /** As {@linkcode copyFile}, with two relative paths. */
  async copyFile(from: Path, to: Path, options: CopyMode = {}): Promise<void> {
    await this.#whole(this.#copyFile(from, to, options), startWhole);
  }

  /** As {@linkcode Sandbox.copyFile}, blocking the thread. */
  copyFileSync(from: Path, to: Path, options: CopyMode = {}): void {
    blockWhole(this.#copyFile(from, to, options));
  }

  /**
   * Gives the size, the kind and the times of a file or a directory. It follows symlinks that stay
   * inside.
   */
  stat(path: Path, options?: StatOptions & Abortable): Promise<FileInfo> {
    return this.#root.start((root) => names.stat(root, true, path, options));
  }

  /** As {@linkcode Sandbox.stat}, blocking the thread. */
  statSync(path: Path, options?: StatOptions & Abortable): FileInfo {
    return this.#root.block(names.stat(this.#root, true, path, options));
  }

  /** As {@linkcode Sandbox.stat}, but describes a symlink itself, wherever it points. */
  lstat(path: Path, options?: StatOptions & Abortable): Promise<FileInfo> {
    return this.#root.start((root) => names.stat(root, false, path, options));
  }

  /** As {@linkcode Sandbox.lstat}, blocking the thread. */
  lstatSync(path: Path, options?: StatOptions & Abortable): FileInfo {
    return this.#root.block(names.stat(this.#root, false, path, options));
  }

  /**
   * Lists a directory, in no set order and without `.` and `..`. The entries are read as the loop
   * goes, and leaving it lets go of the directory. If the Sandbox closes, the next step is `EBADF`.
   */
  readDir(path: Path = ".", options?: Abortable): AsyncIterableIterator<DirEntry> {
    return readDir(() => this.#root, path, options);
  }

  /** As {@linkcode Sandbox.readDir}, blocking the thread. */
  readDirSync(path: Path = ".", options?: Abortable): IterableIterator<DirEntry> {
    return readDirSync(() => this.#root, path, options);
  }

  /** @internal */
  [WHOLE_LISTINGS](): Lister {
    return this.#wholeListings ??= new WholeListings(this.#root);
  }

  /** Gives the target of a symlink as it is stored, even if it leads out. */
  readLink(path: Path, options?: Abortable): Promise<string>;
  /** The same, as bytes. */
  readLink(path: Path, options: AsBytes): Promise<Uint8Array<ArrayBuffer>>;
  readLink(path: Path, options?: Abortable): Promise<string | Uint8Array> {
    return this.#root.start((root) => names.readLink(root, path, options));
  }

  /** As {@linkcode Sandbox.readLink}, blocking the thread. */
  readLinkSync(path: Path, options?: Abortable): string;
  /** The same, as bytes. */
  readLinkSync(path: Path, options: AsBytes): Uint8Array<ArrayBuffer>;
  readLinkSync(path: Path, options?: Abortable): string | Uint8Array {
    return this.#root.block(names.readLink(this.#root, path, options));
  }

  /**
   * Gives the path of something that exists, with no symlink, `.` or `..` in it. It is relative to
   * the Sandbox, which is itself `"."`, and has `/` between its names on every OS.
   */
  realPath(path: Path, options?: Abortable): Promise<string>;
  /** The same, as bytes. */
  realPath(path: Path, options: AsBytes): Promise<Uint8Array<ArrayBuffer>>;
  realPath(path: Path, options?: Abortable): Promise<string | Uint8Array> {
    return this.#root.start((root) => names.realPath(root, path, options));
  }

  /** As {@linkcode Sandbox.realPath}, blocking the thread. */
  realPathSync(path: Path, options?: Abortable): string;
  /** The same, as bytes. */
  realPathSync(path: Path, options: AsBytes): Uint8Array<ArrayBuffer>;
  realPathSync(path: Path, options?: Abortable): string | Uint8Array {
    return this.#root.block(names.realPath(this.#root, path, options));
  }

  /** Makes a directory. With `recursive` it makes the missing parents too, and it may exist already. */
  mkdir(path: Path, options: MkdirOptions = {}): Promise<void> {
    return this.#root.start((root) => names.mkdir(root, path, options));
  }

  /** As {@linkcode Sandbox.mkdir}, blocking the thread. */
  mkdirSync(path: Path, options: MkdirOptions = {}): void {
    return this.#root.block(names.mkdir(this.#root, path, options));
  }

  /**
   * As {@linkcode remove}, with a relative path. In a tree, whatever a `deny` or `readOnly` rule covers
   * is kept, with the directories above it, and the call then fails.
   */
  remove(path: Path, options: RemoveOptions = {}): Promise<void> {
    return this.#root.start((root) => remove(root, path, options));
  }

  /** As {@linkcode Sandbox.remove}, blocking the thread. */
  removeSync(path: Path, options: RemoveOptions = {}): void {
    return this.#root.block(remove(this.#root, path, options));
  }

  /** As {@linkcode rename}, with two relative paths. */
  rename(from: Path, to: Path, options?: RenameOptions): Promise<void> {
    return this.#root.start((root) => names.rename(root, from, to, options));
  }

  /** As {@linkcode Sandbox.rename}, blocking the thread. */
  renameSync(from: Path, to: Path, options?: RenameOptions): void {
    return this.#root.block(names.rename(this.#root, from, to, options));
  }

  /** Makes a hard link. If `existing` is a symlink, the new name is that symlink too. */
  link(existing: Path, path: Path, options?: Abortable): Promise<void> {
    return this.#root.start((root) => names.link(root, existing, path, options));
  }

  /** As {@linkcode Sandbox.link}, blocking the thread. */
  linkSync(existing: Path, path: Path, options?: Abortable): void {
    return this.#root.block(names.link(this.#root, existing, path, options));
  }

  /**
   * Makes a symlink. Its `target` is relative to the link's directory and need not exist. One that is
   * absolute or leads out is `ENOTCAPABLE`. Under Deno it needs `--allow-read` and `--allow-write` with
   * no list of paths.
   */
  symlink(target: Path, path: Path, options?: Abortable): Promise<void> {
    return this.#root.start((root) => names.symlink(root, target, path, options));
  }

  /** As {@linkcode Sandbox.symlink}, blocking the thread. */
  symlinkSync(target: Path, path: Path, options?: Abortable): void {
    return this.#root.block(names.symlink(this.#root, target, path, options));
  }

  /** Sets the mode of what a path leads to. Windows keeps only whether the owner may write. */
  chmod(path: Path, mode: number, options?: Abortable): Promise<void> {
    return this.#root.start((root) => names.chmod(root, path, mode, options));
  }

  /** As {@linkcode Sandbox.chmod}, blocking the thread. */
  chmodSync(path: Path, mode: number, options?: Abortable): void {
    return this.#root.block(names.chmod(this.#root, path, mode, options));
  }

  /** As {@linkcode utime}, with a relative path. */
  utime(path: Path, atime: Time, mtime: Time, options?: UtimeOptions): Promise<void> {
    return this.#root.start((root) => names.utime(root, path, atime, mtime, options));
  }

  /** As {@linkcode Sandbox.utime}, blocking the thread. */
  utimeSync(path: Path, atime: Time, mtime: Time, options?: UtimeOptions): void {
    return this.#root.block(names.utime(this.#root, path, atime, mtime, options));
  }

  /** As {@linkcode walk}, with a relative path. It leaves out what is denied. */
  walk(directory: Path, options: WalkOptions = {}): AsyncIterableIterator<WalkEntry> {
    return walk(() => this.#root, directory, options);
  }

  /**
   * As {@linkcode copy}, with two relative paths. It leaves out what is denied, and refuses to make a symlink
   * that leads out. With `into`, the destination is in that other Sandbox.
   */
  async copy(from: Path, to: Path, options: CopyOptions & { into?: Sandbox } = {}): Promise<void> {
    const into = options?.into ?? this;
    if (!(into instanceof Sandbox)) throw wrongType("into", "a Sandbox", into);
    const target = into.#root;
    target.hold();
    try {
      await this.#root.start((root) => copy(root, from, target, to, options));
    } finally {
      target.release();
    }
  }

  /**
   * Makes a Sandbox for a directory inside this one. It has this one's rules, and those of `policy`. It
   * is read-only unless `write` is set, which fails with `ENOTCAPABLE` if this one is read-only. Beneath
   * a `readOnly` name it is read-only even with `write`. Closing either Sandbox leaves the other open.
   */
  sub(path: Path, policy: Policy = {}): Promise<Sandbox> {
    return this.#root.start(() => this.#sub(path, policy));
  }

  /** As {@linkcode Sandbox.sub}, blocking the thread. */
  subSync(path: Path, policy: Policy = {}): Sandbox {
    return this.#root.block(this.#sub(path, policy));
  }

  /**
   * Refuses new calls with `EBADF`, lets those under way finish, and lets go of the directory. An
   * open that waits for the peer of a FIFO fails. Closing twice is harmless.
   */
  close(): Promise<void> {
    return this.#root.close();
  }

  /** The same as {@linkcode Sandbox.close}. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #open(path: Path, options: OpenMode & WaitOptions): Routine<Channel> {
    const flags = checkOpenMode(options);
    refuseForeignOptions("open", options);
    const context = this.#root.context("open", path, flags.write);
    return this.#root.openChannel(flags, context, new Wait(options, "open", context.path));
  }

  #location(syscall: string, path: Path, write: boolean): SandboxLocation {
    return new SandboxLocation(this.#root, this.#root.context(syscall, path, write));
  }

  #read(
    name: "readFile" | "readTextFile",
    path: Path,
    options: ReadLimits,
  ): WholeCall<Uint8Array<ArrayBuffer>> {
    return readCall(name, this.#location(name, path, false), options);
  }

  #copyFile(from: Path, to: Path, options: CopyMode): Copy {
    return new Copy(
      this.#location("copyFile", from, false),
      this.#location("copyFile", to, true),
      options,
    );
  }

  /** Runs a whole-file call. `close` waits for it, unless it is on a stream, which may never end. */
  async #whole<Call extends WholeCall<unknown>, Value>(
    call: Call,
    start: (call: Call) => Promise<Value>,
  ): Promise<Value> {
    const root = this.#root;
    let [held, onStream] = [true, false];
    const release = (): void => {
      if (held) root.release();
      held = false;
    };
    for (const location of [call.reads, call.writes] as (SandboxLocation | null)[]) {
      if (location === null) continue;
      location.onOpened = ({ traits }, write) => {
        onStream ||= !traits.isFile;
        // A copy needs the directory until it has opened its destination to write in place.
        if (onStream && (write || call.writes === null)) release();
      };
    }
    root.hold();
    try {
      return await start(call);
    } catch (error) {
      throw withCallers(error);
    } finally {
      release();
    }
  }

  #sub(path: Path, policy: Policy): NameCall<Sandbox> {
    checkOptions(policy);
    const [root, engine] = [this.#root, this.#engine];
    const write = checkFlag("write", policy.write);
    const rules = new Rules(policy, root.rules);
    const context = root.context("sub", path, write);
    function* enter({ directory, name, trail }: Place): Routine<Sandbox> {
      const writable = write && trail!.every((each) => !root.refusal(each, true, context));
      if (writable) root.authorize(trail, WRITING, context);
      const origin = { ...root.origin, absolute: root.absoluteOf(trail!) };
      const held = yield* directory.enter(name, context);
      return new Sandbox(new Root(held, origin, writable, rules, root.core, context), engine);
    }
    return names.nameCall(
      context,
      {},
      () => root.at({ follow: true, traced: true }, READING, context, enter),
    );
  }
}
