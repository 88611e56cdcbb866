/** What an operator can set without a change of code. */
import { runtime } from "./current.ts";

export const BACKEND_VARIABLE = "OVERLAPPED_IO_BACKEND";

let backend: string | undefined;

/** The back end that the environment names, or "". It is read once, and may be no back end's name. */
export function backendInEnvironment(): string {
  try {
    return backend ??= runtime.variable(BACKEND_VARIABLE) ?? "";
  } catch {
    return ""; // The program has shut off `process.env`, perhaps only for now.
  }
}
