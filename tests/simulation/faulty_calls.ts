// A back end over real files, whose trips take simulated time, and in which any C call can be made to fail.
import assert from "node:assert/strict";
import type { Backend, Driver, Report } from "../../src/backends/backend.ts";
import { errnoOf } from "../../src/base/error_codes.ts";
import { libc, loadLibc } from "../../src/os/abi/libc.ts";
import { SYS } from "../../src/os/abi/posix_abi.ts";
import { invoke, nativeFunctions } from "../../src/os/calls/native_call.ts";
import {
  memoryOver,
  PackedBatch,
  RECORD,
  runRecords,
  transientResults,
} from "../../src/os/calls/packed_batch.ts";
import type { Transfer } from "../../src/os/descriptor.ts";
import { nativePages } from "../../src/os/pages.ts";
import { PosixDescriptor } from "../../src/os/posix/descriptor.ts";
import { posixSystem } from "../../src/os/posix/system.ts";
import type { Clock } from "./clock.ts";

/** An error's code, or a count of half of what was asked. */
export type Fault = "EIO" | "ENOSPC" | "EINTR" | "EAGAIN" | "short";
export const FAULTS: Fault[] = ["EIO", "ENOSPC", "EINTR", "EAGAIN", "short"];

/** Which argument is the size. That of `copy_file_range` comes after the system call's number. */
const SIZE_AT: Record<string, number> = { read: 2, write: 2, copy_file_range: 5 };

const nameOfNumber = (number: bigint) =>
  Object.entries(SYS).find(([, each]) => each === Number(number))?.[0] ?? "syscall";

const { transferSync } = PosixDescriptor.prototype;

loadLibc();
// A function is bound at its first call, which would undo a patch.
libc.openat2Syscall(SYS.openat2, -1, new Uint8Array(1), new Uint8Array(1), 0);
const { openat2Syscall } = libc;

/** An open on this thread fails, as with a name that the kernel has not cached, unless `isCached`. */
export function cacheNames(isCached: () => boolean): void {
  const patched: typeof openat2Syscall = (number, directory, path, how, size) =>
    openat2Syscall(number, directory, path, how, isCached() ? size : 0);
  Object.assign(libc, { openat2Syscall: patched });
}

export class FaultyCalls {
  closed = false;
  #inFlight = 0;
  readonly #clock: Clock;
  readonly #delay: () => number;
  readonly #faultFor: (call: string) => Fault | null;

  /** Takes over blocking batches and transfers for good, so it is for a process of its own. */
  constructor(clock: Clock, delay: () => number, faultFor: (call: string) => Fault | null) {
    [this.#clock, this.#delay, this.#faultFor] = [clock, delay, faultFor];
    const [run, transfer] = [this.#run, this.#transfer];
    PackedBatch.prototype.runHere = function () {
      return run(this);
    };
    PosixDescriptor.prototype.transferSync = function (request) {
      return transfer(this, request);
    };
  }

  backend = (report: Report): Backend => {
    const driver: Driver = {
      needsEventLoop: true,
      start: (request) => {
        assert(!this.closed, "a request was started after close");
        this.#inFlight++;
        this.#clock.at("loop", this.#delay(), () => {
          if (request.batch) request.results = new PackedBatch(request.batch).runHere();
          const result = request.batch ? 0 : request.descriptor.transferSync(request);
          this.#clock.at("loop", this.#delay(), () => (this.#inFlight--, report(request, result)));
        });
        return true;
      },
      cancel() {},
      reap() {},
      close: () => {
        assert.equal(this.#inFlight, 0, "the driver was closed with requests in flight");
        this.closed = true;
      },
    };
    const waker = { arm() {}, disarm() {}, waitSync() {}, close: () => Promise.resolve() };
    const real = { system: posixSystem, pages: nativePages, hasFfi: true, inline: true };
    return { name: "threads", drivers: [driver], waker, ...real };
  };

  #run = (packed: PackedBatch): number[] => {
    const memory = memoryOver(new ArrayBuffer(packed.size));
    assert(packed.pack(memory, 0));
    runRecords(memory, 0, packed.count, this.#invoke, RECORD, transientResults());
    return packed.unpack();
  };

  #invoke = (id: number, args: bigint[]): number => {
    const { symbol } = nativeFunctions[id];
    const name = symbol === "syscall" ? nameOfNumber(args[0]) : symbol;
    const fault = this.#faultFor(name);
    if (fault === "short" && name in SIZE_AT) args[SIZE_AT[name]] = (args[SIZE_AT[name]] + 1n) / 2n;
    if (fault === null || fault === "short") return invoke(id, args);
    // Whatever `close` says, the descriptor is gone. EBADF would show a second close.
    if (name === "close") assert.equal(invoke(id, args), 0);
    return -errnoOf(fault);
  };

  #transfer = (descriptor: PosixDescriptor, transfer: Transfer): number => {
    const fault = this.#faultFor(transfer.kind);
    if (fault !== null && fault !== "short") return -errnoOf(fault);
    const { kind, position, size } = transfer;
    const part = { kind, position, size: fault ? Math.ceil(size / 2) : size };
    return transferSync.call(descriptor, { ...part, bytes: () => transfer.bytes() } as Transfer);
  };
}
