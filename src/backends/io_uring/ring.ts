/** The two rings, written and read in place through the memory that they share with the kernel. */
import { codeOf, errnoOf } from "../../base/error_codes.ts";
import { Atomics } from "../../base/globals.ts";
import { struct } from "../../base/struct.ts";
import { Resource, track, untrack } from "../../os/linux/resources.ts";
import { checked, libc } from "../../os/abi/libc.ts";
import { ABI, LINUX } from "../../os/abi/posix_abi.ts";
import { viewOf } from "../../runtime/ffi.ts";
import type { Binding } from "./binding.ts";
import { prepareTrial, TRIAL_OPCODES, trialMemory } from "./trial.ts";
import { CQE, IO_URING_OP_SUPPORTED, IORING, PARAMS, PROBE, PROBE_OP, SQE } from "./uring_abi.ts";

const { load, store } = Atomics;

/** More requests than this are submitted in several batches, so it is no limit on those in flight. */
const SQ_ENTRIES = 128;
const CQ_ENTRIES = 1024;

/** Completions wait for the next system call instead of interrupting JavaScript. From Linux 5.19. */
const MODERN_FLAGS = IORING.SETUP_SUBMIT_ALL | IORING.SETUP_COOP_TASKRUN |
  IORING.SETUP_TASKRUN_FLAG;
const NEEDED_FEATURES = IORING.FEAT_SINGLE_MMAP | IORING.FEAT_NODROP | IORING.FEAT_RW_CUR_POS;

const REMEDIES: Record<string, string> = {
  EACCES: "a security module such as SELinux must allow io_uring",
  EPERM:
    "a seccomp profile (Docker's default is one) or kernel.io_uring_disabled must allow io_uring",
  ENOSYS: "it needs Linux 5.6 or later, and no seccomp profile that hides io_uring",
  ENOMEM: "raise the limit on locked memory (ulimit -l)",
  EMFILE: "raise the limit on open files (ulimit -n)",
};

function refusal(call: string, result: number): Error {
  const code = codeOf(-result);
  return new Error(`${call} failed with ${code}${code in REMEDIES ? `: ${REMEDIES[code]}` : ""}`);
}

/** Takes a completion, with the low half of its `user_data`. */
export type OnCompletion = (tag: number, result: number, flags: number) => void;

export class Ring {
  /** The submission entries. `next` gives the offset of one. */
  readonly sqes!: DataView;
  readonly #binding: Binding;
  readonly #fd: number;
  readonly #maps: [address: number, size: number][] = [];
  readonly #tracked: number[] = [];
  readonly #supported = new Set<number>();
  readonly #sqeWords!: Int32Array;
  /** Both rings' counters and the completion entries. The fields below are indexes into it. */
  readonly #words!: Int32Array;
  readonly #sqTail!: number;
  readonly #sqFlags!: number;
  readonly #cqHead!: number;
  readonly #cqTail!: number;
  readonly #cqes!: number;
  #tail = 0;
  #unsubmitted = 0;

