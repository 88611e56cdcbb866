/** Finds the operations whose timeouts have passed. */
import { timers } from "../runtime/timers.ts";
import type { Operation } from "./operation.ts";

/** The operations that have a timeout, in a heap, served by one timer. */
export class Deadlines {
  readonly #heap: Operation[] = [];
  readonly #onDue: () => void;
  #timerDue = Infinity;
  #stopTimer: (() => void) | null = null;

  /** `onDue` is called by the timer, and must take the expired operations. */
  constructor(onDue: () => void) {
    this.#onDue = onDue;
  }

  get next(): number {
    return this.#heap.length > 0 ? this.#heap[0].deadline : Infinity;
  }

  add(operation: Operation): void {
    this.#place(operation, this.#heap.push(operation) - 1);
    if (operation.deadline < this.#timerDue) this.#arm();
  }

  /** The timer is left as it is: firing for nothing is cheaper than being reset each time. */
  remove(operation: Operation): void {
    const last = this.#heap.pop()!;
    if (last !== operation) this.#place(last, operation.heapIndex);
    operation.heapIndex = -1;
  }

  takeExpired(now: number): Operation | null {
    if (this.next > now) return null;
    const operation = this.#heap[0];
    this.remove(operation);
    return operation;
  }

  close(): void {
    this.#stopTimer?.();
  }

  /** What an operation waits for keeps the process alive, so the timer need not. */
  #arm(): void {
    this.#stopTimer?.();
    this.#timerDue = this.next;
    this.#stopTimer = timers.after(Math.ceil(this.next - timers.now()), () => {
      this.#timerDue = Infinity;
      this.#onDue();
      if (this.next < this.#timerDue) this.#arm();
    }, true);
  }

  /** Puts an operation in the heap, starting from a free index. */
  #place(operation: Operation, index: number): void {
    const heap = this.#heap;
    const { deadline } = operation;
    for (
      let parent;
      index > 0 && heap[parent = (index - 1) >> 1].deadline > deadline;
      index = parent
    ) {
      (heap[index] = heap[parent]).heapIndex = index;
    }
    for (let child; (child = 2 * index + 1) < heap.length; index = child) {
      if (child + 1 < heap.length && heap[child + 1].deadline < heap[child].deadline) child++;
      if (heap[child].deadline >= deadline) break;
      (heap[index] = heap[child]).heapIndex = index;
    }
    (heap[index] = operation).heapIndex = index;
  }
}
