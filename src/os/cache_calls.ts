/** How many calls one run may hold. */
export const MOST_CACHE_CALLS = 256;

/**
 * A run of calls that only the kernel's caches may answer, so that none waits. All are over when
 * `finish` returns, and no other code runs before that, so any buffer's address will do.
 */
export interface CacheCalls {
  read(fd: number, address: number, size: number, position: number): void;
  /** `openat2`, from the working directory. Both arguments are addresses. */
  open(path: number, how: number): void;
  close(fd: number): void;
  /** The results, in call order, until the next call. One that was not made gives `DECLINED`. */
  finish(): Int32Array;
}
