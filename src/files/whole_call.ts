/** What every whole-file call goes through: its place in the call order, and a permit for descriptors. */
import { either, type Routine } from "../os/calls/routine.ts";
import type { Wait } from "../runtime/wait.ts";
import { Ticket } from "./call_order.ts";
import { type Permit, withPermit } from "./descriptor_limit.ts";
import type { Location } from "./location.ts";

/** A call whose arguments have been checked. It reads one location, writes one, or both. */
export interface WholeCall<Value> {
  readonly reads: Location | null;
  readonly writes: Location | null;
  readonly wait: Wait;
  /**
   * Does the work. It is called again after EMFILE or ENFILE, unless it has set `permit.committed`.
   * `ticket` is the call's place in the queue of the path that it writes.
   */
  attempt(permit: Permit, ticket: Ticket | null): Routine<Value>;
}

function* inOrder<Value>(
  call: WholeCall<Value>,
  read: Ticket | null,
  write: Ticket | null,
): Routine<Value> {
  const { reads, writes, wait } = call;
  const { core } = reads ?? writes!;
  const attempts = withPermit(core, wait, (permit) => {
    // The call has met a FIFO or a device, and may wait for its other end. That end may be opened by a later
    // call, which is waiting for this path or for this permit, so both are given up.
    wait.onStream = (path) => {
      permit.release();
      (read && reads!.path === path ? read : write)?.release();
    };
    return call.attempt(permit, write);
  });
  try {
    if (!read?.granted && !write?.granted) return yield* attempts;
    yield* either<unknown>(
      () => wait.race(Promise.all([read?.granted, write?.granted]), () => {}),
      () => [],
    );
    return yield* core.inTimeSlice(attempts);
  } finally {
    read?.release();
    // An open that timed out or was aborted may still be running, and its O_TRUNC could empty the file after
    // the next call has written it. So the path stays locked until that open has ended.
    if (write && wait.abandoned) wait.abandoned.then(() => write.release());
    else write?.release();
  }
}

/** Runs the call once the earlier calls that it must follow have ended. */
export function startWhole<Value>(call: WholeCall<Value>): Promise<Value> {
  const { reads, writes, wait } = call;
  const { core } = reads ?? writes!;
  core.admit(wait);
  const read = reads && reads.key !== writes?.key ? new Ticket(reads.key, false) : null;
  return core.start(inOrder(call, read, writes && new Ticket(writes.key, true)));
}

/** Runs the call on this thread. It cannot wait for earlier calls, and so takes no place among them. */
export function blockWhole<Value>(call: WholeCall<Value>): Value {
  const { core } = call.reads ?? call.writes!;
  core.admit(call.wait);
  return core.block(inOrder(call, null, null));
}
