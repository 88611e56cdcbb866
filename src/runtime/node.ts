/** Node. Its types are stated here, so that the package type-checks without Node's own. */
import {
  builtin,
  originalProcess,
  originalSetImmediate,
  originalSetTimeout,
} from "../base/globals.ts";
import { C_LIBRARY } from "../base/platform.ts";
import { atomicsTimer, timeoutTimer } from "./atomics_timer.ts";
import { trialFailure } from "./ffi_trial.ts";
import { nodeFiles, nodeFs } from "./node_fs.ts";
import type {
  CFunction,
  CType,
  EventfdWatch,
  EventLoop,
  Ffi,
  Permissions,
  Runtime,
  Wide,
} from "./runtime.ts";
import { nodeWorker } from "./workers.ts";

interface NodeFfi {
  dlopen(
    path: string,
    symbols: object,
  ): { functions: Record<string, CFunction & { pointer: bigint }> };
  getRawPointer(view: ArrayBufferView): bigint;
  toArrayBuffer(address: bigint, length: number, copy: boolean): ArrayBuffer;
}

interface Process {
  version: string;
  execArgv: string[];
  permission?: { has(scope: string, path?: string): boolean };
  emitWarning(): void;
  on(event: "exit", listener: () => void): void;
  off(event: "exit", listener: () => void): void;
}

interface NodeBuffer {
  Buffer: { allocUnsafeSlow(size: number): Uint8Array<ArrayBuffer> };
}

interface Scheduler {
  yield(): Promise<void>;
}

interface Socket {
  on(event: "error" | "end" | "close", listener: () => void): void;
  pause(): void;
  resume(): void;
  destroy(): void;
}

const nodeProcess = (): Process => originalProcess() as unknown as Process;
const allows = (scope: string, path?: string): boolean =>
  nodeProcess().permission?.has(scope, path) ?? true;

/** Runs `work` without the warnings that it causes, which the program could do nothing about. */
function quietly<Value>(work: () => Value): Value {
  const process = nodeProcess();
  const { emitWarning } = process;
  try {
    process.emitWarning = () => {};
  } catch {
    return work(); // The program has frozen `process`.
  }
  try {
    return work();
  } finally {
    process.emitWarning = emitWarning;
  }
}

let ffiModule: NodeFfi | undefined;
const nodeFfi = (): NodeFfi => ffiModule ??= quietly(() => builtin<NodeFfi>("node:ffi"));

/** Node closes a library that is garbage collected. */
const libraries: unknown[] = [];

function bind(
  path: string,
  symbol: string,
  parameters: readonly CType[],
  result: CType,
): CFunction & { pointer: bigint } {
  const library = nodeFfi().dlopen(path, { [symbol]: { arguments: parameters, return: result } });
  libraries.push(library);
  return library.functions[symbol];
}

let takesNumbers: boolean | undefined;

/** Node 26.9 and 26.10 take only a bigint for an `i64`. */
function takesNumberForI64(): boolean {
  const memset = bind(C_LIBRARY, "memset", ["buffer", "i32", "i64"], "void");
  try {
    memset(new Uint8Array(1), 0, 1);
    return true;
  } catch {
    return false;
  }
}

/** On x86-64 a call with 4 to 6 parameters takes Node twice as long as one with 7, so those get 7. */
const SLOW_FROM = 4;
const PADDED = 7;

/** The C calling conventions ignore the spare arguments. */
function bindPadded(
  path: string,
  symbol: string,
  parameters: readonly CType[],
  result: CType,
): CFunction {
  const { length } = parameters;
  if (length < SLOW_FROM || length >= PADDED) return bind(path, symbol, parameters, result);
  const call = bind(path, symbol, [...parameters, ...Array(PADDED - length).fill("i32")], result);
  return (a, b, c, d, e = 0, f = 0) => call(a, b, c, d, e, f, 0);
}

/** Whether Node lets a call through. Under `--permission-audit` it does, though `has` says no. */
function reachesFfi(): boolean {
  try {
    nodeFfi().getRawPointer(new Uint8Array(1));
    return true;
  } catch {
    return false;
  }
}

/**
 * Whether Node runs with --permission-audit, which reports a denied access but allows it. A program can
 * edit `execArgv` and NODE_OPTIONS, so they are trusted only if it has FFI, and so could do anything
 * anyway.
 */
function onlyAudits(): boolean {
  if (!allows("ffi")) return reachesFfi();
  const flags = [...nodeProcess().execArgv, ...node.variable("NODE_OPTIONS")?.split(" ") ?? []];
  return flags.includes("--permission-audit");
}

