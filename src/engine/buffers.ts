/**
 * Which buffers the OS may use while JavaScript runs. Any other buffer can be freed under it, by a
 * transfer, a resize or the end of its Worker, and so is copied.
 */
import { checkBuffer, isBytes, isDetached } from "../base/arguments.ts";
import { IoError } from "../base/errors.ts";
import { heapLastsForProcess } from "../os/lifetime.ts";
import { nativePages, type Pages } from "../os/pages.ts";
import { runtime } from "../runtime/current.ts";
import { addressOf, viewOf } from "../runtime/ffi.ts";
import { type Block, BlockAllocator } from "./block_allocator.ts";

/** The library's record of an `ArrayBuffer` that it made. */
export interface Pin {
  /**
   * The buffer's memory, at an address that never changes. It is null if the buffer is an ordinary array,
   * which has to be copied, or has been released.
   */
  pages: Pages | null;
  /** How many operations hold it. */
  users: number;
}

const pins = new WeakMap<ArrayBufferLike, Pin>();

/** It is never closed, so a view that outlives its release still points at mapped memory. */
let blocks: BlockAllocator | undefined;

export function pinOf(buffer: Uint8Array): Pin | null {
  return pins.get(buffer.buffer) ?? null;
}

/** Without FFI (`hasFfi` is false) it is an ordinary array. */
export function allocate(size: number, hasFfi: boolean): Uint8Array<ArrayBuffer> {
  const block = hasFfi && size > 0 ? (blocks ??= new BlockAllocator(nativePages)).take(size) : null;
  if (block && !block.zeroed) block.bytes.fill(0, 0, size);
  const buffer = block ? viewOf(block.address, size) : new ArrayBuffer(size);
  pins.set(buffer, { pages: block, users: 0 });
  return new Uint8Array(buffer);
}

/**
 * In a Worker, gives idle memory back to the OS. It is never unmapped, so it would be lost at the
 * Worker's end.
 */
export function trimInWorker(): void {
  if (!runtime.isMainThread()) blocks?.trim();
}

export function busyBuffer(): IoError {
  return new IoError("EBUSY", {
    syscall: "releaseBuffer",
    reason: "an operation is still using the buffer",
  });
}

export function release(buffer: Uint8Array): void {
  const pin = isBytes(buffer) ? pinOf(buffer) : null;
  if (!pin) {
    checkBuffer(buffer);
    throw new TypeError("buffer must come from allocBuffer");
  }
  if (pin.users > 0) throw busyBuffer();
  const block = pin.pages as Block | null;
  pin.pages = null;
  // A buffer that was transferred lives on at the same address, so its memory cannot be reused.
  if (block && !isDetached(buffer.buffer) && detach(buffer.buffer)) blocks!.give(block);
}

/** Empties every view of a buffer, and says whether that worked: a runtime may be holding it. */
export function detach(buffer: ArrayBufferLike): boolean {
  try {
    (buffer as unknown as { transfer(length: number): ArrayBuffer }).transfer(0);
  } catch {
    // It is held, or is detached already.
  }
  return isDetached(buffer);
}

/**
 * Lets the OS use an array with no copy until `reclaim`. It must be a whole array that no caller has seen.
 * Where the heap can be freed before the process ends, as in a Worker, this does nothing, and transfers
 * copy.
 */
export function lend(bytes: Uint8Array, hasFfi: boolean): void {
  if (hasFfi && !heapLastsForProcess()) return;
  // Asking for the ArrayBuffer can move a small array, so it comes before asking for the address.
  const { buffer } = bytes;
  pins.set(buffer, { pages: { address: hasFfi ? addressOf(bytes) : 0, bytes }, users: 0 });
}

export function reclaim(bytes: Uint8Array): void {
  pins.delete(bytes.buffer);
}
