// Usage: main.ts FIRST_SEED [COUNT]. It stops at the first seed that fails.
import process from "node:process";
import { simulate } from "./scenario.ts";

const [first = 0, count = 1] = process.argv.slice(2).map(Number);
for (let seed = first; seed < first + count; seed++) {
  try {
    await simulate(seed);
  } catch (error) {
    console.error(error);
    console.error(`Seed ${seed} failed. Replay: npx deno run -A tests/simulation/main.ts ${seed}`);
    process.exit(1);
  }
}
console.log(`${count} seeds passed`);
