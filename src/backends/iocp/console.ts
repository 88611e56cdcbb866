/**
 * Reads of the console. The console host goes on with a read that was cancelled, and then throws its
 * line away. So that read is never cancelled: it has memory of its own, and the next request takes over.
 */
import { errnoOf } from "../../base/error_codes.ts";
import { builtin } from "../../base/globals.ts";
import { Jobs } from "../../os/pool/jobs.ts";
import { nativePages } from "../../os/pages.ts";
import type { WindowsDescriptor } from "../../os/windows/descriptor.ts";
import { KERNEL32, kernel32, wideString } from "../../os/abi/kernel32.ts";
import { createEvent, OverlappedStore } from "../../os/windows/overlapped.ts";
import { SHARE_ALL } from "../../os/windows/win32_calls.ts";
import { NT, WIN } from "../../os/abi/windows_abi.ts";
import type { Driver, Report, Request } from "../backend.ts";
import type { Port } from "./port.ts";

/** The longest line, in bytes. */
const LINE = 16 * 1024;

/** A process has one console, so all of a thread's handles and engines share this. */
class ConsoleInput {
  /** It is set as a read ends. */
  readonly event = createEvent(false);
  /** Whether a request is waiting for it. */
  taken = false;
  readonly #pool = new Jobs({ name: "SetEvent", library: KERNEL32, args: [this.event] });
  readonly #page = nativePages.allocate(LINE);
  readonly #status = new OverlappedStore().make();
  /**
   * The handle of the read under way, or 0. It is opened from CONIN$ for that read alone, because
   * `CloseHandle` on the caller's own handle would have to wait for the read.
   */
  #handle = 0;
  /** Bytes that nobody has taken, or the end of the input, or an error. */
  #result: Uint8Array | number | null = null;

  constructor() {
    // A runtime may wait for its threads before it exits, so a read that is still blocking one is cancelled.
    builtin<{ on(event: "exit", listener: () => void): void }>("node:process")
      .on("exit", () => this.#handle && kernel32.CancelIoEx(this.#handle, 0));
  }

  /** Fills `bytes` and gives the result of a read, or null while the console has nothing. */
  poll(bytes: Uint8Array): number | null {
    this.#pool.collect();
    if (this.#result === null && this.#handle === 0) this.#read();
    const result = this.#result;
    this.#result = null;
    if (result === null || typeof result === "number") return result;
    if (result.length > bytes.length) this.#result = result.subarray(bytes.length);
    bytes.set(result.subarray(0, bytes.length));
    return Math.min(result.length, bytes.length);
  }

  #read(): void {
    const [name, access] = [wideString("CONIN$"), WIN.FILE_GENERIC_READ | WIN.FILE_GENERIC_WRITE];
    const handle = kernel32.CreateFileW(name, access, SHARE_ALL, 0, WIN.OPEN_EXISTING, 0, 0);
    if (handle === -1) return void (this.#result = -kernel32.GetLastError());
    this.#handle = handle;
    this.#status.prepare(0);
    const call = this.#status.transferCall(false, BigInt(handle), this.#page.address, LINE, false);
    this.#pool.run({
      batch: [[{ ...call, endless: true }]],
      done: ([result]) => {
        kernel32.CloseHandle(handle);
        this.#handle = 0;
        const { count } = this.#status;
        if (count > 0) this.#result = this.#page.bytes.slice(0, count);
        // Ctrl-C ends a read with no bytes, and is not the end of the input.
        else if (result !== NT.STATUS_ALERTED) this.#result = Math.min(result, 0);
      },
    });
  }
}

let input: ConsoleInput | undefined;

export class ConsoleDriver implements Driver {
  readonly needsEventLoop = false;
  readonly #port: Port;
  readonly #report: Report;
  #waiting: { request: Request; wait: bigint } | null = null;

  constructor(port: Port, report: Report) {
    this.#port = port;
    this.#report = report;
  }

  start(request: Request): boolean {
    if (request.kind !== "read" || !(request.descriptor as WindowsDescriptor).nature.console) {
      return false;
    }
    input ??= new ConsoleInput();
    if (input.taken) this.#report(request, -errnoOf("EAGAIN"));
    else {
      this.#waiting = { request, wait: this.#port.wakeOn(input.event) };
      input.taken = true;
    }
    return true;
  }

  cancel(request: Request): void {
    if (this.#waiting?.request !== request) return;
    this.#finish(this.#poll(request) ?? -errnoOf("ECANCELED"));
  }

  reap(): void {
    const result = this.#waiting && this.#poll(this.#waiting.request);
    if (result !== null) this.#finish(result);
  }

  #poll(request: Request): number | null {
    const { descriptor, kind, position, size } = request;
    const result = input!.poll(request.bytes().subarray(0, size));
    if (result === null || result >= 0) return result;
    return (descriptor as WindowsDescriptor).resultOf(kind, position, -result, 0);
  }

  #finish(result: number): void {
    const { request, wait } = this.#waiting!;
    this.#port.unregister(wait);
    this.#waiting = null;
    input!.taken = false;
    this.#report(request, result);
  }

  close(): void {}
}
