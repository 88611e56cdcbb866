// Stands in for kernel32 behind the library's symbol table, for what Wine never does. It follows
// Microsoft's documentation of ReadFile, CancelIoEx and SetFileCompletionNotificationModes. The
// port is real, so the library waits and wakes as it always does.
import { coreOf, type Engine } from "../../../src/engine/engine.ts";
import { type Chain, type Link, NOT_RUN, type Runner } from "../../../src/os/calls/chain.ts";
import { kernel32, ntdll } from "../../../src/os/abi/kernel32.ts";
import { viewOf } from "../../../src/runtime/ffi.ts";
import { bytes } from "../../support/data.ts";
import { type BackendScratch, eachBackend } from "../../support/harness.ts";
import { sleep } from "../../support/io.ts";
import { windowsOnly } from "./win32.ts";

export const STATUS = {
  SUCCESS: 0,
  PENDING: 0x103,
  BUFFER_OVERFLOW: 0x80000005,
  END_OF_FILE: 0xc0000011,
  NO_MEDIA_IN_DEVICE: 0xc0000013,
  FILE_LOCK_CONFLICT: 0xc0000054,
  WORKING_SET_QUOTA: 0xc00000a1,
  CANCELLED: 0xc0000120,
};
const [ERROR_MORE_DATA, ERROR_IO_PENDING, ERROR_NOT_FOUND] = [234, 997, 1168];

type Wide = number | bigint;
// deno-lint-ignore no-explicit-any
type Foreign = (...args: any[]) => unknown;

/** One call of ReadFile or WriteFile. A reply returns one of the methods' results. */
export class Call {
  readonly overlapped: number;
  readonly offset: bigint;
  readonly size: number;
  readonly #kernel: ScriptedKernel;
  readonly #view: DataView;
  readonly #buffer: Uint8Array;
  readonly #countAddress: number;

  constructor(kernel: ScriptedKernel, buffer: Wide, size: number, count: Wide, overlapped: Wide) {
    this.#kernel = kernel;
    this.overlapped = Number(overlapped);
    this.size = size;
    this.#view = new DataView(viewOf(this.overlapped, 32));
    this.#buffer = new Uint8Array(viewOf(Number(buffer), size));
    this.#countAddress = Number(count);
    this.offset = this.#view.getBigUint64(16, true);
    this.#view.setBigUint64(0, BigInt(STATUS.PENDING), true);
  }

  /** Returns TRUE. A packet is then due, unless the handle skips it. */
  succeed(data: string): number {
    this.store(STATUS.SUCCESS, data);
    return 1;
  }

  /** Returns FALSE, leaves the OVERLAPPED alone and queues no packet. */
  fail(error: number): number {
    this.#kernel.lastError = error;
    return 0;
  }

  /** Fills the buffer from a longer message. A packet is then due. */
  moreData(data: string): number {
    this.store(STATUS.BUFFER_OVERFLOW, data);
    return this.fail(ERROR_MORE_DATA);
  }

