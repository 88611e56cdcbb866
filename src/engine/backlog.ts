/** The submission queue: operations that are ready, in the order in which they are to start. */
import { Fifo } from "../base/fifo.ts";
import type { Operation } from "./operation.ts";

const DEFAULT_PRIORITY = 4;

export class Backlog {
  /** How many operations wait for room in the queue depth, the dropped ones included. */
  size = 0;
  readonly #queueDepth: number;
  /**
   * Operations that skip the queue: the next step of one that has started, and any that is not work on a
   * file.
   */
  readonly #express = new Fifo<Operation>();
  /** The others, by priority and then in call order. */
  readonly #levels = Array.from({ length: 8 }, () => new Fifo<Operation>());
  /** One bit for each level that holds something. */
  #occupied = 0;
  #dropped = 0;

  constructor(queueDepth: number) {
    this.#queueDepth = queueDepth;
  }

  push(operation: Operation): void {
    if (!operation.usesDepth) return this.#express.push(operation);
    const level = operation.priority < 0 ? DEFAULT_PRIORITY : operation.priority;
    operation.inBacklog = true;
    this.#levels[level].push(operation);
    this.#occupied |= 1 << level;
    this.size++;
  }

  /** Queues the next step of an operation that has started. */
  resume(operation: Operation): void {
    this.#express.push(operation);
  }

  /** Notes that an operation has ended while it waited. `shift` will still give it. */
  drop(operation: Operation): void {
    if (operation.inBacklog) this.#dropped++;
  }

  /** Whether `shift` has an operation that may start. `depth` is how many operations on files are in flight. */
  canStart(depth: number): boolean {
    return this.#express.size > 0 || (this.size > 0 && depth < this.#queueDepth);
  }

  /** How many operations will still be waiting after the next round. */
  beyondDepth(depth: number): number {
    return Math.max(0, this.size - this.#dropped - Math.max(0, this.#queueDepth - depth));
  }

  /** Takes the next operation to start. It may be called only when `canStart` gives true. */
  shift(): Operation {
    if (this.#express.size > 0) return this.#express.shift();
    const level = 31 - Math.clz32(this.#occupied & -this.#occupied);
    const operation = this.#levels[level].shift();
    if (this.#levels[level].size === 0) this.#occupied ^= 1 << level;
    this.size--;
    operation.inBacklog = false;
    if (operation.state === "done") this.#dropped--;
    return operation;
  }
}
