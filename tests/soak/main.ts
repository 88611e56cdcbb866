// Usage: npm run soak -- [MINUTES] [deno|bun|node]. Runs the soak on every runtime at once.
import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { runtimePath } from "../../scripts/runtimes.mjs";

const [minutes = "1", only] = process.argv.slice(2);
const flags = {
  deno: ["run", "-A", "--no-config", "--v8-flags=--expose-gc"],
  bun: ["run"],
  node: ["--expose-gc"],
};
if (!(Number(minutes) > 0) || (only !== undefined && !Object.hasOwn(flags, only))) {
  console.error("Usage: npm run soak -- [MINUTES] [deno|bun|node]");
  process.exit(2);
}

const script = fileURLToPath(new URL("./soak.ts", import.meta.url));
const runs = Object.entries(flags).filter(([name]) => name === (only ?? name));
const passed = await Promise.all(runs.map(async ([name, options]) => {
  const args = [...options, script, minutes];
  const child = spawn(runtimePath(name)!, args, { stdio: "inherit" });
  // A hang that also stops the child's own timers is caught here.
  const watchdog = setTimeout(() => child.kill("SIGKILL"), (Number(minutes) + 2) * 60_000);
  const [code, signal] = await once(child, "exit");
  clearTimeout(watchdog);
  if (code !== 0) console.error(`${name}: the soak failed (${signal ?? `exit code ${code}`})`);
  return code === 0;
}));
process.exit(passed.every(Boolean) ? 0 : 1);