  /** Says that it is pending, and leaves rubbish wherever a count could be looked for. */
  pend(): number {
    this.#view.setBigUint64(8, 0xdeadn, true);
    if (this.#countAddress) new Uint32Array(viewOf(this.#countAddress, 4))[0] = 0xdead;
    return this.fail(ERROR_IO_PENDING);
  }

  /** Writes the result, as the kernel does just before it queues the packet. */
  store(status: number, data = ""): void {
    this.#buffer.set(bytes(data));
    this.#view.setBigUint64(8, BigInt(data.length), true);
    this.#view.setBigUint64(0, BigInt(status), true);
  }

  post(): void {
    const count = this.#view.getUint32(8, true);
    kernel32.PostQueuedCompletionStatus(this.#kernel.port, count, 0, this.overlapped);
  }

  complete(status: number, data = ""): void {
    this.store(status, data);
    this.post();
  }
}

/** Runs a chain as the pool does, but with a trip for each link. No chain on Windows has conditions. */
async function linkByLink(chain: Chain, run: (link: Link) => Promise<number>): Promise<number[]> {
  const results: number[] = [];
  for (const link of chain) {
    let runs = link.cleanup || results.every((result) => result >= 0);
    const args = link.args.map((arg) => {
      if (typeof arg !== "object" || !("link" in arg)) return arg;
      runs &&= results[arg.link] >= 0;
      return results[arg.link];
    });
    results.push(runs ? await run({ ...link, args }) : NOT_RUN);
  }
  return results;
}

export class ScriptedKernel {
  /** Every transfer so far. */
  readonly calls: Call[] = [];
  /** Answers the next transfers, in order. After them each is pending. */
  readonly replies: ((call: Call) => number)[] = [];
  /** Whether handles accept FILE_SKIP_COMPLETION_PORT_ON_SUCCESS. */
  canSkip = true;
  /** Says whether CancelIoEx found the call. */
  onCancel = (call: Call): boolean => {
    call.complete(STATUS.CANCELLED);
    return true;
  };
  lastError: number | null = null;
  port: Wide = 0;
  readonly #restores: (() => void)[] = [];

  /** Replaces a function until the test ends. `scripted` gets the real one first. */
  replace(name: string, scripted: (real: Foreign, ...args: Parameters<Foreign>) => unknown): void {
    const table = (name in kernel32 ? kernel32 : ntdll) as unknown as Record<string, Foreign>;
    let original = table[name];
    const real: Foreign = (...args) => {
      const result = original(...args);
      // The first call binds the function, and puts it into the table.
      if (table[name] !== replacement) [original, table[name]] = [table[name], replacement];
      return result;
    };
    const replacement: Foreign = table[name] = (...args) => scripted(real, ...args);
    this.#restores.push(() => table[name] = original);
  }

  /** Answers the calls of one function that the engine would make on a thread. */
  replaceOffloaded(
    engine: Engine,
    name: string,
    scripted: (real: () => Promise<number>, args: Link["args"]) => Promise<number> | number,
  ): void {
    const scheduler: { run: Runner } = coreOf(engine).scheduler;
    const { run } = scheduler;
    const runLink = async (link: Link): Promise<number> => {
      const real = async () => (await run([[link]]))[0];
      return await (link.name === name ? scripted(real, link.args) : real());
    };
    scheduler.run = async (batch) => {
      const results: number[] = [];
      for (const chain of batch) results.push(...await linkByLink(chain, runLink));
      return results;
    };
    this.#restores.push(() => scheduler.run = run);
  }

  /**
   * Has overlapped handles seem to be on a network drive, so that all calls about them go to a thread.
   * The others rename, which Wine cannot do in the way of a network drive.
   */
  scriptRemoteDrive(): void {
    const [FileModeInformation, SYNCHRONOUS, FILE_REMOTE_DEVICE] = [16, 0x30, 0x10];
    this.replace("NtQueryVolumeInformationFile", (real, handle, status, answer, ...rest) => {
      const mode = new Uint32Array(1);
      ntdll.NtQueryInformationFile(handle, status, mode, 4, FileModeInformation);
      const result = real(handle, status, answer, ...rest);
      if (!(mode[0] & SYNCHRONOUS)) answer[4] |= FILE_REMOTE_DEVICE;
      return result;
    });
  }

  /** Takes over the transfers that this thread starts, on handles that have had none yet. */
  scriptTransfers(): void {
    for (const name of ["ReadFile", "WriteFile"]) {
      this.replace(name, (_real, _handle, buffer, size, count, overlapped) => {
        const call = new Call(this, buffer, size, count, overlapped);
        this.calls.push(call);
        return this.replies.shift()?.(call) ?? call.pend();
      });
    }
    this.replace("CreateIoCompletionPort", (_real, _handle, port) => Number(this.port = port));
    this.replace("SetFileCompletionNotificationModes", () => Number(this.canSkip));
    this.replace("CancelIoEx", (_real, _handle, overlapped) => {
      const call = this.calls.findLast((call) => call.overlapped === Number(overlapped))!;
      return this.onCancel(call) ? 1 : call.fail(ERROR_NOT_FOUND);
    });
    this.scriptErrors();
  }

  /** Has GetLastError give `lastError` once, whenever that is set. */
  scriptErrors(): void {
    this.replace("GetLastError", (real) => {
      const error = this.lastError ?? real();
      this.lastError = null;
      return error;
    });
  }

  /** Waits until transfer number `index` has been started. */
  async call(index: number): Promise<Call> {
    for (const giveUp = Date.now() + 20_000; index >= this.calls.length; await sleep(1)) {
      if (Date.now() > giveUp) throw new Error(`transfer ${index} was never started`);
    }
    return this.calls[index];
  }

  restore(): void {
    for (const restore of this.#restores.splice(0).reverse()) restore();
  }
}

/** A test on iocp, which starts its transfers on the calling thread, where they can be scripted. */
export function scripted(
  name: string,
  body: (t: BackendScratch, kernel: ScriptedKernel) => void | Promise<void>,
): void {
  eachBackend(name, async (t) => {
    const kernel = new ScriptedKernel();
    try {
      await body(t, kernel);
    } finally {
      // A test that failed may have left calls pending, which only the script can end.
      await t.engine.close().finally(() => kernel.restore());
    }
  }, windowsOnly.skip ? windowsOnly : { backends: ["iocp"] });
}
