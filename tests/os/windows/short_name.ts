import { callSync } from "../../../src/os/calls/native_call.ts";
import { KERNEL32, wideString } from "../../../src/os/abi/kernel32.ts";

/** The 8.3 alias of the last name of a path. */
export function shortNameOf(path: string): string {
  const into = new Uint8Array(2048);
  const args = [wideString(path), into, into.length / 2];
  const length = callSync({ name: "GetShortPathNameW", library: KERNEL32, args, failure: 0 });
  return String.fromCharCode(...new Uint16Array(into.buffer, 0, length)).split("\\").at(-1)!;
}
