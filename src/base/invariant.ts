/** Throws if the library has broken one of its own rules, before that can lose data or free memory in use. */
export function invariant(holds: boolean, rule: string): asserts holds {
  if (!holds) throw new Error(`@overlapped/io has a bug: ${rule}`);
}
