/** How many calls one run may hold. */
export const MOST_CACHE_CALLS = 256;

/** A path on a local file system of Linux, which may be opened if it has no symlink in it. */
export interface CachedPath {
  /** The directory that it must stay beneath, or null if it is absolute. */
  readonly beneath: number | null;
  readonly path: string;
  /** The file system refuses `RWF_NOWAIT`, and never waits. */
  readonly inMemory: boolean;
}

/**
 * A run of calls that only the kernel's caches may answer, so that none waits. All are over when
 * `finish` returns, and no other code runs before that, so any buffer's address will do.
 */
export interface CacheCalls {
  read(fd: number, address: number, size: number, position: number): void;
  /** `openat2`. `path` and `how` are addresses. */
  open(directory: number, path: number, how: number): void;
  close(fd: number): void;
  /** The results, in call order, until the next call. One that was not made gives `DECLINED`. */
  finish(): Int32Array;
}
