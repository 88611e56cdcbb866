import {
  checkBuffer,
  checkFlag,
  checkOpenMode,
  isBytes,
  type OpenFlags,
  wrongType,
} from "../base/arguments.ts";
import { IoError } from "../base/errors.ts";
import { refuseForeignOptions } from "../base/foreign_options.ts";
import type { WaitOptions } from "../base/types.ts";
import { encodeUtf8 } from "../base/utf8.ts";
import type { WholeWrite } from "../os/descriptor.ts";
import type { Routine } from "../os/calls/routine.ts";
import { Wait } from "../runtime/wait.ts";
import { replace } from "./atomic.ts";
import type { Ticket } from "./call_order.ts";
import { type Chunks, ChunkSource, isChunks } from "./chunk_source.ts";
import type { Permit } from "./descriptor_limit.ts";
import type { Location } from "./location.ts";
import { OpenFile } from "./open_file.ts";
import { startWhole, type WholeCall } from "./whole_call.ts";

/** How a whole file is written. */
export interface WriteMode {
  /**
   * After a crash, a failure or an abort, the file holds all of the old content or all of the new. It
   * replaces a regular file by a rename, so it needs permission to read and write the directory.
   */
  atomic?: boolean;
  /** Adds to the end. It excludes `atomic`. */
  append?: boolean;
  /** With false, a missing file is `ENOENT`. Default: true. */
  create?: boolean;
  /** Fails with `EEXIST` if the file is there. */
  createNew?: boolean;
  /** The permission bits of a new file, before the umask. An existing file keeps its own. */
  mode?: number;
  /** Resolves only once the bytes are durable, as after `sync`. An atomic write always does. */
  flush?: boolean;
}

/** What {@linkcode writeFile} writes. A string is written as UTF-8. */
export type WriteData =
  | Uint8Array
  | string
  | ReadableStream<Uint8Array>
  | AsyncIterable<Uint8Array>;

/** The option by which the `fs` entry lets reads of a path pass a write that is waiting for its stream. */
const READS_PASS = /* @__PURE__ */ Symbol.for("overlapped-io.readsPass");

/** A call of `writeFile`. Its constructor checks the arguments. */
export class Write implements WholeCall<void>, WholeWrite {
  readonly kind = "write";
  readonly reads = null;
  readonly writes: Location;
  readonly wait: Wait;
  readonly inlineLimit: number;
  /** The data, and its length at the time of the call. Both are empty if the data is a stream. */
  readonly bytes: Uint8Array;
  readonly length: number;
  /** How many bytes have been written. An open that writes some of them itself sets this. */
  done = 0;
  readonly source: ChunkSource | null = null;
  readonly #flags: OpenFlags;
  readonly #atomic: boolean;
  readonly #flush: boolean;
  readonly #readsPass: boolean;

  constructor(location: Location, given: WriteData, options: WriteMode & WaitOptions) {
    this.writes = location;
    this.wait = new Wait(options, "writeFile", location.path);
    this.inlineLimit = location.core.scheduler.inlineLimit;
    refuseForeignOptions(typeof given === "string" ? "writeFile of text" : "writeFile", options);
    const data: Uint8Array | Chunks = typeof given === "string" ? encodeUtf8(given) : given;
    if (!isBytes(data) && !isChunks(data)) {
      throw wrongType("data", "a Uint8Array, a string, a stream or an async iterable", data);
    }
    this.bytes = isBytes(data) ? data : new Uint8Array(0);
    this.length = checkBuffer(this.bytes, "data");
    this.#atomic = checkFlag("atomic", options.atomic);
    const append = checkFlag("append", options.append);
    if (this.#atomic && append) throw new TypeError("atomic excludes append");
    // A program may keep a value of its own under `create`, `createNew` or `flush`, so only a boolean counts
    // there. One that looks like a boolean, such as 1, has been refused above.
    this.#flags = checkOpenMode({
      write: true,
      create: options.create !== false,
      createNew: options.createNew === true,
      append,
      truncate: !append,
      mode: options.mode,
    });
    this.#flush = options.flush === true;
    this.#readsPass = READS_PASS in options && options[READS_PASS] === true;
    if (!isBytes(data)) this.source = new ChunkSource(data, location.core, this.wait);
  }

  *attempt(permit: Permit, ticket: Ticket | null): Routine<void> {
    const { writes: location, wait } = this;
    const flags = this.#flags;
    wait.check();
    this.#requireBytes();
    if (this.#atomic) {
      return yield* replace(location, wait, { flags, fill: (file) => this.#fill(file, permit) });
    }
    // Passing this call to the open lets it write the bytes and close the file too. It then gives null.
    const whole = this.source === null && !this.#flush ? this : undefined;
    const descriptor = yield* location.open(flags, wait, whole);
    if (descriptor === null) return;
    if (this.#readsPass) ticket?.letReadsPass();
    const file = new OpenFile(descriptor, location.core, wait);
    yield* file.closeAfter(this.#fill(file, permit));
  }

  /** The caller may have transferred or shrunk its buffer while the call waited. */
  #requireBytes(): void {
    if (this.bytes.length >= this.length) return;
    throw new IoError("EFAULT", { syscall: "writeFile", path: this.writes.path });
  }

  /** Writes the bytes that the open has not written, or every chunk of the stream, and syncs if asked to. */
  *#fill(file: OpenFile, permit: Permit): Routine<void> {
    const { source } = this;
    permit.committed = true;
    try {
      this.#requireBytes();
      if (source === null) yield* file.write(this.bytes.subarray(this.done, this.length));
      for (let chunk; source && (permit.streamMoved(), chunk = yield* source.next());) {
        this.done += yield* file.write(chunk);
      }
    } catch (error) {
      if (error instanceof IoError) error.bytesTransferred += this.done;
      throw error;
    }
    if (this.#flush && !this.#atomic && file.descriptor.traits.isFile) yield* file.sync();
  }
}

/** Starts a `writeFile`. If it fails, a stream that it was writing from is cancelled. */
export function startWrite(call: Write): Promise<void> {
  const { source } = call;
  if (source === null) return startWhole(call);
  return (async () => await startWhole(call))().catch((error) => {
    source.cancel(error);
    throw error;
  });
}
