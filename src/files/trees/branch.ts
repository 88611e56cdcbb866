/**
 * A directory of a tree. It is opened by its name in its parent, never through a link, and only a few are
 * kept open while no task uses them. So a tree of any depth or width takes few descriptors.
 */
import type { Routine } from "../../os/calls/routine.ts";
import type { CallContext, Directory } from "../../os/directory.ts";
import { lacksDescriptors } from "../descriptor_limit.ts";

/** How many directories stay open while no task uses them, for all the trees of this thread together. */
const MOST_IDLE = 32;

/** Those that are open and not in use, the longest unused first. */
const idle = new Set<Branch>();

/** A directory, and what lets go of it. */
export interface Held {
  readonly directory: Directory;
  close(): void;
}

export class Branch {
  readonly parent: Branch | null;
  readonly top: Branch;
  readonly name: string;
  /** What errors about it name. */
  readonly context: CallContext;
  /** Opens the top of a tree, at first and whenever it has been closed. */
  readonly #openTop: (() => Routine<Held>) | null;
  #held: Held | null = null;
  #users = 0;

  constructor(above: Branch | (() => Routine<Held>), name: string, context: CallContext) {
    [this.parent, this.#openTop] = above instanceof Branch ? [above, null] : [null, above];
    this.top = this.parent?.top ?? this;
    this.name = name;
    this.context = context;
  }

  /** Holds the directory open for as long as `work` takes. */
  *use<Value>(work: (directory: Directory) => Routine<Value>): Routine<Value> {
    try {
      yield* this.#acquire();
      try {
        return yield* work(this.#held!.directory);
      } finally {
        this.#release();
      }
    } catch (error) {
      if (lacksDescriptors(error)) { for (const branch of idle) branch.close(); }
      throw error;
    }
  }

  /** Lets go of the directory, unless a task is using it. */
  close(): void {
    if (!idle.delete(this)) return;
    this.#held!.close();
    this.#held = null;
  }

  /** Closes every directory of the tree that this is the top of. */
  closeAll(): void {
    for (const branch of idle) if (branch.top === this) branch.close();
  }

  /**
   * Opens this directory if it is closed, by opening each one on the way down from the nearest open
   * ancestor.
   */
  *#acquire(): Routine<void> {
    const closed: Branch[] = [this];
    while (closed.at(-1)!.#held === null && closed.at(-1)!.parent) {
      closed.push(closed.at(-1)!.parent!);
    }
    let above: Branch | null = null;
    for (const branch of closed.reverse()) {
      try {
        if (branch.#held === null) branch.#keep(yield* branch.#open());
        if (branch.#users++ === 0) idle.delete(branch);
      } finally {
        if (above) above.#release();
      }
      above = branch;
    }
  }

  *#open(): Routine<Held> {
    if (this.#openTop) return yield* this.#openTop();
    const directory = yield* this.parent!.#held!.directory.enter(this.name, this.context);
    return { directory, close: () => directory.close() };
  }

  /** Keeps a directory that was just opened, or closes it if another task has opened the same one meanwhile. */
  #keep(held: Held): void {
    if (this.#held === null) this.#held = held;
    else held.close();
  }

  #release(): void {
    if (--this.#users > 0) return;
    if (idle.add(this).size > MOST_IDLE) idle.values().next().value!.close();
  }
}
