// Runs the files of OVERLAPPED_FILES in one process, which loads the library only once.
import { writeFileSync } from "node:fs";
import process from "node:process";
import { test } from "./harness.ts";
import { scaled as inEveryPart } from "./parts.ts";

const inCheckout = (path: string) => new URL(`../../${path}`, import.meta.url);
const loading = Promise.withResolvers<void>();

for (const file of process.env.OVERLAPPED_FILES!.split(",")) {
  // scripts/suite.mjs divides the report at these tests. A crash leaves only the file they write.
  test(`Next file: ${file}`, async () => {
    await loading.promise; // Node would start the tests while later files load and hold the thread.
    writeFileSync(inCheckout(process.env.OVERLAPPED_PROGRESS!), file);
  }, inEveryPart);
  try {
    await import(inCheckout(file).href);
  } catch (error) {
    test("the file loads", () => Promise.reject(error), inEveryPart);
  }
}
loading.resolve();
