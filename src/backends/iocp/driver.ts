import { errnoOf } from "../../error_codes.ts";
import { viewOf, wide } from "../../ffi/dlopen.ts";
import { kernel32 } from "../../ffi/kernel32.ts";
import type { Job, WorkerPool } from "../../ffi/worker_pool.ts";
import { ERROR, NT, OVERLAPPED, WIN } from "../../os/windows/abi.ts";
import { isOverload, type WindowsDescriptor } from "../../os/windows/descriptor.ts";
import { type Overlapped, OverlappedStore, startTransfer } from "../../os/windows/overlapped.ts";
import type { Driver, Report, Request } from "../backend.ts";
import type { Port } from "./port.ts";

/** With nothing in flight there is no completion to wait for, so after this many tries it fails. */
const MOST_REFUSALS = 100;

interface Slot {
  readonly index: number;
  readonly overlapped: Overlapped;
  /** Made when it is first used for a handle that is not on the port. */
  event: number;
  request: Request | null;
  /** The call that starts it has not returned. */
  starting: boolean;
  /** Its packet came while it was starting. */
  arrived: boolean;
  cancelled: boolean;
  /** The thread's job that starts it, if this thread does not. */
  job: Job | null;
}

const descriptorOf = (request: Request): WindowsDescriptor =>
  request.descriptor as WindowsDescriptor;

/**
 * Overlapped transfers and custom calls. A packet only says which slot to look at: the result is
 * always read from the OVERLAPPED, so a packet that is somebody else's, or is late, does no harm.
 */
export class OverlappedDriver implements Driver {
  readonly needsEventLoop = false;
  readonly #port: Port;
  readonly #pool: WorkerPool;
  readonly #report: Report;
  readonly #onThreads: boolean;
  readonly #store = new OverlappedStore();
  readonly #slots: Slot[] = [];
  readonly #free: Slot[] = [];
  readonly #byAddress = new Map<number, Slot>();
  /** Those that may complete with no packet. One that is pending will set its event. */
  readonly #watched = new Set<Slot>();
  #refusals = 0;

  /** With `onThreads`, every transfer on a file starts on a thread, and custom calls get no OVERLAPPED. */
  constructor(port: Port, pool: WorkerPool, report: Report, onThreads: boolean) {
    this.#port = port;
    this.#pool = pool;
    this.#report = report;
    this.#onThreads = onThreads;
  }

