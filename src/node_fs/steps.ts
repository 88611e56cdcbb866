/**
 * Lets a call of `node:fs` be written once for its asynchronous and its blocking form: as a generator
 * that yields steps, each of which has both forms.
 */

/** A call that is run by `drive` or by `block`. */
export type Routine<Value> = Generator<Step<unknown>, Value, unknown>;

/** One call of the library, not yet made. `yield*` makes it, and gives its result. */
export class Step<Value> {
  readonly later: () => Promise<Value>;
  readonly now: () => Value;

  constructor(later: () => Promise<Value>, now: () => Value) {
    this.later = later;
    this.now = now;
  }

  *[Symbol.iterator](): Routine<Value> {
    return (yield this) as Value;
  }
}

/** Runs a routine without blocking. Its first step starts at once, which keeps calls in their order. */
export async function drive<Value>(
  routine: Routine<Value>,
  first?: IteratorResult<Step<unknown>, Value>,
): Promise<Value> {
  let next = first ?? routine.next();
  while (!next.done) {
    let result: unknown;
    try {
      result = await next.value.later();
    } catch (error) {
      next = routine.throw(error);
      continue;
    }
    next = routine.next(result);
  }
  return next.value;
}

/** Runs a routine on this thread. */
export function block<Value>(routine: Routine<Value>): Value {
  let next = routine.next();
  while (!next.done) {
    let result: unknown;
    try {
      result = next.value.now();
    } catch (error) {
      next = routine.throw(error);
      continue;
    }
    next = routine.next(result);
  }
  return next.value;
}

/** The names of the methods that have a blocking twin. */
export type Twinned<Target> = {
  [Name in keyof Target & string]: `${Name}Sync` extends keyof Target ? Name : never;
}[keyof Target & string];

/** What a method takes. */
export type ArgumentsOf<Method> = Method extends (...args: infer Args) => unknown ? Args : never;
/** What its promise gives. */
export type ResultOf<Method> = Method extends (...args: never[]) => Promise<infer Value> ? Value
  : never;

/** A step that calls the method `name`, or when it is run by `block`, the one whose name ends in `Sync`. */
export function twin<Target extends object, Name extends Twinned<Target>>(
  target: Target,
  name: Name,
  ...args: ArgumentsOf<Target[Name]>
): Step<ResultOf<Target[Name]>> {
  const methods = target as Record<string, (...args: unknown[]) => never>;
  return new Step(() => methods[name](...args), () => methods[`${name}Sync`](...args));
}

/** A whole routine as one step. Each run makes it anew. */
export function stepOf<Value>(routine: () => Routine<Value>): Step<Value> {
  return new Step(() => drive(routine()), () => block(routine()));
}

/** A step that needs no wait. */
export function atOnce<Value>(compute: () => Value): Step<Value> {
  return new Step(() => new Promise((resolve) => resolve(compute())), compute);
}

/** A step of a call that has no blocking form. */
export function awaiting<Value>(later: () => Promise<Value>): Step<Value> {
  return new Step(later, () => {
    throw new TypeError("this call has no blocking form");
  });
}

/** Gives the result of `work`, or what `otherwise` makes of its failure. */
export function* recover<Value, Other>(
  work: Step<Value> | Routine<Value>,
  otherwise: (error: unknown) => Other,
): Routine<Value | Other> {
  try {
    return yield* work;
  } catch (error) {
    return otherwise(error);
  }
}

/** Waits for some milliseconds. */
export function pause(ms: number): Step<void> {
  return new Step(
    () => new Promise((resolve) => setTimeout(resolve, ms)),
    () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms),
  );
}
