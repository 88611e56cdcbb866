// Files and streams in memory, behind the interface that the core has for a descriptor.
import assert from "node:assert/strict";
import { errnoOf } from "../../src/base/error_codes.ts";
import { either, type Routine } from "../../src/os/calls/routine.ts";
import { DECLINED, OWN_POSITION, type Traits, type Transfer } from "../../src/os/descriptor.ts";
import { pattern } from "../support/data.ts";
import type { FakeOs } from "./os.ts";

export abstract class Device {
  readonly traits: Traits;
  unread: Uint8Array | null = null;
  closes = 0;
  /** How many transfers and syncs were made to fail. */
  faults = 0;

  readonly os: FakeOs;

  constructor(os: FakeOs, traits: Partial<Traits>) {
    this.os = os;
    const native = os.devices.push(this) - 1;
    const common = { native, path: "fake", readable: true, writable: true, append: false };
    const plain = { direct: false, alignment: 1, cancellable: true, opened: true };
    this.traits = { ...common, ...plain, ...traits } as Traits;
  }

  /** Whether a transfer would not have to wait for a peer. */
  abstract isReady(write: boolean): boolean;
  protected abstract move(write: boolean, bytes: Uint8Array, position: number): number;

  /** Moves some of the bytes, or fails. */
  perform(kind: string, bytes: () => Uint8Array, position: number): number {
    const { random, rates } = this.os;
    assert.equal(this.closes, 0, "a closed descriptor was used");
    if (random.chance(rates.failure)) {
      this.faults++;
      return -errnoOf("EIO");
    }
    if (kind !== "read" && kind !== "write") return 0;
    const whole = bytes();
    const size = random.chance(rates.short) ? random.between(1, whole.length) : whole.length;
    return this.move(kind === "write", whole.subarray(0, size), position);
  }

  transferNow(write: boolean, bytes: Uint8Array, size: number, position: number): number {
    if (this.traits.isFile ? this.os.random.chance(0.5) : !this.isReady(write)) return DECLINED;
    return this.perform(write ? "write" : "read", () => bytes.subarray(0, size), position);
  }

  transferSync(transfer: Transfer): number {
    if (!this.traits.isFile || this.os.random.chance(0.2)) {
      // Only a transfer in the caller's own memory may be declined.
      if (!(transfer as unknown as { staged: boolean }).staged && this.traits.isFile) {
        if (!(transfer as unknown as { pin: unknown }).pin) return DECLINED;
      }
    }
    while (!this.isReady(transfer.kind === "write")) this.os.clock.stepOs(Infinity);
    return this.perform(transfer.kind, () => transfer.bytes(), transfer.position as number);
  }

  protected trip(): Routine<void> {
    const { clock, delay } = this.os;
    return either(() => new Promise((resolve) => clock.at("loop", delay(), resolve)), () => {});
  }

  *close(): Routine<void> {
    assert(!this.os.holds((request) => request.descriptor === this as never), "closed while used");
    this.closes++;
    yield* this.trip();
  }
}

export class File extends Device {
  content: number[];
  /** Called as a truncate takes effect. The size is left alone, so that bytes stay checkable. */
  onTruncate = () => {};

  constructor(os: FakeOs, size: number) {
    const local = os.random.chance(0.7);
    super(os, { isFile: true, seekable: true, start: 0, local, byReadiness: false });
    this.content = [...pattern(size)];
  }

  isReady = () => true;

  protected move(write: boolean, bytes: Uint8Array, position: number): number {
    if (write) {
      bytes.forEach((byte, index) => {
        assert.equal(this.content[position + index], undefined, "a byte was written twice");
        this.content[position + index] = byte;
      });
      return bytes.length;
    }
    const found = this.content.slice(position, position + bytes.length);
    bytes.set(found);
    return found.length;
  }

  *truncate(): Routine<void> {
    this.onTruncate();
    yield* this.trip();
  }
}

/** Its peer sends the pattern, and takes what is written, both in bursts and for ever. */
export class Stream extends Device {
  taken = 0;
  readonly received: number[] = [];
  #arrived = 0;
  #room = 0;

  constructor(os: FakeOs) {
    const byReadiness = os.random.chance(0.5);
    super(os, { isFile: false, seekable: false, start: OWN_POSITION, local: false, byReadiness });
    this.#burst();
  }

  #burst(): void {
    const { random, clock } = this.os;
    if (this.closes > 0) return;
    if (random.chance(0.6)) this.#arrived += random.between(1, 40);
    if (random.chance(0.6)) this.#room += random.between(1, 40);
    this.os.wake(this);
    clock.at("os", random.next() * 2, () => this.#burst());
  }

  isReady = (write: boolean) => write ? this.#room > 0 : this.#arrived > this.taken;

  protected move(write: boolean, bytes: Uint8Array): number {
    const count = Math.min(bytes.length, write ? this.#room : this.#arrived - this.taken);
    if (write) {
      this.#room -= count;
      this.received.push(...bytes.subarray(0, count));
    } else {
      bytes.set(pattern(count, this.taken));
      this.taken += count;
    }
    return count;
  }
}
