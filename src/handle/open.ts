/** The ways to get a Handle, other than its own static methods. */
import { checkOpenMode, checkOptions, type OpenFlags, type Target } from "../base/arguments.ts";
import { withCallers } from "../base/errors.ts";
import { refuseForeignOptions } from "../base/foreign_options.ts";
import type { OpenMode, WaitOptions } from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";
import type { Core } from "../engine/core.ts";
import { chosenEngine, coreOf, type EngineChoice } from "../engine/engine.ts";
import { cachedFileAt, openFast } from "../fast_path/whole_file.ts";
import type { CachedFile } from "../os/cached_file.ts";
import type { Descriptor } from "../os/descriptor.ts";
import { targetOf } from "../os/paths.ts";
import { Wait } from "../runtime/wait.ts";
import { type Handle, handleFor } from "./handle.ts";

/** Options of {@linkcode open}. The timeout and the signal are for the open itself. */
export interface OpenOptions extends OpenMode, WaitOptions, EngineChoice {
  /** With false, a Unix-domain socket is refused as by `node:fs`, and not connected to. */
  connect?: boolean;
}

const coreIds = new WeakMap<Core, number>();
let coreCount = 0;

/** Each engine's clients queue by themselves, since they must give up when it closes. */
function backlogKey(core: Core, target: Target): string {
  if (!coreIds.has(core)) coreIds.set(core, coreCount++);
  return `connect ${coreIds.get(core)} ${target.absolute}`;
}

/** The general route, for what has been checked already. */
export function openChannel(
  target: Target,
  flags: OpenFlags,
  wait: Wait,
  core: Core,
  connects = false,
): Promise<Channel> {
  const { system } = core.backend;
  return core.open(target.path, wait, async (run) => {
    try {
      return await system.open(target, flags, run, wait);
    } catch (error) {
      const connect = connects && system.connector?.(error, target, flags);
      if (!connect) throw error;
      let client: Descriptor | null;
      while ((client = connect()) === null) await wait.pause(backlogKey(core, target));
      return client;
    } finally {
      wait.leave();
    }
  });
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
export async function open(path: string | URL, options: OpenOptions = {}): Promise<Handle> {
  const target = targetOf(path);
  const flags = checkOpenMode(options);
  refuseForeignOptions("open", options);
  const wait = new Wait(options, "open", target.path);
  try {
    const engine = chosenEngine(options);
    const [core, connects] = [coreOf(engine), options.connect !== false];
    const find = (): CachedFile | null => wait.over ? null : cachedFileAt(core, target, flags);
    const general = (): Promise<Channel> => openChannel(target, flags, wait, core, connects);
    return handleFor(await openFast({ core, wait, find, general }, flags, target.path), engine);
  } catch (error) {
    throw withCallers(error);
  }
}

/** As {@linkcode open}, blocking the thread. */
export function openSync(path: string | URL, options: OpenOptions = {}): Handle {
  const target = targetOf(path);
  const flags = checkOpenMode(options);
  refuseForeignOptions("open", options);
  const wait = new Wait(options, "open", target.path);
  const engine = chosenEngine(options);
  const core = coreOf(engine);
  core.requireOpen("open", target.path);
  const { system } = core.backend;
  let descriptor: Descriptor | null;
  try {
    descriptor = system.openSync(target, flags, wait);
  } catch (error) {
    const connect = options.connect !== false && system.connector?.(error, target, flags);
    if (!connect) throw error;
    while ((descriptor = connect()) === null) wait.pauseSync();
  }
  return handleFor(core.attach(descriptor), engine);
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
