import { errnoOf } from "../../base/error_codes.ts";
import type { Job, Jobs } from "../../os/pool/jobs.ts";
import { isOverload, type WindowsDescriptor } from "../../os/windows/descriptor.ts";
import { kernel32 } from "../../os/abi/kernel32.ts";
import { type Overlapped, OverlappedStore, startTransfer } from "../../os/windows/overlapped.ts";
import { ERROR, NT, OVERLAPPED, WIN } from "../../os/abi/windows_abi.ts";
import { viewOf, wide } from "../../runtime/ffi.ts";
import type { Driver, Report, Request } from "../backend.ts";
import type { Port } from "./port.ts";

/**
 * A transfer that Windows refuses for lack of resources is tried again. If nothing else is in flight to
 * free any, it fails after this many refusals in a row.
 */
const MOST_REFUSALS = 100;

interface Entry {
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
 * Overlapped transfers and custom calls. A packet only says which entry to look at: the result is
 * always read from the OVERLAPPED, so a packet that is somebody else's, or is late, does no harm.
 */
export class OverlappedDriver implements Driver {
  readonly needsEventLoop = false;
  readonly #port: Port;
  readonly #pool: Jobs;
  readonly #report: Report;
  readonly #onThreads: boolean;
  readonly #store = new OverlappedStore();
  readonly #entries: Entry[] = [];
  readonly #free: Entry[] = [];
  readonly #byAddress = new Map<number, Entry>();
  /** Entries that may complete with no packet on the port, so `reap` looks at their OVERLAPPED each time. */
  readonly #watched = new Set<Entry>();
  #refusals = 0;

  /** With `onThreads`, every transfer on a file starts on a thread, and custom calls get no OVERLAPPED. */
  constructor(port: Port, pool: Jobs, report: Report, onThreads: boolean) {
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
    if (kind === "read" && descriptor.nature.console) return false;
    const write = kind === "write";
    const entry = this.#take(request, descriptor.offsetFor(write, position));
    if (kind === "custom") this.#startCustom(entry, request);
    else if (
      this.#onThreads ? descriptor.traits.isFile : descriptor.startBlocks(write, position, size)
    ) this.#startOnThread(entry, request);
    else {
      const { overlapped } = entry;
      this.#started(
        entry,
        startTransfer(write, descriptor.handle, wide(request.address), size, overlapped),
      );
    }
    return true;
  }

  /**
   * Chooses how a handle's completions are noticed. A handle cannot leave a completion port, and joins it
   * for every process that shares it. So only those that the library opened join, and others use an event.
   */
  #noticeFor({ handle, traits }: WindowsDescriptor): WindowsDescriptor["notice"] {
    if (!traits.opened || !this.#port.attach(handle)) return "event";
    const skip = WIN.FILE_SKIP_COMPLETION_PORT_ON_SUCCESS;
    const skips = kernel32.SetFileCompletionNotificationModes(handle, skip) !== 0;
    return skips ? "packet unless at once" : "packet";
  }

  #take(request: Request, offset: number | bigint): Entry {
    const descriptor = descriptorOf(request);
    const byEvent = (descriptor.notice ??= this.#noticeFor(descriptor)) === "event";
    if (this.#free.length === 0) this.#grow();
    if (byEvent) this.#free.at(-1)!.event ||= this.#port.wakingEvent();
    const entry = this.#free.pop()!;
    entry.overlapped.prepare(offset, byEvent ? entry.event : 0);
    entry.request = request;
    entry.starting = true;
    entry.arrived = entry.cancelled = false;
    request.slot = entry.index;
    return entry;
  }

  #grow(): void {
    const entry: Entry = {
      index: this.#entries.length,
      overlapped: this.#store.make(),
      event: 0,
      request: null,
      starting: false,
      arrived: false,
      cancelled: false,
      job: null,
    };
    this.#entries.push(entry);
    this.#free.push(entry);
    this.#byAddress.set(entry.overlapped.address, entry);
  }

