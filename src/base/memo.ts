/**
 * Caches answers that only the program's own code can change, such as its permissions or its user id. An
 * answer is kept for one synchronous stretch of the library's work, during which none of that code runs.
 */

let stretches = 0;
/** The number of the stretch that is running, or 0. */
let current = 0;

/** Runs `work` as one such stretch. It must not call any of the program's own code. */
export function memoizing<Value>(work: () => Value): Value {
  if (current !== 0) return work();
  current = ++stretches;
  try {
    return work();
  } finally {
    current = 0;
  }
}

/** Gives a function that calls `ask` once in each `memoizing`, and every time outside of one. */
export function memoized<Value>(ask: () => Value): () => Value {
  let askedIn = 0;
  let value: Value;
  return () => {
    if (current !== 0 && askedIn === current) return value;
    value = ask();
    askedIn = current;
    return value;
  };
}
