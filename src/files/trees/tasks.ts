/** The work that is left of one call on a tree. The newest task runs first, so memory follows the depth and not the size. */
import type { DirEntry } from "../../base/types.ts";
import type { Core } from "../../engine/core.ts";
import { block, either, type Routine } from "../../os/calls/routine.ts";
import type { Wait } from "../../runtime/wait.ts";
import { type Permit, withPermit } from "../descriptor_limit.ts";
import { ListingReader } from "../listing.ts";
import type { Branch } from "./branch.ts";

/** Enough to keep every thread of the pool busy, and a disk's queue filled. */
const MOST_RUNNING = 16;

/** One piece of work. After EMFILE or ENFILE it is run again, unless it has set `permit.committed`. */
export type Task = (permit: Permit) => Routine<void>;

/** The tasks for one directory and for all beneath it, and what follows when the last has ended. */
export class Group {
  readonly parent: Group | null;
  readonly last: Task;
  pending = 0;

  constructor(parent: Group | null, last: Task) {
    this.parent = parent;
    this.last = last;
    if (parent) parent.pending++;
  }
}

/** The arguments of `Tasks.list`, and the listing once it is open. */
interface ListingTask {
  readonly group: Group | null;
  readonly branch: Branch;
  take(entries: DirEntry[]): void;
  onError(error: unknown): void;
  reader: ListingReader | null;
}

export function inPieces<Item>(items: Item[], size: number): Item[][] {
  const pieces: Item[][] = [];
  for (let start = 0; start < items.length; start += size) {
    pieces.push(items.slice(start, start + size));
  }
  return pieces;
}

export class Tasks {
  readonly #core: Core;
  readonly #wait: Wait;
  readonly #stack: [Task, Group | null][] = [];
  readonly #listings = new Set<{ close(): unknown }>();
  readonly #tops: Branch[];
  #running = 0;
  #failure: { error: unknown } | null = null;
  #onChange: (() => void) | null = null;
  #closing: Promise<void> | null = null;

  constructor(core: Core, wait: Wait, tops: Branch[]) {
    this.#core = core;
    this.#wait = wait;
    this.#tops = tops;
  }

  push(group: Group | null, task: Task): void {
    if (group) group.pending++;
    this.#stack.push([task, group]);
  }

  /** Lists a directory a part at a time. The tasks that `take` adds run before the next part is read. */
  list(
    group: Group | null,
    branch: Branch,
    take: (entries: DirEntry[]) => void,
    onError: (error: unknown) => void,
  ): void {
    const listing: ListingTask = { group, branch, take, onError, reader: null };
    this.push(group, () => this.#readOn(listing));
  }

  *#readOn(listing: ListingTask): Routine<void> {
    const { branch } = listing;
    let entries: DirEntry[];
    try {
      listing.reader ??= new ListingReader(
        yield* branch.use((directory) => directory.list(branch.context)),
        this.#listings,
      );
      entries = yield* listing.reader.read();
    } catch (error) {
      listing.reader?.close();
      return listing.onError(error);
    }
    if (!listing.reader.ended) this.push(listing.group, () => this.#readOn(listing));
    listing.take(entries);
  }

  /** Runs every task, and lets go of the tree. */
  *finish(): Routine<void> {
    const start = async (): Promise<void> => {
      while (await this.step());
    };
    try {
      yield* either(start, () => {
        for (let next; (next = this.#stack.pop()); this.#end(next[1])) {
          block(this.#guarded(next[0]));
        }
      });
    } finally {
      this.#release();
    }
  }

  /** Starts what tasks it can. */
  advance(): void {
    while (
      this.#running < MOST_RUNNING && this.#stack.length > 0 && !this.#failure && !this.#closing
    ) {
      const [task, group] = this.#stack.pop()!;
      this.#running++;
      this.#core.start(this.#guarded(task), false)
        .then(() => this.#end(group), (error) => this.#failure ??= { error })
        .then(() => {
          this.#running--;
          this.#onChange?.();
        });
    }
  }

  /** Waits until a task has ended, and gives false if none was left. A failure waits for all that are running. */
  async step(): Promise<boolean> {
    this.advance();
    if (this.#running === 0 && !this.#failure) return false;
    if (this.#running > 0) await this.#changed();
    if (!this.#failure) return true;
    await this.close();
    throw this.#failure.error;
  }

  /** Starts no more tasks, and lets go of the tree once those that are running have ended. */
  close(): Promise<void> {
    return this.#closing ??= (async () => {
      while (this.#running > 0) await this.#changed();
      this.#release();
    })();
  }

  #changed(): Promise<void> {
    const earlier = this.#onChange;
    return new Promise((resolve) => {
      this.#onChange = () => (this.#onChange = null, earlier?.(), resolve());
    });
  }

  #guarded(task: Task): Routine<void> {
    return withPermit(this.#core, this.#wait, (permit) => (this.#wait.check(), task(permit)));
  }

  /**
   * Notes that a task has ended, and queues the group's `last` task after all the others. The parent has
   * counted this group since it was made, so `last` is queued without being counted again.
   */
  #end(group: Group | null): void {
    if (group && --group.pending === 0) this.#stack.push([group.last, group.parent]);
  }

  #release(): void {
    for (const listing of this.#listings) listing.close();
    for (const top of this.#tops) top.closeAll();
  }
}
