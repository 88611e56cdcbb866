// Runs the suite on the Windows builds of Deno and Bun, under Wine. It takes the options of npm test.
import process from "node:process";
import { installDependencies } from "./runtimes.mjs";
import { parseOptions, runSuite } from "./suite.mjs";
import { enterWine } from "./wine.mjs";

/** What runs when no file is named. The rest needs Linux, or does not depend on the OS. */
const folders = ["conformance", "windows"].map((name) => `tests/${name}/`);

const options = parseOptions(process.argv.slice(2), folders);
installDependencies();
const { commands, env, checkout } = enterWine();
process.exitCode = await runSuite({ ...options, checkout }, commands, env);
