/** Makes the stack of a rejection show the program's own calls. */
import { IoError } from "./errors.ts";

/**
 * Gives an error that was made on the event loop the stack of the functions that await this call. The
 * runtime knows them only inside an async function. The stack is not read: that makes a runtime open
 * source files, and crash if the process is out of descriptors.
 */
export function withCallers(error: unknown): unknown {
  const { captureStackTrace } = Error as {
    captureStackTrace?(target: object, from: unknown): void;
  };
  if (error instanceof IoError) captureStackTrace?.(error, withCallers);
  return error;
}

/**
 * Resolves once the code that awaits a call that has just failed has seen the rejection. `traced` delays a
 * rejection by up to three microtasks, so this waits for as many.
 */
export async function failuresDelivered(): Promise<void> {
  for (let microtask = 0; microtask < 3; microtask++) await null;
}

/** The same promise, with `withCallers` applied to its failure. */
export async function traced<Value>(promise: Promise<Value>): Promise<Value> {
  try {
    return await promise;
  } catch (error) {
    throw withCallers(error);
  }
}
