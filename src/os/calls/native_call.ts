/** A C call written as data, so that it can run on this thread, on another or in the kernel's ring. */
import { errnoOf } from "../../base/error_codes.ts";
import { arch, C_LIBRARY, os } from "../../base/platform.ts";
import { encodeName } from "../../base/utf8.ts";
import { runtime } from "../../runtime/current.ts";
import { addressOf } from "../../runtime/ffi.ts";
import type { Wide } from "../../runtime/runtime.ts";
import { checked } from "../abi/libc.ts";
import { kernel32, ntdll } from "../abi/kernel32.ts";

/**
 * Every argument is an integer or an address, and the result fits 32 bits. Whoever runs the call
 * gives its result, or the negated error number.
 */
export interface NativeCall<Argument = Wide> {
  name: string;
  args: readonly Argument[];
  /** Default: the C library. */
  library?: string;
  /** The number of a Linux system call to make, where the C library may lack `name`. */
  number?: number;
  /** How many arguments come before the `...` of a variadic function. */
  fixed?: number;
  /** Gives the call to make instead, if this result says that the file system lacks this one. */
  fallback?(result: number): NativeCall | null;
  /** It may block for ever, so it gets a thread beyond the pool's usual number. */
  endless?: boolean;
  /** On Windows, the result that means failure: 0 for a BOOL, -1 for a HANDLE. Default: any negative. */
  failure?: number;
  /** On Windows, the result is an NTSTATUS. A failure is given as the Win32 error that stands for it. */
  status?: boolean;
}

/** A call whose byte arrays are passed by address, and hold what the call wrote afterwards. */
export type CallWithData = NativeCall<Wide | Uint8Array>;

/** Every call passes this many arguments. The C calling conventions ignore the spare ones. */
export const ARGUMENT_COUNT = 11;
export const PARAMETERS: readonly "i64"[] = /* @__PURE__ */ Array(ARGUMENT_COUNT).fill("i64");

/** A C function, and how it reports a failure. */
export interface NativeFunction extends Pick<NativeCall, "failure" | "status"> {
  /** Its index in `nativeFunctions`, by which other threads know it. */
  readonly id: number;
  readonly library: string;
  readonly symbol: string;
}

/** Every function that has been called so far. */
export const nativeFunctions: NativeFunction[] = [];
const bySymbol = new Map<string, NativeFunction>();
const bound: ((...args: bigint[]) => unknown)[] = [];

export function functionOf(call: NativeCall<unknown>): NativeFunction {
  const { library = C_LIBRARY, failure, status } = call;
  const symbol = call.number === undefined ? call.name : "syscall";
  let known = bySymbol.get(symbol);
  if (known?.library !== library) {
    bySymbol.set(symbol, known = { id: nativeFunctions.length, library, symbol, failure, status });
    nativeFunctions.push(known);
  }
  return known;
}

/** Where a call's argument goes among those of its function. A system call's number takes place 0. */
export function placeOf(call: NativeCall<unknown>, index: number): number {
  if (call.number !== undefined) return index + 1;
  // Apple's arm64 takes variadic arguments from the stack, so they come after the eight registers.
  const onStack = os === "darwin" && arch === "aarch64" && index >= (call.fixed ?? Infinity);
  return onStack ? index - call.fixed! + 8 : index;
}

/** All of the arguments of a call's function. */
export function argumentsOf(call: CallWithData): bigint[] {
  const args = Array<bigint>(ARGUMENT_COUNT).fill(0n);
  if (call.number !== undefined) args[0] = BigInt(call.number);
  call.args.forEach((arg, index) => {
    args[placeOf(call, index)] = BigInt(typeof arg === "object" ? addressOf(arg) : arg);
  });
  return args;
}

/** Calls a function on this thread, and gives its result or the negated error number. */
export function invoke(id: number, args: bigint[]): number {
  const { library, symbol, failure, status } = nativeFunctions[id];
  const call = bound[id] ??= runtime.ffi.bind(library, symbol, PARAMETERS, "i32");
  const result = call(...args) as number;
  if (os !== "windows") return checked(result);
  if (result === failure) return -kernel32.GetLastError() || -errnoOf("EIO");
  return status && result < 0 ? -ntdll.RtlNtStatusToDosError(result) : result;
}

const lastCall: CallWithData[] = [];

/** Runs a call on this thread. */
export function callSync(call: CallWithData): number {
  const result = invoke(functionOf(call).id, argumentsOf(call));
  // The arrays must outlive the call, though only their addresses were passed.
  lastCall[0] = call;
  const fallback = call.fallback?.(result);
  return fallback ? callSync(fallback) : result;
}

/** A name, with a final NUL. */
export function cString(text: string): Uint8Array {
  return encodeName(text + "\0");
}
