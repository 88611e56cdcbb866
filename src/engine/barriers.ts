/** Orders `sync` and `truncate` after the writes of their handle. */
import type { Epoch, Operation } from "./operation.ts";

function epochAt(index: number): Epoch {
  return { index, pending: 0, barrier: null, next: null, failure: null };
}

/**
 * Holds back each barrier (`sync`, `datasync`, or a change of size such as `truncate`) until every write
 * that was called before it has ended. The writes between two barriers are counted together, as an epoch.
 */
export class Barriers {
  #oldest: Epoch = epochAt(0);
  #newest: Epoch = this.#oldest;
  #failure: Epoch["failure"] = null;
  readonly #release: (barrier: Operation, failedWrite: unknown) => void;

  /** `release` gets the error of a write that the barrier waited for, or null. */
  constructor(release: (barrier: Operation, failedWrite: unknown) => void) {
    this.#release = release;
  }

  addWrite(write: Operation): void {
    (write.epoch = this.#newest).pending++;
  }

  endWrite(write: Operation, error: unknown): void {
    const epoch = write.epoch!;
    epoch.pending--;
    if (epoch.barrier === null) return;
    if (error !== null) {
      epoch.failure = { error: epoch.failure?.error ?? error, through: this.#newest.index - 1 };
    }
    this.#advance();
  }

  addBarrier(barrier: Operation): void {
    this.#newest.barrier = barrier;
    this.#newest = this.#newest.next = epochAt(this.#newest.index + 1);
    this.#advance();
  }

  #advance(): void {
    while (this.#oldest.barrier !== null && this.#oldest.pending === 0) {
      const { barrier, failure, index, next } = this.#oldest;
      this.#oldest = next!;
      if (this.#failure && this.#failure.through < index) this.#failure = null;
      if (failure && failure.through > (this.#failure?.through ?? -1)) this.#failure = failure;
      if (barrier.state === "held") this.#release(barrier, this.#failure?.error ?? null);
    }
  }
}
