import { wide } from "../../ffi/dlopen.ts";
import { checked, libc } from "../../ffi/libc.ts";
import { type CacheCalls, MOST_CACHE_CALLS } from "../cache_calls.ts";
import { OPEN_HOW, SYS } from "./abi.ts";
import { nowaitTransfer } from "./immediate.ts";

/** For Linux without a ring: one system call each. */
export class SystemCacheCalls implements CacheCalls {
  readonly #results = new Int32Array(MOST_CACHE_CALLS);
  #count = 0;

  read(fd: number, address: number, size: number, position: number): void {
    this.#results[this.#count++] = nowaitTransfer(fd, false, address, size, position);
  }

  open(directory: number, path: number, how: number): void {
    this.#results[this.#count++] = checked(
      libc.openat2At(SYS.openat2, directory, wide(path), wide(how), OPEN_HOW.sizeof),
    );
  }

  close(fd: number): void {
    this.#results[this.#count++] = checked(libc.close(fd));
  }

  finish(): Int32Array {
    this.#count = 0;
    return this.#results;
  }
}
