/** OVERLAPPED structs in native memory, and calls that wait for one. */
import { orThrow } from "../../base/errors.ts";
import { set64 } from "../../base/struct.ts";
import type { Offset } from "../../base/types.ts";
import type { Wide } from "../../runtime/runtime.ts";
import type { Link } from "../calls/chain.ts";
import type { NativeCall } from "../calls/native_call.ts";
import { nativePages, type Pages } from "../pages.ts";
import { call, type Routine } from "../calls/routine.ts";
import { KERNEL32, kernel32, NTDLL, ntdll } from "../abi/kernel32.ts";
import { ERROR, NT, OVERLAPPED, WIN } from "../abi/windows_abi.ts";

/** An OVERLAPPED, and eight bytes after it for a call's small result. */
const STRIDE = OVERLAPPED.sizeof + 8;
const CHUNK = 64 * 1024;

export class Overlapped {
  readonly address: number;
  readonly pointer: bigint;
  readonly view: DataView;

  constructor({ address, bytes }: Pages, start: number) {
    this.address = address + start;
    this.pointer = BigInt(this.address);
    this.view = new DataView(bytes.buffer, start, STRIDE);
  }

  /**
   * An offset of -1 is the end of the file. An `event` is stored with its low bit set, which tells
   * Windows to post no packet to the completion port.
   */
  prepare(offset: Offset, event = 0): void {
    set64(this.view, OVERLAPPED.Internal, NT.STATUS_PENDING);
    set64(this.view, OVERLAPPED.InternalHigh, 0);
    set64(this.view, OVERLAPPED.Offset, offset);
    set64(this.view, OVERLAPPED.hEvent, event && event | 1);
  }

  get status(): number {
    return this.view.getInt32(OVERLAPPED.Internal, true);
  }

  get pending(): boolean {
    return this.status === NT.STATUS_PENDING;
  }

  /** The Win32 error of an operation that has completed, or 0. */
  get error(): number {
    const { status } = this;
    return status < 0 ? ntdll.RtlNtStatusToDosError(status) : 0;
  }

  get count(): number {
    return this.view.getUint32(OVERLAPPED.InternalHigh, true);
  }

  /**
   * The transfer as a call for another thread. It uses `NtReadFile` or `NtWriteFile`, which return their
   * status, because a garbage collection on that thread could overwrite `GetLastError`. Unless it is
   * `positioned`, it uses the handle's own file pointer.
   */
  transferCall(
    write: boolean,
    handle: bigint,
    address: number,
    size: number,
    positioned: boolean,
  ): NativeCall {
    const event = this.view.getInt32(OVERLAPPED.hEvent, true) & ~1;
    const packet = event === 0 ? this.address : 0;
    const offset = positioned ? this.address + OVERLAPPED.Offset : 0;
    return {
      name: write ? "NtWriteFile" : "NtReadFile",
      library: NTDLL,
      args: [handle, event, 0, packet, this.address, address, size, offset, 0],
      status: true,
    };
  }
}

/** Makes OVERLAPPEDs as they are needed. The memory lasts until `close`. */
export class OverlappedStore {
  readonly #chunks: Pages[] = [];
  #used = CHUNK;

  make(): Overlapped {
    if (this.#used + STRIDE > CHUNK) {
      this.#chunks.push(nativePages.allocate(CHUNK));
      this.#used = 0;
    }
    this.#used += STRIDE;
    return new Overlapped(this.#chunks.at(-1)!, this.#used - STRIDE);
  }

  close(): void {
    for (const chunk of this.#chunks.splice(0)) nativePages.free(chunk);
    this.#used = CHUNK;
  }
}

export function createEvent(manualReset: boolean): number {
  const event = kernel32.CreateEventW(0, manualReset ? 1 : 0, 0, 0) || -kernel32.GetLastError();
  return orThrow(event, "CreateEventW");
}

/** Starts a transfer, and gives 0 if it has succeeded already, or else the Win32 error. */
export function startTransfer(
  write: boolean,
  handle: bigint,
  address: Wide,
  size: number,
  { pointer }: Overlapped,
): number {
  // The pointer for the count is null, as it means nothing for a pending call. The OVERLAPPED has the
  // count.
  if (write) {
    return kernel32.WriteFile(handle, address, size, 0n, pointer) ? 0 : kernel32.GetLastError();
  }
  return kernel32.ReadFile(handle, address, size, 0n, pointer) ? 0 : kernel32.GetLastError();
}

let own: { overlapped: Overlapped; event: number } | undefined;

/**
 * Makes a call on this thread and waits for it. `start` gives 0 or the call's Win32 error. The
 * OVERLAPPED that comes back is good until the next such call.
 */
export function completeSync(
  offset: Offset,
  start: (overlapped: Overlapped) => number,
): { error: number; overlapped: Overlapped } {
  const { overlapped, event } = own ??= {
    overlapped: new OverlappedStore().make(),
    event: createEvent(true),
  };
  overlapped.prepare(offset, event);
  const error = start(overlapped);
  if (error !== ERROR.IO_PENDING) return { error, overlapped };
  while (overlapped.pending) kernel32.WaitForSingleObject(event, WIN.INFINITE);
  return { error: overlapped.error, overlapped };
}

/** The same as a routine. It gives 0 or the negated error. */
export function* complete(offset: Offset, start: (overlapped: number) => Link): Routine<number> {
  const store = new OverlappedStore();
  const event = createEvent(true);
  try {
    const overlapped = store.make();
    overlapped.prepare(offset, event);
    const result = yield* call(start(overlapped.address));
    if (result !== -ERROR.IO_PENDING) return Math.min(result, 0);
    while (overlapped.pending) {
      yield* call({ name: "WaitForSingleObject", library: KERNEL32, args: [event, WIN.INFINITE] });
    }
    return -overlapped.error;
  } finally {
    kernel32.CloseHandle(event);
    store.close();
  }
}
