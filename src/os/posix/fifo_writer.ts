/** Tells whether a FIFO that was opened only to read has had a writer since. */
import { os } from "../../base/platform.ts";
import { struct } from "../../base/struct.ts";
import { callSync, cString } from "../calls/native_call.ts";
import { openatCall, readiness } from "../calls/fd_calls.ts";
import { libc } from "../abi/libc.ts";
import { ABI, EPOLL_EVENT, LINUX } from "../abi/posix_abi.ts";

const EPOLLET = 0x80000000;

/**
 * Whether `POLLHUP` may come from a writer that left before the FIFO was opened. Linux reports it only
 * for one that has left since. gVisor reports it for any that the FIFO ever had, which shows in that a
 * descriptor opened this moment has it too.
 */
function hangUpIsOld(fd: number): boolean {
  const link = cString(`/proc/self/fd/${fd}`);
  // The link of a pipe with no name, which can get no new writer, is not a path.
  const target = new Uint8Array(1);
  if (callSync({ name: "readlink", args: [link, target, 1] }) !== 1 || target[0] !== link[0]) {
    return false;
  }
  const fresh = callSync(openatCall(ABI.AT_FDCWD, link, ABI.O_NONBLOCK));
  if (fresh < 0) return false;
  const events = readiness(fresh, ABI.POLLIN);
  libc.close(fresh);
  return events === ABI.POLLHUP;
}

export class WriterWatch {
  readonly #fd: number;
  /** Where `hangUpIsOld`, an edge-triggered epoll, which reports only the next hang-up. Otherwise -1. */
  #epoll = -1;

  constructor(fd: number) {
    this.#fd = fd;
  }

  /**
   * Whether a writer has written or closed. `poll` cannot see one that has only opened: that takes a
   * read.
   */
  hasActed(): boolean {
    const events = readiness(this.#fd, ABI.POLLIN);
    if (os !== "linux" || events !== ABI.POLLHUP) return events !== 0;
    const { bytes, view } = struct(EPOLL_EVENT.sizeof);
    if (this.#epoll >= 0) return libc.epoll_wait(this.#epoll, bytes, 1, 0) > 0;
    if (!hangUpIsOld(this.#fd)) return true;
    // If the process is out of descriptors, the next call tries again.
    if ((this.#epoll = libc.epoll_create1(ABI.O_CLOEXEC)) < 0) return false;
    view.setUint32(EPOLL_EVENT.events, ABI.POLLIN + EPOLLET, true);
    libc.epoll_ctl(this.#epoll, LINUX.EPOLL_CTL_ADD, this.#fd, bytes);
    libc.epoll_wait(this.#epoll, bytes, 1, 0);
    return false;
  }

  close(): void {
    if (this.#epoll >= 0) libc.close(this.#epoll);
    this.#epoll = -1;
  }
}
