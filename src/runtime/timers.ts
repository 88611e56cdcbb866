/**
 * Time and the event loop, out of reach of a test that fakes them. Fake timers replace the globals
 * and `node:timers`, and some also stop every clock that JavaScript can read.
 */
import { Atomics, globals, SharedArrayBuffer } from "../base/globals.ts";
import { C_LIBRARY, os } from "../base/platform.ts";
import { runtime } from "./current.ts";
import { bind, ffiAllowed } from "./ffi.ts";
import type { EventLoop } from "./runtime.ts";

/** A longer delay overflows the runtimes' timers, which then fire at once. */
export const LONGEST_DELAY = 2 ** 31 - 1;

export interface Timers extends Pick<EventLoop, "nextTurn" | "after"> {
  /** Monotonic milliseconds. */
  now(): number;
}

const CLOCK_MONOTONIC: Record<string, number> = { linux: 1, darwin: 8, freebsd: 4 };

function systemClock(): (() => number) | null {
  const time = new Uint32Array(new ArrayBuffer(16));
  if (os === "windows" && ffiAllowed()) {
    const [frequency, counter] = ["Frequency", "Counter"].map((name) =>
      bind("kernel32.dll", `QueryPerformance${name}`, [["buffer"], "i32"])
    );
    frequency(time);
    const perMillisecond = (time[0] + time[1] * 2 ** 32) / 1000;
    return () => (counter(time), (time[0] + time[1] * 2 ** 32) / perMillisecond);
  }
  if (os in CLOCK_MONOTONIC && ffiAllowed()) {
    const read = bind(C_LIBRARY, "clock_gettime", [["i32", "buffer"], "i32"]);
    const id = CLOCK_MONOTONIC[os];
    return () => (read(id, time), time[0] * 1000 + time[2] / 1e6);
  }
  return null;
}

function chooseClock(): () => number {
  try {
    const clock = systemClock();
    if (clock) return clock;
  } catch {
    // The program has shut off a part of FFI since it was tried.
  }
  const performance = globals.performance();
  return Object.getPrototypeOf(performance).now?.bind(performance) ?? (() => performance.now());
}

export const timers: Timers = {
  now: () => (timers.now = chooseClock())(),
  nextTurn: runtime.eventLoop.nextTurn,
  after: (delay, callback, background) =>
    runtime.eventLoop.after(Math.min(delay, LONGEST_DELAY), callback, background),
};

export function sleep(delay: number): Promise<void> {
  return new Promise((resolve) => timers.after(delay, resolve));
}

/** Blocks the thread. */
export function sleepSync(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}
