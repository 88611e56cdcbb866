// Divides the tests between `npm test`, the quick part, and `npm run test:all -- --rest`.
import process from "node:process";

const part = process.env.OVERLAPPED_PART ?? "all";

/** Test options that leave a test out of the quick part. A quick test must cover the feature too. */
export const slow = { slow: true };

/** Whether this run has a test, given which part the test is in. */
export const isInRun = (isSlow: boolean) => part === "all" || (part === "rest") === isSlow;
