import { errnoOf } from "../base/error_codes.ts";
import { FdSets } from "../os/calls/fd_calls.ts";
import { ABI } from "../os/abi/posix_abi.ts";
import { Selector } from "../os/posix/selector.ts";
import { timers } from "../runtime/timers.ts";
import type { Driver, Report, Request } from "./backend.ts";
import type { PosixWaker } from "./posix_waker.ts";

/** On macOS the first read that meets the end of a FIFO hides it from `select`, so every waiter retries at this interval. */
const RETRY_INTERVAL = 1000;

const eventOf = (request: Request): number =>
  request.kind === "readable" ? ABI.POLLIN : ABI.POLLOUT;
const eventsOf = (requests: Request[]): number =>
  requests.reduce((all, one) => all | eventOf(one), 0);

/** Waits for any number of streams at once, in a selector that the waker watches. */
export class ReadinessDriver implements Driver {
  readonly needsEventLoop = false;
  #selector: Selector | null = null;
  readonly #waker: PosixWaker;
  readonly #report: Report;
  /** By descriptor, since two handles may share one. */
  readonly #waiting = new Map<number, Request[]>();
  #retriedAt = 0;

  constructor(waker: PosixWaker, report: Report) {
    this.#waker = waker;
    this.#report = report;
  }

  /** Makes the selector, which otherwise happens at the first wait. */
  prepare(): void {
    if (this.#selector) return;
    this.#selector = new Selector();
    this.#waker.watch(this.#selector.fd);
  }

  start(request: Request): boolean {
    if (request.kind !== "readable" && request.kind !== "writable") return false;
    this.prepare();
    const fd = request.descriptor.traits.native as number;
    const result = this.#set(fd, [...this.#waiting.get(fd) ?? [], request]);
    if (result < 0) this.#report(request, result);
    return true;
  }

  cancel(request: Request): void {
    this.#end(
      request.descriptor.traits.native as number,
      (other) => other === request,
      -errnoOf("ECANCELED"),
    );
  }

  reap(): void {
    if (this.#waiting.size > 0) this.#selector!.poll(this.#onReady);
    if (this.#waker.selected.size > 0) this.#reapSelected();
  }

  #reapSelected(): void {
    const interest = [...this.#waker.selected];
    const now = timers.now();
    if (now - this.#retriedAt > RETRY_INTERVAL) {
      this.#retriedAt = now;
      for (const [fd, events] of interest) this.#onReady(fd, events);
      return;
    }
    const sets = new FdSets(interest, 0);
    if (sets.select()) { for (const [fd] of interest) this.#onReady(fd, sets.eventsOf(fd)); }
  }

  close(): void {
    this.#selector?.close();
  }

  readonly #onReady = (fd: number, events: number): void => {
    this.#end(fd, (request) => (eventOf(request) & events) !== 0, 0);
  };

  #end(fd: number, chosen: (request: Request) => boolean, result: number): void {
    const requests = this.#waiting.get(fd) ?? [];
    this.#set(fd, requests.filter((request) => !chosen(request)));
    for (const request of requests) if (chosen(request)) this.#report(request, result);
  }

  #set(fd: number, requests: Request[]): number {
    const from = eventsOf(this.#waiting.get(fd) ?? []);
    const to = eventsOf(requests);
    const selects = this.#waker.selected.has(fd) || requests[0]?.descriptor.traits.needsSelect;
    if (selects && from !== to) this.#waker.select(fd, to);
    const result = selects || from === to ? 0 : this.#selector!.change(fd, from, to);
    if (result < 0 && (to & ~from) !== 0) return result;
    if (requests.length > 0) this.#waiting.set(fd, requests);
    else this.#waiting.delete(fd);
    this.#waker.watchesOther = this.#waiting.size > 0;
    return 0;
  }
}
