import { Fifo } from "../fifo.ts";
import type { Operation } from "./operation.ts";

const DEFAULT_PRIORITY = 4;

/** The operations that wait for a place in the queue depth, by priority and then in call order. */
export class Backlog {
  readonly #levels = Array.from({ length: 8 }, () => new Fifo<Operation>());
  /** One bit for each level that holds something. */
  #occupied = 0;
  size = 0;

  push(operation: Operation): void {
    const level = operation.priority < 0 ? DEFAULT_PRIORITY : operation.priority;
    this.#levels[level].push(operation);
    this.#occupied |= 1 << level;
    this.size++;
  }

  /** It must not be empty. */
  shift(): Operation {
    const level = 31 - Math.clz32(this.#occupied & -this.#occupied);
    const fifo = this.#levels[level];
    if (fifo.size === 1) this.#occupied ^= 1 << level;
    this.size--;
    return fifo.shift();
  }
}
