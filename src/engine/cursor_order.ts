/** Runs the operations of one cursor one after another, and moves the cursor by their counts. */
import { advance } from "../base/arguments.ts";
import { hasCode, IoError } from "../base/errors.ts";
import { OWN_POSITION } from "../os/descriptor.ts";
import { type Cursor, Operation, type Stop } from "./operation.ts";
import type { Scheduler } from "./scheduler.ts";
import { Vector } from "./vector.ts";

// Small writes that are queued on a file go out as one, since a system call costs more than a copy.
const LARGEST_MEMBER = 64 * 1024;
const LARGEST_MERGE = 256 * 1024;

export const BEHIND_FAILURE: Stop = {
  code: "ECANCELED",
  reason: "a write that was called before it failed",
};

/** A write with a timeout or a signal, or one that is bound to fail, must not affect the others. */
function canMerge(write: Operation, first: Operation): boolean {
  return write.type === "write" && write.mode === first.mode && write.deadline === Infinity &&
    write.signal === null && write.buffer !== null && write.length <= LARGEST_MEMBER &&
    write.buffer.length === write.length &&
    write.length % write.descriptor.traits.alignment === 0 &&
    write.length > 0;
}

export class CursorOrder {
  readonly #scheduler: Scheduler;
  readonly #start: (operation: Operation) => void;
  /** Cursors whose head is due to start. A list, so that a run of failures does not recurse. */
  readonly #due: Cursor[] = [];
  #starting = false;

  /** `start` is called for each operation once all that were ahead of it on its cursor have ended. */
  constructor(scheduler: Scheduler, start: (operation: Operation) => void) {
    this.#scheduler = scheduler;
    this.#start = start;
  }

  enqueue(operation: Operation, cursor: Cursor): void {
    cursor.push(operation);
    if (cursor.head !== operation || cursor.merged !== null) return;
    operation.offset = cursor.position;
    this.#start(operation);
  }

  dequeue(operation: Operation, cursor: Cursor, failed: boolean): void {
    if (!cursor.includes(operation)) return;
    const write = operation.type === "write";
    const wasHead = cursor.head === operation;
    // A read that failed delivered nothing, so its bytes are read again.
    if (operation.done > 0 && (write || !failed) && cursor.position !== OWN_POSITION) {
      cursor.position = advance(cursor.position, operation.done);
    }
    const cancelled: Operation[] = [];
    for (let next = write && failed ? operation.behind : null; next; next = next.behind) {
      if (next.type === "write" || next.type === "shutdown") cancelled.push(next);
    }
    cursor.remove(operation);
    for (const follower of cancelled) cursor.remove(follower);
    for (const follower of cancelled) {
      follower.stopped ??= BEHIND_FAILURE;
      this.#scheduler.fail(follower, follower.stopError());
    }
    if (wasHead && cursor.head !== null && cursor.merged === null) this.#startHead(cursor);
  }

  /** Stops a write whose bytes are going out with others, and says whether it was one. */
  stopMerged(operation: Operation, why: Stop): boolean {
    const merged = operation.cursor?.merged;
    if (!merged || operation.sequence > merged.through) return false;
    operation.stopped ??= why;
    this.#scheduler.stop(merged.write, why);
    return true;
  }

  #startHead(due: Cursor): void {
    this.#due.push(due);
    if (this.#starting) return;
    this.#starting = true;
    for (let cursor; (cursor = this.#due.pop());) {
      const { head } = cursor;
      if (head?.state !== "held" || cursor.merged !== null) continue;
      head.offset = cursor.position;
      if (head.stopped) this.#scheduler.fail(head, head.stopError());
      else if (!this.#merge(head, cursor)) this.#start(head);
    }
    this.#starting = false;
  }

  #merge(first: Operation, cursor: Cursor): boolean {
    if (!first.descriptor.traits.isFile || first.descriptor.traits.generated) return false;
    const members: Operation[] = [];
    let total = 0;
    for (
      let next: Operation | null = first;
      next && !next.stopped && canMerge(next, first);
      next = next.behind
    ) {
      if ((total += next.length) > LARGEST_MERGE) break;
      members.push(next);
    }
    if (members.length < 2) return false;
    const write = new Operation("write", first.name, first.descriptor);
    write.vector = new Vector(members.map((member) => member.buffer!));
    write.length = write.vector.length;
    write.offset = first.offset;
    write.mode = first.mode;
    write.bypassesLoop = first.bypassesLoop;
    write.priority = first.priority;
    write.countPinUsers(1);
    write.resolve = () => this.#splitResult(write, null, members, cursor);
    write.reject = (failure) => this.#splitResult(write, failure, members, cursor);
    cursor.merged = { write, through: members[members.length - 1].sequence };
    this.#scheduler.submit(write);
    return true;
  }

  /** Resolves the members of a merged write that went out. The first unwritten one gets the OS's error, if there is one. */
  #splitResult(write: Operation, failure: unknown, members: Operation[], cursor: Cursor): void {
    let written = write.done;
    for (const member of members) {
      member.value = member.done = Math.min(written, member.length);
      written -= member.done;
      if (member.done === member.length) {
        this.#scheduler.succeed(member);
        continue;
      }
      cursor.merged = null;
      member.offset = cursor.position;
      // A cancellation, or EFAULT for a detached buffer, may concern another member of the merged write. This
      // member then runs again on its own, unless it was stopped itself.
      const wasStopped = write.stopped !== null && hasCode(failure, write.stopped.code);
      if (failure instanceof IoError && failure.code !== "EFAULT" && !wasStopped) {
        return this.#scheduler.fail(member, member.error(failure.code, { errno: failure.errno }));
      }
      return member.stopped
        ? this.#scheduler.fail(member, member.stopError())
        : this.#start(member);
    }
    cursor.merged = null;
    this.#startHead(cursor);
  }
}
