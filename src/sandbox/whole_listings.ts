/**
 * Lists whole directories of a Sandbox, for the `readdir` of `confine`. A glob starts thousands at once.
 * Waking a thread costs more than listing a small directory does, so those that are waiting share a trip.
 */
import { Fifo } from "../base/fifo.ts";
import type { DirEntry, Path } from "../base/types.ts";
import { encodeName, textOf } from "../base/utf8.ts";
import { lacksDescriptors } from "../files/descriptor_limit.ts";
import { nameCall } from "../files/names.ts";
import type { NameCall } from "../files/resolver.ts";
import type { Routine } from "../os/calls/routine.ts";
import type { CallContext, Listing } from "../os/directory.ts";
import { isText } from "../os/paths.ts";
import type { Root } from "./root.ts";
import { inSharedTrips } from "./shared_trips.ts";

/** How many groups of listings are under way at once. Node's own pool has as many threads. */
const MOST_GROUPS = 4;
/** A small directory is closed within its trip, but each large one of a group holds a descriptor after it. */
const LARGEST_GROUP = 8;

interface Request {
  readonly context: CallContext;
  resolve(entries: DirEntry[] | Promise<DirEntry[]>): void;
  reject(error: unknown): void;
}

/** Gives all the entries of a directory, in no set order and without those that are denied. */
export interface Lister {
  list(path: Path): Promise<DirEntry[]>;
  listSync(path: Path): DirEntry[];
}

export class WholeListings implements Lister {
  readonly #root: Root;
  readonly #waiting = new Fifo<Request>();
  #groups = 0;

  constructor(root: Root) {
    this.#root = root;
  }

  list(path: Path): Promise<DirEntry[]> {
    const root = this.#root;
    return new Promise((resolve, reject) => {
      const context = root.context("readDir", path, false);
      if (!root.listsQuickly) return resolve(root.start(() => this.#alone(context)));
      this.#waiting.push({ context, resolve, reject });
      if (this.#groups < MOST_GROUPS) this.#serve();
    });
  }

  listSync(path: Path): DirEntry[] {
    return this.#root.block(this.#alone(this.#root.context("readDir", path, false)));
  }

  /** Runs one group after another until nothing waits. The Sandbox's `close` waits for that. */
  async #serve(): Promise<void> {
    const [root, waiting] = [this.#root, this.#waiting];
    this.#groups++;
    root.hold();
    // The other listings of this tick join the queue meanwhile.
    await null;
    while (waiting.size > 0) {
      const group: Request[] = [];
      // A few listings are spread over the groups in pairs, so that a cold disk still gets several at once.
      const size = Math.min(Math.max(waiting.size / MOST_GROUPS, 2), LARGEST_GROUP);
      while (group.length < size && waiting.size > 0) group.push(waiting.shift());
      const attempt = (): Routine<void> => inSharedTrips(group.map((each) => this.#inGroup(each)));
      try {
        await root.start(() => nameCall(group[0].context, undefined, attempt));
      } catch (error) {
        for (const { reject } of group) reject(error);
      }
    }
    this.#groups--;
    root.release();
  }

  /**
   * Only a path that `openat2` resolves in one step is listed in a group. Any other holds a descriptor for
   * each directory on its way, or leads to another mount, which could keep the whole group waiting. It
   * becomes a call of its own, as does one that meets EMFILE: such a call waits for descriptors.
   */
  *#inGroup({ context, resolve, reject }: Request): Routine<void> {
    try {
      const listing = yield* this.#root.listInOneStep(context);
      if (listing) return resolve(yield* this.#readAll(listing, context));
    } catch (error) {
      if (!lacksDescriptors(error)) return reject(error);
    }
    resolve(this.#root.start(() => this.#alone(context)));
  }

  #alone(context: CallContext): NameCall<DirEntry[]> {
    return nameCall(context, undefined, () => this.#openAndRead(context));
  }

  *#openAndRead(context: CallContext): Routine<DirEntry[]> {
    return yield* this.#readAll(yield* this.#root.list(context), context);
  }

  /** It leaves out what is denied, and closes the listing. */
  *#readAll(listing: Listing, context: CallContext): Routine<DirEntry[]> {
    const entries: DirEntry[] = [];
    try {
      for (let more; (more = yield* listing.read());) {
        for (const entry of more) {
          const { name } = entry;
          if (this.#root.refusal(name, false, context)) continue;
          entries.push(
            isText(name) ? entry : { ...entry, name: textOf(name), bytes: encodeName(name) },
          );
        }
      }
      return entries;
    } finally {
      listing.close();
    }
  }
}
