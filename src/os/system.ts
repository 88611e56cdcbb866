/** What the library needs of an OS. `posix/`, `windows/` and, without FFI, `portable/` implement it. */
import type { OpenFlags, Target } from "../base/arguments.ts";
import type { CustomCall, IoOptions, Peer } from "../base/types.ts";
import type { Access } from "../runtime/permissions.ts";
import type { Wait } from "../runtime/wait.ts";
import type { Descriptor, WholeFile } from "./descriptor.ts";
import type { Devices } from "./devices.ts";
import type { CallContext, Directory } from "./directory.ts";
import type { Routine } from "./calls/routine.ts";

export interface System {
  /** It makes the permission check. It gives null only if it has done all of `whole`. */
  open(target: Target, flags: OpenFlags, wait: Wait, whole?: WholeFile): Routine<Descriptor | null>;
  pipe(): { reader: Descriptor; writer: Descriptor };
  adopt(native: number | bigint, owned: boolean): Descriptor;
  stdio(index: 0 | 1 | 2): Descriptor;
  /** Starts to serve a name, after the permission check. */
  serve(name: string, messages: boolean, permissions: number): PipeServer;
  /** Who is at the other end of a local socket or a named pipe. It is left out without FFI. */
  peerOf?(descriptor: Descriptor): Peer;
  /** It is left out without FFI. */
  readonly devices?: Devices;
  /**
   * For an OS on which `open` fails on a Unix-domain socket. If `failure` is that error and the path
   * names a socket, it gives a function that connects to it.
   */
  connector?(failure: unknown, target: Target, access: Access): Connector | null;
  /** Holds a directory open. Its path has passed the permission check, and links in it are followed. */
  openDirectory(absolute: string, context: CallContext): Routine<Directory>;
  /**
   * A `Directory` whose methods take whole paths in place of names, for calls outside a Sandbox. A link
   * at the end of a path is followed only if `follow` is set. The paths have passed the permission check.
   */
  paths(follow: boolean): Directory;
  realPath(absolute: string, context: CallContext): Routine<string>;
  /** How many descriptors the process may have open, where that is known. */
  descriptorLimit?(): number;
  /** Says that a large new array is about to be filled, or that it has been. */
  adviseFilling?(bytes: Uint8Array, filling: boolean): void;
}

/** Connects to a server, or gives null if its backlog is full. No event tells when that has room. */
export type Connector = () => Descriptor | null;

/** The calls of the handle that has a server's `listening` descriptor. */
export interface ListeningHandle {
  read(buffer: Uint8Array, options: IoOptions): Promise<unknown>;
  custom(start: CustomCall, buffer: Uint8Array, options: IoOptions): Promise<unknown>;
}

/** A name that is being served. */
export interface PipeServer {
  readonly path: string;
  /**
   * Closing it ends the service. On Windows this pipe instance becomes the client's connection, and
   * `takeClient` puts a new one here.
   */
  readonly listening: Descriptor;
  awaitClient(handle: ListeningHandle, options: IoOptions): Promise<unknown>;
  /** Follows a successful `awaitClient`. If it throws, the client is left for the next call. */
  takeClient(): Descriptor;
}
