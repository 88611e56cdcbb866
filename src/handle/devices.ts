/** The calls of a handle that is a device or a local socket. */
import { checkBuffer, checkInteger } from "../base/arguments.ts";
import { IoError, needsFfi } from "../base/errors.ts";
import type { Peer } from "../base/types.ts";
import type { Channel } from "../engine/channel.ts";
import type { Operation } from "../engine/operation.ts";
import type { Routine } from "../os/calls/routine.ts";
import type { Devices } from "../os/devices.ts";
import { waitingTask } from "./tasks.ts";

function requireOpen({ closed, traits: { path } }: Channel, syscall: string): void {
  if (closed) throw new IoError("EBADF", { syscall, path, reason: "the handle is closed" });
}

/** Throws if the handle is closed, or there is no FFI. */
export function devicesOf(channel: Channel, syscall: string): Devices {
  requireOpen(channel, syscall);
  const { devices } = channel.scheduler.backend.system;
  if (!devices) throw needsFfi(syscall, "controlling a device", channel.traits.path);
  return devices;
}

export function peerOf(channel: Channel): Peer {
  requireOpen(channel, "peer");
  const peer = channel.scheduler.backend.system.peerOf?.(channel.descriptor);
  if (!peer) throw needsFfi("peer", "asking for the peer", channel.traits.path);
  return peer;
}

/** The OS gets a copy of `data`, so nothing that happens to the caller's buffer can reach it. */
export function controlTask(
  channel: Channel,
  request: number,
  data: Uint8Array | number,
): Operation {
  // A request that is put together with `<<` may come out negative.
  const code = checkInteger("request", request, -(2 ** 31), 2 ** 32 - 1) >>> 0;
  const devices = devicesOf(channel, "control");
  const { descriptor, traits: { path } } = channel;
  if (typeof data === "number") {
    checkInteger("data", data, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    return waitingTask(
      channel,
      "lock",
      "control",
      (wait) => devices.control(descriptor, code, data, wait),
    );
  }
  const [length, needed] = [checkBuffer(data, "data"), devices.sizeOf(code)];
  if (length < needed) {
    throw new RangeError(`data must have ${needed} bytes for this request, not ${length}`);
  }
  const copy = new Uint8Array(data);
  return waitingTask(channel, "lock", "control", function* (wait): Routine<number> {
    const result = yield* devices.control(descriptor, code, copy, wait);
    if (data.length < length) throw new IoError("EFAULT", { syscall: "control", path });
    data.set(copy);
    return result;
  });
}
