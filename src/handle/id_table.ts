import type { Operation } from "../engine/operation.ts";

const LARGEST_TABLE = 4096;

/**
 * Operations by id. The low bits of an id index an array, which is faster than a `Map`. Only an id whose
 * slot is taken goes into the `Map`, and that is rare for ids that are indexes or counters.
 */
export class IdTable {
  size = 0;
  readonly #slots: (Operation | null)[];
  readonly #mask: number;
  readonly #collided = new Map<number, Operation>();

  constructor(capacity: number) {
    const length = Math.min(2 ** (33 - Math.clz32(capacity)), LARGEST_TABLE);
    this.#slots = new Array(length).fill(null);
    this.#mask = length - 1;
  }

  get(id: number): Operation | undefined {
    const operation = this.#slots[id & this.#mask];
    if (operation !== null && operation.id === id) return operation;
    return this.#collided.size > 0 ? this.#collided.get(id) : undefined;
  }

  /** Its id must not be in use. */
  add(operation: Operation): void {
    const index = operation.id & this.#mask;
    if (this.#slots[index] === null) this.#slots[index] = operation;
    else this.#collided.set(operation.id, operation);
    this.size++;
  }

  /** The id must be in use. */
  take(id: number): Operation {
    const operation = this.get(id)!;
    if (this.#slots[id & this.#mask] === operation) this.#slots[id & this.#mask] = null;
    else this.#collided.delete(id);
    this.size--;
    return operation;
  }

  /** In no particular order. */
  all(): Operation[] {
    return [...this.#slots.filter((operation) => operation !== null), ...this.#collided.values()];
  }
}
