// A seccomp filter that a child script puts on its own process. Linux only.
import assert from "node:assert/strict";
import process from "node:process";
import { cFunction } from "../support/c_library.ts";

const NUMBERS = process.arch === "x64"
  ? { prctl: 157, seccomp: 317, clone: 56, forks: [57, 58] }
  : { prctl: 167, seccomp: 277, clone: 220, forks: [] };
const CLONE3 = 435;
const [LOAD, IF_EQUAL, IF_ANY_BIT, RETURN] = [0x20, 0x15, 0x45, 0x06];
const [ALLOW, KILL, ENOSYS] = [0x7fff0000, 0x80000000, 0x00050000 + 38];
const PR_SET_NO_NEW_PRIVS = 38;
const [SET_MODE_FILTER, FLAG_TSYNC] = [1, 1];
const CLONE_THREAD = 0x10000;

/** Nothing here is freed, so each address stays good. */
const kept: ArrayBufferView[] = [];

function addressOf(view: Uint32Array | BigUint64Array): bigint {
  kept.push(view);
  return BigInt(cFunction("memset", "buffer", "i32", "i64")(new Uint8Array(view.buffer), 0, 0n));
}

function syscall(...args: (number | bigint)[]): number {
  const six = Array.from({ length: 6 }, (_, index) => BigInt(args[index] ?? 0));
  return Number(cFunction("syscall", "i64", "i64", "i64", "i64", "i64", "i64")(...six));
}

const step = (code: number, operand: number, ifTrue = 0, ifFalse = 0) => [
  code | ifTrue << 16 | ifFalse << 24,
  operand,
];

const programAt = (steps: number[][]) => addressOf(Uint32Array.from(steps.flat()));

/** Allows threads, and kills for a new process. `clone3` hides its flags, so it is said to be missing. */
export function killOnFork(): void {
  const steps = [
    step(LOAD, 0),
    ...NUMBERS.forks.flatMap((number) => [step(IF_EQUAL, number, 0, 1), step(RETURN, KILL)]),
    step(IF_EQUAL, CLONE3, 0, 1),
    step(RETURN, ENOSYS),
    step(IF_EQUAL, NUMBERS.clone, 0, 3),
    step(LOAD, 16),
    step(IF_ANY_BIT, CLONE_THREAD, 1, 0),
    step(RETURN, KILL),
    step(RETURN, ALLOW),
  ];
  assert.equal(syscall(NUMBERS.prctl, PR_SET_NO_NEW_PRIVS, 1), 0);
  const header = addressOf(BigUint64Array.of(BigInt(steps.length), programAt(steps)));
  assert.equal(syscall(NUMBERS.seccomp, SET_MODE_FILTER, FLAG_TSYNC, header), 0);
}
