// Helpers that child scripts import, so it avoids @std.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { callSync } from "../../src/os/calls/native_call.ts";
import { loadLibc } from "../../src/os/abi/libc.ts";
import { sleep } from "../support/io.ts";

export { killOnSyscalls, refuseSyscalls } from "../support/seccomp.ts";

/** Calls a C function, and fails if it does. */
export function c(name: string, ...args: (number | bigint | Uint8Array)[]): number {
  loadLibc();
  const result = callSync({ name, args });
  assert.ok(result >= 0, `${name} failed with ${result}`);
  return result;
}

/** Polls until `condition` holds. The child's time limit ends a wait that is in vain. */
export async function until(condition: () => unknown): Promise<void> {
  while (!await condition()) await sleep(5);
}

/** The transfers that have reached the FUSE file system, such as "read gated 0". */
export const fuseLog = () => readFileSync("store/log", "utf8").split("\n").slice(0, -1);

/** The master side of a new pseudo-terminal, and the path of the other. */
export function openPty(): { master: number; path: string } {
  const [O_RDWR, O_NOCTTY] = [2, 0o400];
  const master = c("posix_openpt", O_RDWR | O_NOCTTY);
  c("unlockpt", master);
  const name = new Uint8Array(128);
  c("ptsname_r", master, name, name.length);
  return { master, path: new TextDecoder().decode(name.subarray(0, name.indexOf(0))) };
}

/** The descriptors of two connected Unix-domain stream sockets. */
export function socketPair(): number[] {
  const [AF_UNIX, SOCK_STREAM] = [1, 1];
  const ends = new Int32Array(2);
  c("socketpair", AF_UNIX, SOCK_STREAM, 0, new Uint8Array(ends.buffer));
  return [...ends];
}

/** Sets a soft limit of this process. */
export function setLimit(resource: "FSIZE" | "NOFILE", soft: number | "max"): void {
  // Deno sets up its signal handling half a second after it starts, and panics if it lacks descriptors then.
  if ("Deno" in globalThis) Deno.addSignalListener("SIGUSR2", () => {});
  const number = { FSIZE: 1, NOFILE: 7 }[resource];
  const limits = new BigUint64Array(2);
  c("getrlimit", number, new Uint8Array(limits.buffer));
  limits[0] = soft === "max" ? limits[1] : BigInt(soft);
  c("setrlimit", number, new Uint8Array(limits.buffer));
}
