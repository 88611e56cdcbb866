// Runs a script in a new process of the current runtime, with a time limit.
import { spawn } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { allowing, isNode, runWords, withoutNoise } from "./platform.ts";

export interface ScriptOptions {
  /** Deno's permission flags. Default: -A. */
  denoFlags?: string[];
  /** Flags for Node. */
  nodeFlags?: string[];
  /** Milliseconds until the child is killed and the test fails. */
  limit?: number;
  /** Descriptors for the child's stdin, stdout and stderr. Default: pipes. */
  stdio?: (number | "pipe")[];
  /** A command that starts the runtime, such as a shell that sets a limit first. */
  prefix?: string[];
  /** The child's limit on descriptors. It needs a POSIX shell. */
  descriptors?: number;
  /** Leaves out the imports that `prelude` adds. */
  bare?: boolean;
}

export interface Exit {
  code: number | null;
  signal: string | null;
  stdout: string;
  stderr: string;
}

/** The URL of a file, given relative to this folder, as a string literal for a script. */
export const specifier = (path: string) => JSON.stringify(new URL(path, import.meta.url).href);

/** Gives a script `assert`, `fs`, `process`, the library, the helpers and maybe an `engine`. */
export function prelude(backend?: string): string {
  return `
    import assert from "node:assert/strict";
    import fs from "node:fs";
    import process from "node:process";
    import * as io from ${specifier("../../mod.ts")};
    import { assertBytes, bytes, KiB, MiB, pattern, text } from ${specifier("./data.ts")};
    import { assertCode, assertPending, readText, readToEnd, rejectsWith, sleep, throwsWith }
      from ${specifier("./io.ts")};
    import { collectGarbage, collectNow, guardFreedMemory } from ${specifier("./memory.ts")};
    import { descriptorTargets, threadCount } from ${specifier("./os.ts")};
    ${backend ? `const engine = new io.Engine({ backend: "${backend}" });` : ""}
  `;
}

/**
 * Deno sets up its signal handling some 500 ms after it starts, and panics if no descriptor is free then.
 * A listener makes it do that at once.
 */
const SET_UP_SIGNALS = `globalThis.Deno?.addSignalListener("SIGUSR2", () => {});`;

let scriptCount = 0;

/** Starts `source` as a JavaScript module, with `dir` as its working directory. */
export function startScript(dir: string, source: string, options: ScriptOptions = {}) {
  const { denoFlags = ["-A"], stdio = ["pipe", "pipe", "pipe"] } = options;
  const limit = allowing(options.limit ?? 45_000);
  const script = join(dir, `script_${scriptCount++}.mjs`);
  const { descriptors } = options;
  writeFileSync(script, descriptors ? SET_UP_SIGNALS + source : source);
  const limiter = descriptors ? ["sh", "-c", `ulimit -n ${descriptors} && exec "$@"`, "sh"] : [];
  const prefix = [...options.prefix ?? [], ...limiter];
  const flags = isNode ? options.nodeFlags ?? [] : [];
  const [command, ...args] = [...prefix, ...runWords(denoFlags), ...flags, script];
  const child = spawn(command, args, { cwd: dir, stdio });

  const output = { stdout: "", stderr: "" };
  child.stdout?.setEncoding("utf8").on("data", (chunk) => output.stdout += chunk);
  child.stderr?.setEncoding("utf8").on("data", (chunk) => output.stderr += chunk);
  child.stdin?.on("error", (error) => output.stderr += `\n(writing to its stdin: ${error})`);
  const problem = (what: string) =>
    new Error(`The child ${what}\nstdout: ${output.stdout}\nstderr: ${output.stderr}`);

  const exited = new Promise<Exit>((resolve, reject) => {
    const timer = setTimeout(() => {
      child.kill("SIGKILL");
      reject(problem(`was still running after ${limit} ms`));
    }, limit);
    child.on("error", reject);
    child.on("close", (code, signal) => {
      clearTimeout(timer);
      child.stdin?.destroy();
      resolve({ code, signal, stdout: output.stdout, stderr: withoutNoise(output.stderr) });
    });
  });
  exited.catch(() => {}); // It is reported where the test awaits it.

  return {
    process: child,
    exited,
    /** Waits until the child has printed `marker`. */
    printed(marker: string): Promise<void> {
      return new Promise((resolve, reject) => {
        const look = () => output.stdout.includes(marker) && resolve();
        child.stdout!.on("data", look);
        look();
        exited.then(() => reject(problem(`ended without printing "${marker}"`)), reject);
      });
    },
    /** Waits for exit code 0, and resolves to what the child printed. */
    async succeeded(): Promise<string> {
      const { code, signal, stdout } = await exited;
      if (code !== 0) throw problem(`ended with ${signal ?? `exit code ${code}`}`);
      return stdout;
    },
  };
}
