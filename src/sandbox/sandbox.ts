import {
  checkBuffer,
  checkFlag,
  checkMode,
  checkOpenMode,
  checkOptions,
  checkPath,
  isUrl,
} from "../base/arguments.ts";
import { hasCode, IoError, traced, withCallers } from "../base/errors.ts";
import { refuseForeignOptions } from "../base/foreign_options.ts";
import { checkTimes } from "../base/times.ts";
import type { DirEntry, FileInfo, OpenMode, WaitOptions } from "../base/types.ts";
import { decodeUtf8 } from "../base/utf8.ts";
import type { Channel } from "../engine/channel.ts";
import type { Core } from "../engine/core.ts";
import { chosenEngine, coreOf, type Engine, type EngineChoice } from "../engine/engine.ts";
import { Copy, type CopyMode } from "../files/copy.ts";
import { readCall, type ReadLimits } from "../files/read.ts";
import { blockWhole, startWhole, type WholeCall } from "../files/whole_call.ts";
import { startWrite, Write, type WriteData, type WriteMode } from "../files/write.ts";
import { type Handle, handleFor } from "../handle/handle.ts";
import { type CallContext, leadsOut } from "../os/directory.ts";
import { checkRelative, targetOf } from "../os/paths.ts";
import { realPathOf } from "../os/portable/directory.ts";
import { block, recover, type Routine } from "../os/calls/routine.ts";
import { authorize, isOrdinaryDirectory } from "../runtime/permissions.ts";
import { Wait } from "../runtime/wait.ts";
import { changeInfo, link, mkdir, mkdirRecursive, rename, symlink } from "./changes.ts";
import { SandboxLocation } from "./location.ts";
import { DirectoryReader, readLink, realPath, stat } from "./queries.ts";
import { remove } from "./removal.ts";
import { Root } from "./root.ts";
import { type Walk, WHERE_IT_LEADS } from "./walk.ts";

/** A call on names whose arguments have been checked. */
type NameCall<Value> = [context: CallContext, attempt: () => Routine<Value>];

