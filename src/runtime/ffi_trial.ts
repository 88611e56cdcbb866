/** A runtime's FFI changes from release to release, so it is tried before it is relied on. */
import { C_LIBRARY } from "../base/platform.ts";
import type { Ffi } from "./runtime.ts";

const passed = new WeakSet<Ffi>();

/** Passes each kind of argument once, and reads the outcome through a view of native memory. */
function callMemset(ffi: Ffi): void {
  const memset = ffi.bind(C_LIBRARY, "memset", ["buffer", "i32", "i64"], "i64");
  const bytes = new Uint8Array(new ArrayBuffer(128), 8, 3);
  memset(bytes, 1, 2);
  const address = Number(memset(bytes, 2, 1n));
  const right = address === ffi.addressOf(bytes) &&
    new Uint8Array(ffi.viewOf(address, 3)).join() === "2,1,0" && bytes[0] === 2;
  if (!right) throw new Error("memset gave a wrong result");
}

/** Says why a call through this FFI fails, or gives null. A failure may pass, so it is not kept. */
export function trialFailure(ffi: Ffi): string | null {
  if (passed.has(ffi)) return null;
  try {
    callMemset(ffi);
  } catch (error) {
    return `a trial call through FFI failed (${(error as Error)?.message}): use another release`;
  }
  passed.add(ffi);
  return null;
}
