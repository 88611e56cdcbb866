/**
 * Without FFI a path is checked and then used. This fair readers-writer lock keeps the thread's own
 * renames and links from coming between the two. There is one for all directories, as they may overlap.
 */
import { Fifo } from "../../base/fifo.ts";
import { nodePath } from "../../base/globals.ts";
import type { CallContext } from "../directory.ts";
import { either, needsEventLoop, type Routine } from "../calls/routine.ts";

class NameLock {
  /** Counts the exclusive calls that have ended. What was checked at the same count still holds. */
  generation = 0;
  readonly #waiting = new Fifo<{ exclusive: boolean; admit(): void }>();
  readonly #pins = new Set<{ prefix: string }>();
  #holders = 0;
  #exclusive = false;

  /** Gives what releases it. A blocking call cannot wait for the holders, which need the event loop. */
  *acquire(exclusive: boolean, { syscall, path }: CallContext): Routine<() => void> {
    yield* either(() =>
      new Promise<void>((admit) => {
        this.#waiting.push({ exclusive, admit });
        this.#admit();
      }), () => {
      if (!this.#tryTake(exclusive)) throw needsEventLoop(syscall, path);
    });
    return () => {
      if (exclusive) this.generation++;
      this.#holders--;
      this.#admit();
    };
  }

  /** Marks a path as in use by a step that may never end, and so cannot hold the lock. It gives what unmarks it. */
  pin(real: string): () => void {
    const pin = { prefix: prefixOf(real) };
    this.#pins.add(pin);
    return () => this.#pins.delete(pin);
  }

  /** Whether a pinned path goes through this one. */
  isPinned(real: string): boolean {
    return [...this.#pins].some(({ prefix }) => prefix.startsWith(prefixOf(real)));
  }

  #tryTake(exclusive: boolean): boolean {
    if (this.#holders > 0 && (exclusive || this.#exclusive)) return false;
    this.#holders++;
    this.#exclusive = exclusive;
    return true;
  }

  #admit(): void {
    while (this.#waiting.size > 0 && this.#tryTake(this.#waiting.peek().exclusive)) {
      this.#waiting.shift().admit();
    }
  }
}

/** A file system may ignore case and normalisation. */
function prefixOf(path: string): string {
  return path.normalize().toLowerCase() + nodePath().sep;
}

export const nameLock: NameLock = /* @__PURE__ */ new NameLock();
