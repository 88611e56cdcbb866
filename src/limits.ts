/** The most that a caller can ask for. Each is far above real use, and past it comes a RangeError. */
export const LIMITS = {
  queueDepth: 65_536,
  capacity: 2 ** 20,
  /** For `allocBuffer` and `readFile`: the longest Uint8Array that both runtimes can make. */
  bufferSize: 2 ** 32 - 1,
} as const;