const ffi: Ffi = {
  refusal() {
    if (nodeFfi() === undefined) {
      const { version } = nodeProcess();
      return `node:ffi is missing from this Node (${version}): use Node 26.9 or later, with FFI on`;
    }
    if (!allows("ffi") && !reachesFfi()) return "FFI is not allowed: run with --allow-ffi";
    return trialFailure(ffi);
  },
  bind(library, symbol, parameters, result) {
    const call = bindPadded(library, symbol, parameters, result);
    if (!parameters.includes("i64") || (takesNumbers ??= takesNumberForI64())) return call;
    return (...args) =>
      call(...args.map((arg, index) => parameters[index] === "i64" ? BigInt(arg as Wide) : arg));
  },
  addressOfFunction: (library, symbol) => Number(bind(library, symbol, [], "void").pointer),
  addressOf: (view) => Number(nodeFfi().getRawPointer(view)),
  viewOf: (address, length) => nodeFfi().toArrayBuffer(BigInt(address), length, false),
  wide: BigInt,
  workerPrelude: `
    process.emitWarning = () => {};
    const ffi = process.getBuiltinModule("node:ffi"), libraries = [];
    const bind = (library, symbol, parameters, result) => {
      libraries.push(ffi.dlopen(library, { [symbol]: { arguments: parameters, return: result } }));
      return libraries.at(-1).functions[symbol];
    };
    const viewOf = (address, length) => ffi.toArrayBuffer(address, length, false);`,
};

const LINUX_O_CLOEXEC = 0o2000000;

/** `net.Socket` refuses an eventfd. So it is given a pipe, whose number the eventfd then takes over. */
function watchEventfd(fd: number, onSignal: () => void, onFailure: () => void): EventfdWatch {
  const call = (name: string, parameters: CType[], ...args: unknown[]): unknown =>
    bind(C_LIBRARY, name, parameters, "i32")(...args);
  const ends = new Int32Array(2);
  if (call("pipe2", ["buffer", "i32"], ends, LINUX_O_CLOEXEC) !== 0) throw new Error("no pipe");
  call("close", ["i32"], ends[1]);
  let socket: Socket;
  try {
    const onread = { buffer: new Uint8Array(8), callback: () => void onSignal() };
    const { Socket } = builtin<{ Socket: new (options: object) => Socket }>("node:net");
    socket = new Socket({ fd: ends[0], readable: true, writable: false, onread });
  } catch (error) {
    call("close", ["i32"], ends[0]);
    throw error;
  }
  if (call("dup3", ["i32", "i32", "i32"], fd, ends[0], LINUX_O_CLOEXEC) !== ends[0]) {
    socket.destroy();
    throw new Error("dup3 failed");
  }
  let closing = false;
  const onEnd = (): void => void (closing || onFailure());
  for (const event of ["error", "end", "close"] as const) socket.on(event, onEnd);
  const closed = new Promise<void>((resolve) => socket.on("close", resolve));
  return {
    start: () => socket.resume(),
    stop: () => socket.pause(),
    close: () => (closing = true, socket.destroy(), closed),
  };
}

let buffers: NodeBuffer | undefined;
let scheduler: Scheduler | undefined;
let timeoutIsReal: boolean | undefined;

const eventLoop: EventLoop = {
  nextTurn(callback) {
    try {
      // Unlike setImmediate, this is replaced by no library of fake timers. It is experimental.
      scheduler ??= builtin<{ scheduler: Scheduler }>("node:timers/promises").scheduler;
      scheduler.yield().then(callback);
    } catch {
      originalSetImmediate()(callback);
    }
  },
  after(delay, callback, background) {
    // `setTimeout` may have been replaced by a fake before the import. The source of the real one tells.
    timeoutIsReal ??= /\bnew Timeout\(/.test(String(originalSetTimeout()));
    return (timeoutIsReal ? timeoutTimer : atomicsTimer)(delay, callback, background);
  },
  watchEventfd,
  atExit(callback) {
    nodeProcess().on("exit", callback);
    return () => nodeProcess().off("exit", callback);
  },
};

const isMainThread = (): boolean =>
  builtin<{ isMainThread: boolean }>("node:worker_threads").isMainThread;

const permissions: Permissions = {
  resolvesPaths: false,
  grantsAll: (kind, path) => allows(`fs.${kind}`, path),
  grants: (kind, path) => allows(`fs.${kind}`, path),
  grantsEverything: () => allows("fs.read") && allows("fs.write"),
  requireSocket(path) {
    if (allows("net") || onlyAudits()) return;
    const message =
      "Access to this API has been restricted. Use --allow-net to manage permissions.";
    const fields = { code: "ERR_ACCESS_DENIED", permission: "Net", resource: path };
    throw Object.assign(new Error(message), fields);
  },
};

export const node: Runtime = {
  name: "node",
  ffi,
  eventLoop,
  files: {
    ...nodeFiles,
    // A Worker keeps a record of what it opened, closes that when it ends, and warns of any other close.
    closeIfRecorded: (fd) => !isMainThread() && (quietly(() => nodeFs().closeSync(fd)), true),
  },
  get permissions() {
    return nodeProcess().permission ? permissions : null;
  },
  variable: (name) => originalProcess().env[name],
  allocUnsafe: (size) =>
    new Uint8Array(
      (buffers ??= builtin<NodeBuffer>("node:buffer")).Buffer.allocUnsafeSlow(size).buffer,
    ),
  isMainThread,
  workers: {
    allowed: () => allows("worker"),
    // The program's other flags may preload code that has no business in such a thread.
    start: nodeWorker(() => nodeProcess().execArgv.filter((flag) => flag === "--experimental-ffi")),
  },
};
