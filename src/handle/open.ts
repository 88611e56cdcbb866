/** The ways to get a Handle, other than its own static methods. */
import { checkOpenMode, checkOptions, type OpenFlags, type Target } from "../base/arguments.ts";
import { withCallers } from "../base/callers.ts";
import { refuseForeignOptions } from "../base/foreign_options.ts";
import type { OpenMode, Path, WaitOptions } from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";
import type { Core } from "../engine/core.ts";
import { chosenEngine, coreOf, type Engine, type EngineChoice } from "../engine/engine.ts";
import type { Descriptor } from "../os/descriptor.ts";
import { targetOf } from "../os/paths.ts";
import { block, pause, type Routine } from "../os/calls/routine.ts";
import { authorize } from "../runtime/permissions.ts";
import { Wait } from "../runtime/wait.ts";
import { type Handle, handleFor } from "./handle.ts";

/** Options of {@linkcode open}. The timeout and the signal are for the open itself. */
export interface OpenOptions extends OpenMode, WaitOptions, EngineChoice {
  /** With false, a Unix-domain socket is refused as by `node:fs`, and not connected to. */
  connect?: boolean;
}

const coreIds = new WeakMap<Core, number>();
let coreCount = 0;

/**
 * The key under which clients queue for a server whose backlog is full. Each engine has a queue of its
 * own, because its clients must give up when it closes.
 */
function backlogKey(core: Core, target: Target): string {
  if (!coreIds.has(core)) coreIds.set(core, coreCount++);
  return `connect ${coreIds.get(core)} ${target.absolute}`;
}

/** Opens a path or, if it names a socket and the caller `connects`, connects to it. */
function* openOrConnect(
  core: Core,
  target: Target,
  flags: OpenFlags,
  wait: Wait,
  connects: boolean,
): Routine<Descriptor | null> {
  const { system } = core.backend;
  try {
    return yield* system.open(target, flags, wait);
  } catch (error) {
    const connect = connects && system.connector?.(error, target, flags);
    if (!connect) throw error;
    let client: Descriptor | null;
    while ((client = connect()) === null) yield* pause(wait, backlogKey(core, target));
    return client;
  } finally {
    wait.leave();
  }
}

/** Checks the arguments of an open, and gives its engine and its routine. */
function opening(path: Path, options: OpenOptions): [Engine, Routine<Channel>] {
  const target = targetOf(path);
  const flags = checkOpenMode(options);
  refuseForeignOptions("open", options);
  const wait = new Wait(options, "open", target.path);
  const engine = chosenEngine(options);
  const [core, connects] = [coreOf(engine), options.connect !== false];
  const channel = core.open(wait, () => openOrConnect(core, target, flags, wait, connects));
  return [engine, changeableAs(target, channel)];
}

/** Makes `chmod` and `utime` on the handle check the runtime's permission to write to its path. */
export function* changeableAs(target: Target, opening: Routine<Channel>): Routine<Channel> {
  const channel = yield* opening;
  channel.authorizeChange = () => void authorize(target, { read: false, write: true });
  return channel;
}

/**
 * Opens a file, a FIFO, a terminal, a device, a named pipe on Windows or a Unix-domain socket
 * elsewhere. A FIFO waits for its peer. Under Deno it allows exactly what `Deno.open` would.
 *
 * @example
 * ```ts
 * import { open } from "@overlapped/io";
 *
 * await using file = await open("greeting.txt", { read: true, write: true, create: true });
 * await file.write(new TextEncoder().encode("Foobar"));
 * console.log(await file.read(new Uint8Array(16))); // 6
 * ```
 */
export async function open(path: Path, options: OpenOptions = {}): Promise<Handle> {
  const [engine, routine] = opening(path, options);
  try {
    return handleFor(await coreOf(engine).start(routine, false), engine);
  } catch (error) {
    throw withCallers(error);
  }
}

/** As {@linkcode open}, blocking the thread. */
export function openSync(path: Path, options: OpenOptions = {}): Handle {
  const [engine, routine] = opening(path, options);
  return handleFor(block(routine), engine);
}

/**
 * Makes a pipe that buffers at least 32 KiB. It needs FFI.
 *
 * @example
 * ```ts
 * import { pipe } from "@overlapped/io";
 *
 * const { reader, writer } = pipe();
 * await writer.write(Uint8Array.of(1, 2, 3));
 * console.log(await reader.read(new Uint8Array(8), { timeout: 50 })); // 3
 * await Promise.all([reader.close(), writer.close()]);
 * ```
 */
export function pipe(options: EngineChoice = {}): { reader: Handle; writer: Handle } {
  checkOptions(options);
  const engine = chosenEngine(options);
  const core = coreOf(engine);
  core.requireOpen("pipe");
  const { reader, writer } = core.backend.system.pipe();
  return {
    reader: handleFor(core.attach(reader), engine),
    writer: handleFor(core.attach(writer), engine),
  };
}
