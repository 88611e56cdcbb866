import { orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { set64, struct } from "../../base/struct.ts";
import { Resource, track, untrack } from "../linux/resources.ts";
import { checked, libc } from "../abi/libc.ts";
import { ABI, EPOLL_EVENT, KEVENT, KQUEUE, LINUX } from "../abi/posix_abi.ts";

const IS_LINUX = os === "linux";
const BATCH = 64;
const SIZE = IS_LINUX ? EPOLL_EVENT.sizeof : KEVENT.sizeof;
const BOTH = ABI.POLLIN | ABI.POLLOUT;

const change = /* @__PURE__ */ struct(SIZE);
const events = /* @__PURE__ */ struct(SIZE * BATCH);
const NO_WAIT = /* @__PURE__ */ new Uint8Array(16);

/** A level-triggered epoll or kqueue. Events are `POLLIN` and `POLLOUT`, which epoll's own equal. */
export class Selector {
  /** It polls as readable while any descriptor in it is ready. */
  readonly fd: number = IS_LINUX
    ? orThrow(checked(libc.epoll_create1(ABI.O_CLOEXEC)), "epoll_create1")
    : orThrow(checked(libc.kqueue()), "kqueue");
  readonly #tracked = track(Resource.ownDescriptor, this.fd);

  /** Changes the events that `fd` is watched for, and gives 0 or the negated error number. */
  change(fd: number, from: number, to: number): number {
    if (IS_LINUX) {
      change.view.setUint32(EPOLL_EVENT.events, to, true);
      change.view.setInt32(EPOLL_EVENT.data, fd, true);
      const how = from === 0
        ? LINUX.EPOLL_CTL_ADD
        : to === 0
        ? LINUX.EPOLL_CTL_DEL
        : LINUX.EPOLL_CTL_MOD;
      return checked(libc.epoll_ctl(this.fd, how, fd, change.bytes));
    }
    for (const event of [ABI.POLLIN, ABI.POLLOUT]) {
      if (((from ^ to) & event) === 0) continue;
      set64(change.view, KEVENT.ident, fd);
      change.view.setInt16(
        KEVENT.filter,
        event === ABI.POLLIN ? KQUEUE.EVFILT_READ : KQUEUE.EVFILT_WRITE,
        true,
      );
      change.view.setUint16(KEVENT.flags, to & event ? KQUEUE.EV_ADD : KQUEUE.EV_DELETE, true);
      const result = checked(libc.kevent(this.fd, change.bytes, 1, null, 0, NO_WAIT));
      if (result < 0) return result;
    }
    return 0;
  }

  /** Reports the descriptors that are ready now. An error or a hang-up counts as both events. */
  poll(onReady: (fd: number, events: number) => void): void {
    const count = IS_LINUX
      ? libc.epoll_wait(this.fd, events.bytes, BATCH, 0)
      : libc.kevent(this.fd, null, 0, events.bytes, BATCH, NO_WAIT);
    const { view } = events;
    for (let at = 0; at < count * SIZE; at += SIZE) {
      if (IS_LINUX) {
        const ready = view.getUint32(at + EPOLL_EVENT.events, true);
        onReady(view.getInt32(at + EPOLL_EVENT.data, true), ready & ~BOTH ? BOTH : ready);
      } else {
        const reads = view.getInt16(at + KEVENT.filter, true) === KQUEUE.EVFILT_READ;
        onReady(view.getInt32(at + KEVENT.ident, true), reads ? ABI.POLLIN : ABI.POLLOUT);
      }
    }
  }

  close(): void {
    untrack(this.#tracked);
    libc.close(this.fd);
  }
}