  #startCustom(entry: Entry, request: Request): void {
    const { overlapped } = entry;
    if (!request.invoke(new Uint8Array(viewOf(overlapped.address, OVERLAPPED.sizeof)))) {
      return this.#release(entry, 0);
    }
    // On a handle that is not overlapped the call is over, and may have ignored the OVERLAPPED.
    if (overlapped.pending && !descriptorOf(request).nature.overlapped) {
      return this.#release(entry, 0);
    }
    // The Win32 error of the caller's own call is not known. If the operation is over already, a packet may
    // or may not come, and `#started` treats ERROR_MORE_DATA in just that way.
    this.#started(entry, overlapped.pending ? ERROR.IO_PENDING : ERROR.MORE_DATA);
  }

  #startOnThread(entry: Entry, request: Request): void {
    const { kind, address, size } = request;
    const { handle } = descriptorOf(request);
    entry.job = {
      batch: [[entry.overlapped.transferCall(kind === "write", handle, address, size, true)]],
      done: ([result]) =>
        this.#started(
          entry,
          result === NT.STATUS_PENDING ? ERROR.IO_PENDING : Math.max(-result, 0),
        ),
    };
    this.#pool.run(entry.job);
  }

  /** Takes the Win32 error of the call that started it, or 0. */
  #started(entry: Entry, error: number): void {
    const { notice } = descriptorOf(entry.request!);
    entry.starting = false;
    if (error !== 0 && error !== ERROR.IO_PENDING && error !== ERROR.MORE_DATA) {
      return this.#finish(entry, error, 0);
    }
    const skips = notice === "packet unless at once";
    if (entry.arrived || (skips && error === 0)) return this.#complete(entry);
    // "More data" is no success, so its packet is not skipped, except by Wine. If there is one, it is on
    // the port by now, and `reap` takes it off before the entry is free.
    if (notice === "event" || (skips && error === ERROR.MORE_DATA)) {
      // The pool reports its jobs after this driver's `reap` has run, so a transfer that is over is completed
      // here. No later wake-up might come for it.
      if (entry.job && !entry.overlapped.pending) return this.#complete(entry);
      this.#watched.add(entry);
    }
    if (entry.cancelled) this.cancel(entry.request!);
  }

  cancel(request: Request): void {
    const entry = this.#entries[request.slot];
    if (entry?.request !== request) return;
    entry.cancelled = true;
    // If it finds nothing, the operation has completed, and is reported with its result.
    if (!entry.starting) {
      kernel32.CancelIoEx(descriptorOf(request).handle, entry.overlapped.pointer);
    } else if (entry.job && this.#pool.withdraw(entry.job)) {
      this.#release(entry, -errnoOf("ECANCELED"));
    }
  }

  reap(): void {
    this.#port.drain(this.#onPacket);
    if (this.#watched.size === 0) return;
    for (const entry of this.#watched) if (!entry.overlapped.pending) this.#complete(entry);
  }

  readonly #onPacket = (address: number): void => {
    const entry = this.#byAddress.get(address);
    if (!entry?.request || entry.overlapped.pending) return;
    if (entry.starting) entry.arrived = true;
    else this.#complete(entry);
  };

  #complete(entry: Entry): void {
    this.#watched.delete(entry);
    this.#finish(entry, entry.overlapped.error, entry.overlapped.count);
  }

  #finish(entry: Entry, error: number, count: number): void {
    const request = entry.request!;
    const { kind, position } = request;
    const descriptor = descriptorOf(request);
    if (error === ERROR.OPERATION_ABORTED) {
      // When a thread exits, Windows cancels the I/O that it started on a handle that is not on a port. The
      // pool's threads exit when idle, so a transfer that nobody cancelled is started again.
      if (entry.job && !entry.cancelled) return this.#release(entry, -errnoOf("EAGAIN"));
      if (kind === "write") request.inexact = true;
    }
    if (!isOverload(error)) this.#refusals = 0;
    else if (kind !== "custom") {
      const alone = this.#free.length === this.#entries.length - 1;
      if (!alone || ++this.#refusals <= MOST_REFUSALS) {
        return this.#release(entry, -errnoOf("EAGAIN"));
      }
    }
    this.#release(entry, descriptor.resultOf(kind, position, error, count));
  }

  #release(entry: Entry, result: number): void {
    const request = entry.request!;
    entry.request = entry.job = null;
    this.#free.push(entry);
    this.#report(request, result);
  }

  close(): void {
    this.#store.close();
  }
}
