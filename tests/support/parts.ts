// Divides the tests between `npm test`, the quick part, and `npm run test:all -- --rest`.
// A test is in the quick part unless it has one of these options. Give one only where it takes
// seconds or repeats another with a small change, and where the quick part still has its feature.
import process from "node:process";
import { isBun } from "./platform.ts";

const part = process.env.OVERLAPPED_PART ?? "all";

/** Test options that leave a test out of the quick part. */
export const slow = { slow: true };

/** The same, except on Bun, which starts a child in a third of the time that the others take. */
export const quickOnBun = { slow: !isBun };

/** Test options for a test that is in both parts, and takes its size from `scale`. */
export const scaled = { scaled: true };

export const scale = (quick: number, full: number) => part === "quick" ? quick : full;

/** Whether this run has a test with these options. */
export function isInRun({ slow = false, scaled = false }): boolean {
  return part === "all" || (part === "quick" ? !slow : slow || scaled);
}