/** Options of {@linkcode Sandbox.open}. */
export interface SandboxOptions extends EngineChoice {
  /** Allows creating, changing and removing. Default: false. */
  write?: boolean;
}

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
  readonly #writable: boolean;

  /** Sandboxes come from {@linkcode Sandbox.open} and {@linkcode Sandbox.sub}. */
  private constructor(root: unknown, engine: Engine, writable: boolean) {
    if (!(root instanceof Root)) throw new TypeError("use Sandbox.open to get a Sandbox");
    this.#root = root;
    this.#engine = engine;
    this.#writable = writable;
    abandoned.register(this, root);
  }

  /**
   * Holds a directory open. Its own path is trusted, and links in it are followed. Under Deno it
   * needs permission to read the directory, and with `write` to write it.
   */
  static async open(directory: string | URL, options: SandboxOptions = {}): Promise<Sandbox> {
    const [core, routine] = Sandbox.#opening(directory, options);
    return await traced(core.start(routine, false));
  }

  /** As {@linkcode Sandbox.open}, blocking the thread. */
  static openSync(directory: string | URL, options: SandboxOptions = {}): Sandbox {
    return block(Sandbox.#opening(directory, options)[1]);
  }

  static #opening(directory: string | URL, options: SandboxOptions): [Core, Routine<Sandbox>] {
    const target = targetOf(directory);
    checkOptions(options);
    const write = checkFlag("write", options.write);
    const engine = chosenEngine(options);
    const core = coreOf(engine);
    const context = { syscall: "open", path: target.path };
    if (target.path === "") throw new IoError("ENOENT", context);
    core.requireOpen("open", target.path);
    const judged = authorize(target, { read: true, write });
    function* open(): Routine<Sandbox> {
      const real = yield* recover(realPathOf(judged), () => null);
      const origin = {
        // Names are later joined to it as text, which `..` after a link would send astray.
        absolute: judged.includes("/..") ? real ?? judged : judged,
        ordinary: real !== null && isOrdinaryDirectory(real),
      };
      const held = yield* core.backend.system.openDirectory(judged, context);
      return new Sandbox(new Root(held, origin, core, context), engine, write);
    }
    return [core, open()];
  }

  /** As {@linkcode open}, with a relative path. The handle stays open when the Sandbox closes. */
  async open(path: string, options: OpenMode & WaitOptions = {}): Promise<Handle> {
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
  openSync(path: string, options: OpenMode & WaitOptions = {}): Handle {
    return handleFor(block(this.#open(path, options)), this.#engine);
  }

  /** As {@linkcode readFile}, with a relative path. */
  async readFile(path: string, options: ReadLimits = {}): Promise<Uint8Array<ArrayBuffer>> {
    return await this.#whole(this.#read("readFile", path, options), startWhole);
  }

  /** As {@linkcode Sandbox.readFile}, blocking the thread. */
  readFileSync(path: string, options: ReadLimits = {}): Uint8Array<ArrayBuffer> {
    return blockWhole(this.#read("readFile", path, options));
  }

  /** As {@linkcode readTextFile}, with a relative path. */
  async readTextFile(path: string, options: ReadLimits = {}): Promise<string> {
    return decodeUtf8(await this.#whole(this.#read("readTextFile", path, options), startWhole));
  }

  /** As {@linkcode Sandbox.readTextFile}, blocking the thread. */
  readTextFileSync(path: string, options: ReadLimits = {}): string {
    return decodeUtf8(blockWhole(this.#read("readTextFile", path, options)));
  }

  /** As {@linkcode writeFile}, with a relative path. */
  async writeFile(
    path: string,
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
    path: string,
    data: Uint8Array | string,
    options: WriteMode & WaitOptions = {},
  ): void {
    if (typeof data !== "string") checkBuffer(data, "data");
    blockWhole(new Write(this.#location("writeFile", path, true), data, options));
  }

  /** As {@linkcode copyFile}, with two relative paths. */
  async copyFile(from: string, to: string, options: CopyMode = {}): Promise<void> {
    await this.#whole(this.#copyFile(from, to, options), startWhole);
  }

  /** As {@linkcode Sandbox.copyFile}, blocking the thread. */
  copyFileSync(from: string, to: string, options: CopyMode = {}): void {
    blockWhole(this.#copyFile(from, to, options));
  }

  /** Describes what a path leads to. */
  stat(path: string): Promise<FileInfo> {
    return this.#start(() => this.#stat(path));
  }

  /** As {@linkcode Sandbox.stat}, blocking the thread. */
  statSync(path: string): FileInfo {
    return this.#root.block(...this.#stat(path));
  }

  /** As {@linkcode Sandbox.stat}, but describes a symlink itself, wherever it points. */
  lstat(path: string): Promise<FileInfo> {
    return this.#start(() => this.#lstat(path));
  }

  /** As {@linkcode Sandbox.lstat}, blocking the thread. */
  lstatSync(path: string): FileInfo {
    return this.#root.block(...this.#lstat(path));
  }

  /**
   * Lists a directory, in no set order and without `.` and `..`. The entries are read as the loop
   * goes, and leaving it lets go of the directory. If the Sandbox closes, the next step is `EBADF`.
   */
  async *readDir(path: string = "."): AsyncIterableIterator<DirEntry> {
    const context = this.#context("readDir", path, false);
    const reader = new DirectoryReader(this.#root, context);
    try {
      while (!reader.ended) {
        yield* reader.entriesOf(await this.#root.start(context, () => reader.read()));
      }
    } finally {
      reader.close();
    }
  }

  /** As {@linkcode Sandbox.readDir}, blocking the thread. */
  *readDirSync(path: string = "."): IterableIterator<DirEntry> {
    const context = this.#context("readDir", path, false);
    const reader = new DirectoryReader(this.#root, context);
    try {
      while (!reader.ended) yield* reader.entriesOf(this.#root.block(context, () => reader.read()));
    } finally {
      reader.close();
    }
  }

  /** Gives the target of a symlink as it is stored, even if it leads out. */
  readLink(path: string): Promise<string> {
    return this.#start(() => this.#readLink(path));
  }

  /** As {@linkcode Sandbox.readLink}, blocking the thread. */
  readLinkSync(path: string): string {
    return this.#root.block(...this.#readLink(path));
  }

  /**
   * Gives the path of something that exists, with no symlink, `.` or `..` in it. It is relative to
   * the Sandbox, which is itself `"."`, and has `/` between its names on every OS.
   */
  realPath(path: string): Promise<string> {
    return this.#start(() => this.#realPath(path));
  }

  /** As {@linkcode Sandbox.realPath}, blocking the thread. */
  realPathSync(path: string): string {
    return this.#root.block(...this.#realPath(path));
  }

  /** Makes a directory. With `recursive` it makes the missing parents too, and it may exist already. */
  mkdir(path: string, options: { recursive?: boolean; mode?: number } = {}): Promise<void> {
    return this.#start(() => this.#mkdir(path, options));
  }

  /** As {@linkcode Sandbox.mkdir}, blocking the thread. */
  mkdirSync(path: string, options: { recursive?: boolean; mode?: number } = {}): void {
    return this.#root.block(...this.#mkdir(path, options));
  }

  /**
   * Removes a file, an empty directory, or a symlink itself and not what it points to. With
   * `recursive` it removes a directory and all in it. With `force` a missing path is no error.
   */
  remove(path: string, options: { recursive?: boolean; force?: boolean } = {}): Promise<void> {
    return this.#start(() => this.#remove(path, options));
  }

  /** As {@linkcode Sandbox.remove}, blocking the thread. */
  removeSync(path: string, options: { recursive?: boolean; force?: boolean } = {}): void {
    return this.#root.block(...this.#remove(path, options));
  }

  /** Moves a name, and replaces a file or an empty directory at `to`. A symlink is moved itself. */
  rename(from: string, to: string): Promise<void> {
    return this.#start(() => this.#rename(from, to));
  }

  /** As {@linkcode Sandbox.rename}, blocking the thread. */
  renameSync(from: string, to: string): void {
    return this.#root.block(...this.#rename(from, to));
  }

  /** Makes a hard link. If `existing` is a symlink, the new name is that symlink too. */
  link(existing: string, path: string): Promise<void> {
    return this.#start(() => this.#link(existing, path));
  }

  /** As {@linkcode Sandbox.link}, blocking the thread. */
  linkSync(existing: string, path: string): void {
    return this.#root.block(...this.#link(existing, path));
  }

  /**
   * Makes a symlink. Its `target` is relative to the link's directory and need not exist. One that is
   * absolute or leads out is `ENOTCAPABLE`. Deno allows it only if its flags have no list of paths.
   */
  symlink(target: string, path: string): Promise<void> {
    return this.#start(() => this.#symlink(target, path));
  }

  /** As {@linkcode Sandbox.symlink}, blocking the thread. */
  symlinkSync(target: string, path: string): void {
    return this.#root.block(...this.#symlink(target, path));
  }

  /** Sets the mode of what a path leads to. Windows keeps only whether the owner may write. */
  chmod(path: string, mode: number): Promise<void> {
    return this.#start(() => this.#chmod(path, mode));
  }

  /** As {@linkcode Sandbox.chmod}, blocking the thread. */
  chmodSync(path: string, mode: number): void {
    return this.#root.block(...this.#chmod(path, mode));
  }

  /** Sets the times of what a path leads to. A number is in seconds since 1970. */
  utime(path: string, atime: number | Date, mtime: number | Date): Promise<void> {
    return this.#start(() => this.#utime(path, atime, mtime));
  }

  /** As {@linkcode Sandbox.utime}, blocking the thread. */
  utimeSync(path: string, atime: number | Date, mtime: number | Date): void {
    return this.#root.block(...this.#utime(path, atime, mtime));
  }

  /**
   * Makes a Sandbox for a directory inside this one. It is read-only unless `write` is set, which a
   * read-only Sandbox refuses. Each of the two is closed by itself.
   */
  sub(path: string, options: { write?: boolean } = {}): Promise<Sandbox> {
    return this.#start(() => this.#sub(path, options));
  }

  /** As {@linkcode Sandbox.sub}, blocking the thread. */
  subSync(path: string, options: { write?: boolean } = {}): Sandbox {
    return this.#root.block(...this.#sub(path, options));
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

  /** Makes every refusal that needs no look at the directory. */
  #context(syscall: string, path: string, write: boolean): CallContext {
    const context = { syscall, path: checkPath(path) };
    this.#root.requireOpen(context);
    if (isUrl(path)) throw leadsOut(context, "a URL is an absolute path");
    if (write && !this.#writable) throw leadsOut(context, "the sandbox is read-only");
    checkRelative(path, context);
    return context;
  }

  async #start<Value>(describe: () => NameCall<Value>): Promise<Value> {
    return await this.#root.start(...describe());
  }

  #open(path: string, options: OpenMode & WaitOptions): Routine<Channel> {
    const flags = checkOpenMode(options);
    refuseForeignOptions("open", options);
    const context = this.#context("open", path, flags.write);
    const wait = new Wait(options, "open", path);
    return this.#root.core.open(wait, () => this.#root.open(flags, context, wait));
  }

  #location(syscall: string, path: string, write: boolean): SandboxLocation {
    return new SandboxLocation(this.#root, this.#context(syscall, path, write));
  }

  #read(
    name: "readFile" | "readTextFile",
    path: string,
    options: ReadLimits,
  ): WholeCall<Uint8Array<ArrayBuffer>> {
    return readCall(name, this.#location(name, path, false), options);
  }

  #copyFile(from: string, to: string, options: CopyMode): Copy {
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

  #stat(path: string): NameCall<FileInfo> {
    const context = this.#context("stat", path, false);
    return [context, () => stat(this.#root, true, context)];
  }

  #lstat(path: string): NameCall<FileInfo> {
    const context = this.#context("lstat", path, false);
    return [context, () => stat(this.#root, false, context)];
  }

  #readLink(path: string): NameCall<string> {
    const context = this.#context("readLink", path, false);
    return [context, () => readLink(this.#root, context)];
  }

  #realPath(path: string): NameCall<string> {
    const context = this.#context("realPath", path, false);
    return [context, () => realPath(this.#root, context)];
  }

  #mkdir(path: string, options: { recursive?: boolean; mode?: number }): NameCall<void> {
    checkOptions(options);
    const mode = typeof options.mode === "number" ? checkMode(options.mode) : 0o777;
    const make = checkFlag("recursive", options.recursive) ? mkdirRecursive : mkdir;
    const context = this.#context("mkdir", path, true);
    return [context, () => make(this.#root, mode, context)];
  }

  #remove(path: string, options: { recursive?: boolean; force?: boolean }): NameCall<void> {
    checkOptions(options);
    const recursive = checkFlag("recursive", options.recursive);
    const force = checkFlag("force", options.force);
    const context = this.#context("remove", path, true);
    return [context, () =>
      recover(remove(this.#root, recursive, context), (error) => {
        if (!force || !hasCode(error, "ENOENT")) throw error;
      })];
  }

  #rename(from: string, to: string): NameCall<void> {
    const [source, target] = [from, to].map((path) => this.#context("rename", path, true));
    return [source, () => rename(this.#root, source, target)];
  }

  #link(existing: string, path: string): NameCall<void> {
    const [source, target] = [existing, path].map((each) => this.#context("link", each, true));
    return [source, () => link(this.#root, source, target)];
  }

  #symlink(target: string, path: string): NameCall<void> {
    const context = this.#context("symlink", path, true);
    this.#context("symlink", target, true);
    return [context, () => symlink(this.#root, target, context)];
  }

  #chmod(path: string, mode: number): NameCall<void> {
    const bits = checkMode(mode);
    const context = this.#context("chmod", path, true);
    return [
      context,
      () =>
        changeInfo(
          this.#root,
          context,
          ({ directory, name }) => directory.chmod(name, bits, context),
        ),
    ];
  }

  #utime(path: string, atime: number | Date, mtime: number | Date): NameCall<void> {
    const times = checkTimes(atime, mtime);
    const context = this.#context("utime", path, true);
    return [
      context,
      () =>
        changeInfo(
          this.#root,
          context,
          ({ directory, name }) => directory.utime(name, times, context),
        ),
    ];
  }

  #sub(path: string, options: { write?: boolean }): NameCall<Sandbox> {
    checkOptions(options);
    const write = checkFlag("write", options.write);
    const context = this.#context("sub", path, write);
    const [root, engine] = [this.#root, this.#engine];
    function* enter(walk: Walk): Routine<Sandbox> {
      const origin = { ...root.origin, absolute: root.absoluteOf(walk.trail) };
      const held = yield* walk.directory.enter(walk.name, context);
      return new Sandbox(new Root(held, origin, root.core, context), engine, write);
    }
    return [context, () => root.at(WHERE_IT_LEADS, { read: true, write }, context, enter, true)];
  }
}