  /** The kernel signals `eventfd` at each completion. */
  constructor(binding: Binding, eventfd: number) {
    this.#binding = binding;
    const params = struct(PARAMS.sizeof);
    const setup = (flags: number): number => {
      params.view.setUint32(PARAMS.flags, flags | IORING.SETUP_CQSIZE, true);
      params.view.setUint32(PARAMS.cq_entries, CQ_ENTRIES, true);
      return binding.setup(SQ_ENTRIES, params.bytes);
    };
    const modern = setup(MODERN_FLAGS);
    this.#fd = modern === -errnoOf("EINVAL") ? setup(0) : modern;
    if (this.#fd < 0) throw refusal("io_uring_setup", this.#fd);
    this.#tracked.push(track(Resource.ownDescriptor, this.#fd));
    try {
      const param = (name: keyof typeof PARAMS): number =>
        params.view.getUint32(PARAMS[name], true);
      if ((param("features") & NEEDED_FEATURES) !== NEEDED_FEATURES) {
        throw new Error(REMEDIES.ENOSYS);
      }
      const size = Math.max(
        param("sq_off.array") + 4 * SQ_ENTRIES,
        param("cq_off.cqes") + CQE.sizeof * CQ_ENTRIES,
      );
      this.#words = new Int32Array(this.#map(size, IORING.OFF_SQ_RING));
      this.sqes = new DataView(this.#map(SQE.sizeof * SQ_ENTRIES, IORING.OFF_SQES));
      this.#sqeWords = new Int32Array(this.sqes.buffer);
      this.#sqTail = param("sq_off.tail") / 4;
      this.#sqFlags = param("sq_off.flags") / 4;
      this.#cqHead = param("cq_off.head") / 4;
      this.#cqTail = param("cq_off.tail") / 4;
      this.#cqes = param("cq_off.cqes") / 4;
      for (let index = 0; index < SQ_ENTRIES; index++) {
        this.#words[param("sq_off.array") / 4 + index] = index;
      }
      this.#probe();
      const entered = binding.enter(this.#fd, 0, 0, 0);
      if (entered < 0) throw refusal("io_uring_enter", entered);
      // A kernel that refused MODERN_FLAGS is older than 5.19, and so has no filters that deny opcodes.
      if (modern >= 0) this.#dropDenied();
      this.#register(IORING.REGISTER_EVENTFD, Int32Array.of(eventfd), 1);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  supports(opcode: number): boolean {
    return this.#supported.has(opcode);
  }

  /** How many entries the kernel has yet to take. */
  get unsubmitted(): number {
    return this.#unsubmitted;
  }

  get full(): boolean {
    return this.#unsubmitted === SQ_ENTRIES;
  }

  /** Zeroes the next entry, and gives its offset in `sqes`. The ring must not be full. */
  next(): number {
    const at = (this.#tail & (SQ_ENTRIES - 1)) * SQE.sizeof;
    const words = this.#sqeWords;
    for (let word = at / 4, end = word + SQE.sizeof / 4; word < end; word++) words[word] = 0;
    this.#tail = (this.#tail + 1) | 0;
    this.#unsubmitted++;
    return at;
  }

  /**
   * Submits with one system call, and has the kernel post the completions that it holds back.
   * Gives 0, or the negated error number if the kernel took nothing.
   */
  enter(): number {
    const words = this.#words;
    const heldBack = load(words, this.#sqFlags) &
      (IORING.SQ_TASKRUN | IORING.SQ_CQ_OVERFLOW);
    if (this.#unsubmitted === 0 && heldBack === 0) return 0;
    // Only this thread's own system call reads the tail, so a plain store is enough.
    words[this.#sqTail] = this.#tail;
    const taken = this.#binding.enter(this.#fd, this.#unsubmitted, 0, IORING.ENTER_GETEVENTS);
    if (taken < 0) return taken;
    this.#unsubmitted -= taken;
    return 0;
  }

  /** Takes back the entries that the kernel has not taken, giving the low half of each `user_data`. */
  withdraw(): number[] {
    const tags: number[] = [];
    for (; this.#unsubmitted > 0; this.#unsubmitted--) {
      this.#tail = (this.#tail - 1) | 0;
      tags.unshift(
        this.sqes.getInt32((this.#tail & (SQ_ENTRIES - 1)) * SQE.sizeof + SQE.user_data, true),
      );
    }
    return tags;
  }

  /** Passes on each completion, and says whether more are held back. */
  drain(onCompletion: OnCompletion): boolean {
    const words = this.#words;
    const tail = load(words, this.#cqTail);
    let head = words[this.#cqHead];
    if (head !== tail) {
      for (; head !== tail; head = (head + 1) | 0) {
        const at = this.#cqes + (head & (CQ_ENTRIES - 1)) * (CQE.sizeof / 4);
        onCompletion(
          words[at + CQE.user_data / 4],
          words[at + CQE.res / 4],
          words[at + CQE.flags / 4],
        );
      }
      store(words, this.#cqHead, head);
    }
    return (words[this.#sqFlags] & IORING.SQ_CQ_OVERFLOW) !== 0;
  }

  close(): void {
    this.#tracked.forEach(untrack);
    for (const [address, size] of this.#maps) libc.munmap(address, size);
    libc.close(this.#fd);
  }

  #map(size: number, offset: number): ArrayBuffer {
    const flags = ABI.MAP_SHARED | LINUX.MAP_POPULATE;
    const address = Number(
      libc.mmap(0, size, ABI.PROT_READ | ABI.PROT_WRITE, flags, this.#fd, offset),
    );
    if (address < 0) throw refusal("mmap", checked(address));
    this.#maps.push([address, size]);
    this.#tracked.push(track(Resource.ownMemory, address, size));
    return viewOf(address, size);
  }

  #register(opcode: number, argument: ArrayBufferView, count: number): void {
    const result = this.#binding.register(this.#fd, opcode, argument, count);
    if (result < 0) throw refusal("io_uring_register", result);
  }

  #probe(): void {
    const { bytes } = struct(PROBE.sizeof + 256 * PROBE_OP.sizeof);
    this.#register(IORING.REGISTER_PROBE, bytes, 256);
    for (let index = 0; index < bytes[PROBE.ops_len]; index++) {
      const at = PROBE.sizeof + index * PROBE_OP.sizeof;
      if (bytes[at + PROBE_OP.flags] & IO_URING_OP_SUPPORTED) {
        this.#supported.add(bytes[at + PROBE_OP.op]);
      }
    }
  }

  /**
   * IORING_REGISTER_PROBE lists an opcode even if a filter denies it. So each is submitted once, in a way
   * that has no effect, and those that give EACCES are not used.
   */
  #dropDenied(): void {
    const opcodes = TRIAL_OPCODES.filter((opcode) => this.supports(opcode));
    const memory = trialMemory();
    prepareTrial(this.sqes, opcodes, () => this.next(), memory);
    const count = this.#unsubmitted;
    this.enter();
    memory.fill(0); // This later use keeps it alive during the call.
    let awaited = count - this.withdraw().length;
    if (awaited > 0) this.#binding.enter(this.#fd, 0, awaited, IORING.ENTER_GETEVENTS);
    this.drain((opcode, result) => {
      awaited--;
      if (result === -errnoOf("EACCES")) this.#supported.delete(opcode);
    });
    // A late completion would be taken for that of a request.
    if (awaited > 0) throw new Error("io_uring did not answer a trial");
  }
}
