/** All that the library needs of a JavaScript runtime. Each runtime has one implementation. */
import type { OpenFlags } from "../base/arguments.ts";
import type { DirEntry, FileInfo } from "../base/types.ts";

/** A 64-bit argument of a C function. */
export type Wide = number | bigint;

/** A `buffer` is a pointer that is valid for the length of the call. */
export type CType = "i32" | "u32" | "i64" | "buffer" | "void";

export type CFunction = (...args: unknown[]) => unknown;

/** Addresses are plain numbers. Every library that is bound stays loaded until the process ends. */
export interface Ffi {
  /** Says why FFI cannot be used and what would fix it, or gives null after a trial call. It never prompts. */
  refusal(): string | null;
  /** Throws if the library or the symbol is missing. */
  bind(library: string, symbol: string, parameters: readonly CType[], result: CType): CFunction;
  /** As `bind`, for a function that runs on the runtime's thread pool and returns a promise. */
  bindOnPool?: Ffi["bind"];
  addressOfFunction(library: string, symbol: string): number;
  /** Where a view's bytes are now. That holds only until other JavaScript runs. */
  addressOf(view: ArrayBufferView): number;
  /** A view of native memory. It owns nothing: collecting or transferring it frees nothing. */
  viewOf(address: number, length: number): ArrayBuffer;
  /** Gives a 64-bit argument the form that the runtime passes fastest. */
  wide(value: Wide): Wide;
  /** Source code that defines `bind` and `viewOf` in a Worker, with addresses as bigints. */
  readonly workerPrelude: string;
}

/** These must work while a test fakes the global timers. */
export interface EventLoop {
  /** Runs `callback` in the next turn of the event loop, after timers and sockets. */
  nextTurn(callback: () => void): void;
  /** Starts a timer, and returns what stops it. One in the `background` lets the process exit. */
  after(delay: number, callback: () => void, background?: boolean): () => void;
  /** Has the event loop itself read an eventfd. If it cannot, or can no more, it throws or calls `onFailure`. */
  watchEventfd?(fd: number, onSignal: () => void, onFailure: () => void): EventfdWatch;
  /** For a runtime whose exit waits for its Workers. It returns what removes the callback. */
  atExit?(callback: () => void): () => void;
}

export interface EventfdWatch {
  /** Keeps the process alive, and has `onSignal` called. It may be repeated, and so may `stop`. */
  start(): void;
  stop(): void;
  /** The eventfd may be closed once this has resolved. */
  close(): Promise<void>;
}

/**
 * A call of the runtime's file API. It yields each step in an asynchronous and a blocking form, so
 * a routine (`os/calls/routine.ts`) waits for it with `yield*`.
 */
export type FileCall<Value> = Generator<
  { start(): Promise<unknown>; block(): unknown },
  Value,
  never
>;

/** An open file. A position of null is the descriptor's own. A read gives 0 at the end. */
export interface RuntimeFile {
  /** The OS's descriptor, or -1 where the runtime hides it. */
  readonly native: number;
  transfer(write: boolean, bytes: Uint8Array, position: number | null): Promise<number>;
  transferSync(write: boolean, bytes: Uint8Array, position: number | null): number;
  /** Whether it has positions. This needs no read permission, unlike `stat`. */
  isSeekable(): boolean;
  sync(dataOnly: boolean): Promise<void>;
  syncSync(dataOnly: boolean): void;
  truncate(length: number): FileCall<void>;
  stat(): FileCall<FileInfo>;
  size(): FileCall<number>;
  close(): FileCall<void>;
}

type Ended = (error: unknown, count: number | void) => void;
type Move = (
  fd: number,
  bytes: Uint8Array,
  start: number,
  length: number,
  position: number | null,
  done: Ended,
) => void;

export type DescriptorCalls =
  & Record<"read" | "write", Move>
  & Record<"fsync" | "fdatasync", (fd: number, done: Ended) => void>;

/** The runtime's own file API, which makes its own permission checks and throws its own errors. */
export interface Files {
  /** `extra` holds the `O_` flags that `flags` cannot express. */
  open(path: string, flags: OpenFlags, extra: number): FileCall<RuntimeFile>;
  stdio(index: 0 | 1 | 2): RuntimeFile;
  /**
   * Gives `node:fs`, on a runtime whose `read`, `write` and `fsync` accept a descriptor that was opened
   * through FFI.
   */
  forAnyDescriptor?(): DescriptorCalls;
  cwd(): string;
  /** Lists a directory, where the runtime's `opendir` would block the event loop. */
  readDir?(path: string): AsyncIterable<DirEntry>;
  /** Whether a path may name a file inside a compiled program, which only the runtime can read. */
  isEmbedded?(absolute: string): boolean;
  /** Closes a descriptor that the runtime keeps a record of, and says whether it was one. */
  closeIfRecorded?(fd: number, file: Pick<FileInfo, "dev" | "ino">): boolean;
}

/** Questions to the runtime's permission system. Only `requireSocket` may prompt. */
export interface Permissions {
  /** Whether its own open resolves `..` as text, and creates no file through a symlink. */
  readonly resolvesPaths: boolean;
  /** Whether access is granted to a path and all beneath it or, with no path, to every path. */
  grantsAll(kind: "read" | "write", path?: string): boolean;
  /** Whether access is granted to this very path. */
  grants(kind: "read" | "write", path: string): boolean;
  /** Whether even the paths that the runtime guards beyond its lists, such as /proc, are open. */
  grantsEverything(): boolean;
  /** Throws the runtime's own error unless it allows a Unix-domain socket there. */
  requireSocket(path: string): void;
  /** The error for removing a tree that holds a denied path. It is left out where none can. */
  treeRefusal?(path: string): Error;
}

export interface Workers {
  /** False if the runtime would refuse a Worker, or one would fail as it starts. */
  allowed(): boolean;
  /** Calls the function in `source` on a new thread, with `data` and a function that posts a message. */
  start(source: string, data: object, onMessage: () => void, onFailure: () => void): void;
}

export interface Runtime {
  readonly name: "deno" | "bun" | "node";
  readonly ffi: Ffi;
  readonly eventLoop: EventLoop;
  readonly files: Files;
  readonly workers: Workers;
  /** Null if every path is allowed. */
  readonly permissions: Permissions | null;
  /** Matches a command line under which the program may be run again in the same process. */
  readonly restartFlags?: RegExp;
  /** An array that is not zeroed, with a buffer of its own. */
  allocUnsafe?(size: number): Uint8Array<ArrayBuffer>;
  /** A variable of the environment, if it is set and may be read without a prompt. */
  variable(name: string): string | undefined;
  /** False in a Worker. */
  isMainThread(): boolean;
}