  start(request: Request): boolean {
    const { kind, position, size } = request;
    if (kind !== "read" && kind !== "write" && kind !== "custom") return false;
    const descriptor = descriptorOf(request);
    if (
      kind === "custom" ? this.#onThreads && !descriptor.listening : !descriptor.nature.overlapped
    ) {
      return false;
    }
    const write = kind === "write";
    const slot = this.#take(request, descriptor.offsetFor(write, position));
    if (kind === "custom") this.#startCustom(slot, request);
    else if (
      this.#onThreads ? descriptor.traits.isFile : descriptor.startBlocks(write, position, size)
    ) this.#startOnThread(slot, request);
    else {
      const { overlapped } = slot;
      this.#started(
        slot,
        startTransfer(write, descriptor.handle, wide(request.address), size, overlapped),
      );
    }
    return true;
  }

  /** A handle stays on a port for good, and for all who hold it, so only the library's own go there. */
  #noticeFor({ handle, traits }: WindowsDescriptor): WindowsDescriptor["notice"] {
    if (!traits.opened || !this.#port.attach(handle)) return "event";
    const skip = WIN.FILE_SKIP_COMPLETION_PORT_ON_SUCCESS;
    const skips = kernel32.SetFileCompletionNotificationModes(handle, skip) !== 0;
    return skips ? "packet unless at once" : "packet";
  }

  #take(request: Request, offset: number | bigint): Slot {
    const descriptor = descriptorOf(request);
    const byEvent = (descriptor.notice ??= this.#noticeFor(descriptor)) === "event";
    if (this.#free.length === 0) this.#grow();
    if (byEvent) this.#free.at(-1)!.event ||= this.#port.ringingEvent();
    const slot = this.#free.pop()!;
    slot.overlapped.prepare(offset, byEvent ? slot.event : 0);
    slot.request = request;
    slot.starting = true;
    slot.arrived = slot.cancelled = false;
    request.slot = slot.index;
    return slot;
  }

  #grow(): void {
    const slot: Slot = {
      index: this.#slots.length,
      overlapped: this.#store.make(),
      event: 0,
      request: null,
      starting: false,
      arrived: false,
      cancelled: false,
      job: null,
    };
    this.#slots.push(slot);
    this.#free.push(slot);
    this.#byAddress.set(slot.overlapped.address, slot);
  }

  #startCustom(slot: Slot, request: Request): void {
    const { overlapped } = slot;
    if (!request.invoke(new Uint8Array(viewOf(overlapped.address, OVERLAPPED.sizeof)))) {
      return this.#release(slot, 0);
    }
    // On a handle that is not overlapped the call is over, and may have ignored the OVERLAPPED.
    if (overlapped.pending && !descriptorOf(request).nature.overlapped) {
      return this.#release(slot, 0);
    }
    // What the call returned is not known. If it is over by now, it may or may not have a packet.
    this.#started(slot, overlapped.pending ? ERROR.IO_PENDING : ERROR.MORE_DATA);
  }

  #startOnThread(slot: Slot, request: Request): void {
    const { kind, address, size } = request;
    const { handle } = descriptorOf(request);
    slot.job = {
      call: slot.overlapped.transferCall(kind === "write", handle, address, size, true),
      done: (result) =>
        this.#started(slot, result === NT.STATUS_PENDING ? ERROR.IO_PENDING : Math.max(-result, 0)),
    };
    this.#pool.run(slot.job);
  }

  /** Takes the Win32 error of the call that started it, or 0. */
  #started(slot: Slot, error: number): void {
    const { notice } = descriptorOf(slot.request!);
    slot.starting = false;
    if (error !== 0 && error !== ERROR.IO_PENDING && error !== ERROR.MORE_DATA) {
      return this.#finish(slot, error, 0);
    }
    const skips = notice === "packet unless at once";
    if (slot.arrived || (skips && error === 0)) return this.#complete(slot);
    // "More data" is no success, so its packet is not skipped, except by Wine. If there is one, it is on
    // the port by now, and `reap` takes it off before the slot is free.
    if (notice === "event" || (skips && error === ERROR.MORE_DATA)) {
      // A thread's job ends after this driver has reaped.
      if (slot.job && !slot.overlapped.pending) return this.#complete(slot);
      this.#watched.add(slot);
    }
    if (slot.cancelled) this.cancel(slot.request!);
  }

  cancel(request: Request): void {
    const slot = this.#slots[request.slot];
    if (slot?.request !== request) return;
    slot.cancelled = true;
    // If it finds nothing, the operation has completed, and is reported with its result.
    if (!slot.starting) kernel32.CancelIoEx(descriptorOf(request).handle, slot.overlapped.pointer);
    else if (slot.job && this.#pool.withdraw(slot.job)) this.#release(slot, -errnoOf("ECANCELED"));
  }

  reap(): void {
    this.#port.drain(this.#onPacket);
    if (this.#watched.size === 0) return;
    for (const slot of this.#watched) if (!slot.overlapped.pending) this.#complete(slot);
  }

  readonly #onPacket = (address: number): void => {
    const slot = this.#byAddress.get(address);
    if (!slot?.request || slot.overlapped.pending) return;
    if (slot.starting) slot.arrived = true;
    else this.#complete(slot);
  };

  #complete(slot: Slot): void {
    this.#watched.delete(slot);
    this.#finish(slot, slot.overlapped.error, slot.overlapped.count);
  }

  #finish(slot: Slot, error: number, count: number): void {
    const request = slot.request!;
    const { kind, position } = request;
    const descriptor = descriptorOf(request);
    if (error === ERROR.OPERATION_ABORTED) {
      // An idle thread ends, and takes with it what it started on a handle that is not on a port.
      if (slot.job && !slot.cancelled) return this.#release(slot, -errnoOf("EAGAIN"));
      if (kind === "write") request.inexact = true;
    }
    if (!isOverload(error)) this.#refusals = 0;
    else if (kind !== "custom") {
      const alone = this.#free.length === this.#slots.length - 1;
      if (!alone || ++this.#refusals <= MOST_REFUSALS) {
        return this.#release(slot, -errnoOf("EAGAIN"));
      }
    }
    this.#release(slot, descriptor.resultOf(kind, position, error, count));
  }

  #release(slot: Slot, result: number): void {
    const request = slot.request!;
    slot.request = slot.job = null;
    this.#free.push(slot);
    this.#report(request, result);
  }

  close(): void {
    this.#store.close();
  }
}
