/**
 * Asks a question and stops waiting after a while. The timeout cancels the read in the OS, so the
 * process ends with no key press, and later input goes to whoever reads next.
 *
 *     deno run -A examples/prompt.ts [MILLISECONDS]
 */
import { Handle, IoError } from "../mod.ts";
import { runProgram, wholeNumber } from "./support/program.ts";

const NEWLINE = 10;

/** Reads byte by byte, so as to take nothing beyond the line. */
async function readLine(input: Handle, timeout: number): Promise<string> {
  const deadline = performance.now() + timeout;
  const byte = new Uint8Array(1);
  const line: number[] = [];
  while (await input.read(byte, { timeout: Math.max(0, deadline - performance.now()) }) !== null) {
    if (byte[0] === NEWLINE) break;
    line.push(byte[0]);
  }
  return new TextDecoder().decode(Uint8Array.from(line)).trim();
}

await runProgram(async ([milliseconds = "5000"]) => {
  const timeout = wholeNumber("MILLISECONDS", milliseconds, 86_400_000);
  await Handle.stdout().write(new TextEncoder().encode("What is your name? "));
  try {
    console.log(`Hello, ${await readLine(Handle.stdin(), timeout) || "stranger"}!`);
  } catch (error) {
    if (!(error instanceof IoError && error.code === "ETIMEDOUT")) throw error;
    console.log(`\nNo answer in ${timeout} ms.`);
  }
});
