/** Serving local clients, over a named pipe on Windows and a Unix-domain socket elsewhere. */
import { checkMode, checkOptions, checkPath, wrongType } from "../base/arguments.ts";
import { traced } from "../base/callers.ts";
import { hasCode, IoError } from "../base/errors.ts";
import type { IoOptions } from "../base/types.ts";
import { chosenEngine, coreOf, type Engine, type EngineChoice } from "../engine/engine.ts";
import type { Descriptor } from "../os/descriptor.ts";
import type { PipeServer } from "../os/system.ts";
import { Wait } from "../runtime/wait.ts";
import { channelOf, type Handle, handleFor } from "./handle.ts";

/** Options of {@linkcode listenPipe}. */
export interface ListenPipeOptions extends EngineChoice {
  /**
   * In `message` mode each write is one message, and a read never goes past the end of one. What does
   * not fit the buffer comes with the next read. It needs Linux or Windows. Default: `byte`.
   */
  mode?: "byte" | "message";
  /**
   * The socket's mode. The umask does not apply, and it is set before any client can connect. A client
   * needs write permission. On Windows the owner and administrators can connect, and everyone can if
   * others have the write bit (0o002). Default: 0o600.
   */
  permissions?: number;
}

/**
 * A server, from {@linkcode listenPipe}. Iterating over it gives each client, and ends when it is closed.
 * After a temporary failure, such as `EMFILE`, the iteration pauses and tries again.
 */
export interface PipeListener extends AsyncDisposable, AsyncIterable<Handle> {
  /** The full name of the pipe or the socket, which clients pass to {@linkcode open}. */
  readonly path: string;
  /** Waits for the next client. One that came before the call counts, even if it has left since. */
  accept(options?: IoOptions): Promise<Handle>;
  /** Ends each pending `accept` with `ECANCELED`. Handles that were accepted stay open. */
  close(): Promise<void>;
}

/** Failures of `accept` that come of a shortage, or of one client, and not of the listener. */
const PASSING = [
  ...["EMFILE", "ENFILE", "ENOMEM", "ENOBUFS", "ENOSPC", "EAGAIN", "EBUSY"],
  ...["ECONNABORTED", "ECONNRESET", "EPIPE", "EPROTO"],
];

class Listener implements PipeListener {
  readonly path: string;
  readonly #server: PipeServer;
  readonly #engine: Engine;
  #listening: Handle;
  /** Resolves when the `accept` that is under way has ended. */
  #accepting: Promise<unknown> | null = null;

  constructor(server: PipeServer, engine: Engine) {
    this.path = server.path;
    this.#server = server;
    this.#engine = engine;
    this.#listening = this.#attach(server.listening);
  }

  #attach(descriptor: Descriptor): Handle {
    return handleFor(coreOf(this.#engine).attach(descriptor), this.#engine);
  }

  get #closed(): boolean {
    return channelOf(this.#listening).closed;
  }

  #error(code: string, reason?: string): IoError {
    return new IoError(code, { syscall: "accept", path: this.path, reason });
  }

  async accept(options: IoOptions = {}): Promise<Handle> {
    const wait = new Wait(options, "accept", this.path);
    if (this.#closed) throw this.#error("EBADF", "the listener is closed");
    while (this.#accepting !== null) {
      if (options.timeout === 0) throw this.#error("ETIMEDOUT");
      await wait.race(this.#accepting, () => {});
    }
    const accepted = this.#acceptNext({ ...wait.remaining, priority: options.priority });
    const ended = (): null => this.#accepting = null;
    this.#accepting = accepted.then(ended, ended);
    return await traced(accepted);
  }

  async #acceptNext(options: IoOptions): Promise<Handle> {
    const listening = this.#listening;
    try {
      await this.#server.awaitClient(listening, options);
    } catch (error) {
      if (!(error instanceof IoError)) throw error;
      const { code, errno, cause } = error;
      if (!this.#closed) {
        throw new IoError(code, { syscall: "accept", path: this.path, errno, cause });
      }
    }
    if (this.#closed) throw this.#error("ECANCELED", "the listener was closed");
    const client = this.#server.takeClient();
    if (client !== channelOf(listening).descriptor) return this.#attach(client);
    this.#listening = this.#attach(this.#server.listening);
    return listening;
  }

  close(): Promise<void> {
    return this.#listening.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Handle> {
    for (let client; (client = await this.#nextClient()) !== null;) yield client;
  }

  /** Gives null once the listener is closed. */
  async #nextClient(): Promise<Handle | null> {
    const wait = new Wait({}, "accept", this.path);
    while (!this.#closed) {
      try {
        return await this.accept();
      } catch (error) {
        if (this.#closed) break;
        if (!hasCode(error, ...PASSING)) throw error;
      }
      // The client is still in the backlog, so another try would fail at once.
      await wait.pause();
    }
    return null;
  }
}

/**
 * Serves local clients, which connect by passing the listener's `path` to {@linkcode open}. It fails
 * with `EADDRINUSE` if the name is served already, and it needs FFI.
 *
 * On Windows it serves the named pipe `\\.\pipe\name`, which may be given with or without that prefix.
 * Elsewhere `name` is the path of a Unix-domain socket. By default only its owner can connect. `close`
 * removes it, and one whose server has died is replaced.
 *
 * @example
 * ```ts
 * import { listenPipe, open } from "@overlapped/io";
 *
 * await using listener = listenPipe("greetings");
 * await using client = await open(listener.path, { read: true, write: true });
 * await using server = await listener.accept({ timeout: 1000 });
 * await client.write(new TextEncoder().encode("hello"));
 * console.log(await server.read(new Uint8Array(64))); // 5
 * ```
 */
export function listenPipe(name: string, options: ListenPipeOptions = {}): PipeListener {
  checkOptions(options);
  const { mode = "byte" } = options;
  if (mode !== "byte" && mode !== "message") throw wrongType("mode", "byte or message", mode);
  const permissions = checkMode(options.permissions ?? 0o600);
  const path = checkPath(name);
  const engine = chosenEngine(options);
  const core = coreOf(engine);
  core.requireOpen("listenPipe", path);
  return new Listener(core.backend.system.serve(path, mode === "message", permissions), engine);
}
