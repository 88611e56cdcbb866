/** `DeviceIoControl` as a routine. The request can outlast its call, so its memory is not on the heap. */
import { unwatchSignal, watchSignal } from "../../base/signals.ts";
import { KERNEL32, kernel32 } from "../abi/kernel32.ts";
import { ERROR, WIN } from "../abi/windows_abi.ts";
import { call, type Routine } from "../calls/routine.ts";
import { nativePages } from "../pages.ts";
import { createEvent, OverlappedStore } from "./overlapped.ts";
import { boolCall } from "./win32_calls.ts";

/**
 * Gives the count of bytes in `output`, or the negated error. `input` and `output` may be one array. If
 * `output` was too small for all, the count of what did fit is given. `signal` cancels the request.
 */
export function* deviceControl(
  handle: bigint,
  code: number,
  input: Uint8Array,
  output: Uint8Array,
  signal?: AbortSignal,
): Routine<number> {
  const outputAt = output === input ? 0 : input.length + 15 & ~15;
  const store = new OverlappedStore();
  const overlapped = store.make();
  const watcher = { abort: (): void => void kernel32.CancelIoEx(handle, overlapped.pointer) };
  const memory = nativePages.allocate(outputAt + output.length + 1);
  let event = 0;
  try {
    overlapped.prepare(0, event = createEvent(true));
    memory.bytes.set(input);
    if (signal) watchSignal(signal, watcher);
    const args = [
      ...[input.length && memory.address, input.length],
      ...[output.length && memory.address + outputAt, output.length],
    ];
    const start = boolCall("DeviceIoControl", handle, code, ...args, 0, overlapped.address);
    let result = yield* call({ ...start, endless: signal !== undefined });
    if (result === -ERROR.IO_PENDING) {
      if (signal?.aborted) watcher.abort();
      const wait = { name: "WaitForSingleObject", library: KERNEL32, args: [event, WIN.INFINITE] };
      while (overlapped.pending) yield* call({ ...wait, endless: true });
      result = -overlapped.error;
    }
    if (result < 0 && result !== -ERROR.MORE_DATA) return result;
    output.set(memory.bytes.subarray(outputAt, outputAt + output.length));
    return overlapped.count;
  } finally {
    if (signal) unwatchSignal(signal, watcher);
    if (event !== 0) kernel32.CloseHandle(event);
    nativePages.free(memory);
    store.close();
  }
}
