/** Typed C functions, over the runtime's own FFI. */
import { noteFfiRefusal } from "../base/errors.ts";
import { C_LIBRARY } from "../base/platform.ts";
import { runtime } from "./current.ts";
import type { CFunction, Ffi, Wide } from "./runtime.ts";

interface ParameterTypes {
  i32: number;
  u32: number;
  i64: Wide;
  buffer: ArrayBufferView | null;
}

interface ResultTypes {
  i32: number;
  u32: number;
  i64: Wide;
  void: void;
}

/** Parameters, result and, if it differs from the table's key, the symbol's name. */
export type Signature = readonly [
  parameters: readonly (keyof ParameterTypes)[],
  result: keyof ResultTypes,
  symbol?: string,
];

export type SymbolTable = Record<string, Signature>;

type Arguments<Types extends Signature[0]> = {
  -readonly [Index in keyof Types]: ParameterTypes[Types[Index] & keyof ParameterTypes];
};

export type Bound<S extends Signature> = (...args: Arguments<S[0]>) => ResultTypes[S[1]];

export type Library<Table extends SymbolTable> = { [Name in keyof Table]: Bound<Table[Name]> };

export const addressOf: Ffi["addressOf"] = runtime.ffi.addressOf;
export const viewOf: Ffi["viewOf"] = runtime.ffi.viewOf;
export const wide: Ffi["wide"] = runtime.ffi.wide;

export function ffiAllowed(): boolean {
  const refusal = runtime.ffi.refusal();
  if (refusal !== null) noteFfiRefusal(refusal);
  return refusal === null;
}

export function addressOfFunction(name: string): number {
  return runtime.ffi.addressOfFunction(C_LIBRARY, name);
}

/** Binds one function, or throws. */
export function bind<const S extends Signature>(
  path: string,
  name: string,
  [parameters, result, symbol = name]: S,
): Bound<S> {
  return runtime.ffi.bind(path, symbol, parameters, result) as Bound<S>;
}

/**
 * Binds a table of functions, each at its first call: a binding costs a compilation, and a
 * symbol that this OS lacks then matters only to those who call it.
 */
export function dlopen<const Table extends SymbolTable>(
  path: string,
  table: Table,
): Library<Table> {
  const library: Record<string, CFunction> = Object.fromEntries(
    Object.entries(table).map(([name, signature]) => [
      name,
      (...args: unknown[]) => (library[name] = bind(path, name, signature) as CFunction)(...args),
    ]),
  );
  return library as unknown as Library<Table>;
}
