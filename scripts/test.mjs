// Runs the suite on this machine's Deno and Bun.
import process from "node:process";
import { environmentWithRuntimes, installDependencies } from "./runtimes.mjs";
import { parseOptions, runSuite } from "./suite.mjs";

const options = parseOptions(process.argv.slice(2));
installDependencies();
const env = environmentWithRuntimes();
const commands = { deno: [env.OVERLAPPED_DENO], bun: [env.OVERLAPPED_BUN] };
process.exitCode = await runSuite(options, commands, env);
