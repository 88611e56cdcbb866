/** Runs an example as a child process on the current runtime. */
import { assertEquals, assertMatch } from "@std/assert";
import { fromFileUrl } from "@std/path";
import { spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";

const CHILD_LIMIT_MS = 60_000;

export interface Outcome {
  code: number | null;
  stdout: string;
  stderr: string;
}

/** A test with an empty folder of its own, and time to start processes on a busy machine. */
export function itInFolder(
  name: string,
  body: (folder: string) => Promise<void>,
  skip: string | false = false,
) {
  it(skip ? `${name} (${skip})` : name, { timeout: 2 * CHILD_LIMIT_MS, skip }, async () => {
    const folder = mkdtempSync(join(tmpdir(), "overlapped-example-"));
    try {
      await body(folder);
    } finally {
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    }
  });
}

/** Its stdin stays open until the test closes it. */
export function startExample(name: string, args: string[], env: Record<string, string> = {}) {
  const script = fromFileUrl(new URL(`../../examples/${name}.ts`, import.meta.url));
  const run = process.versions.bun ? ["run"] : ["run", "-A", "--quiet"];
  const child = spawn(process.execPath, [...run, script, ...args], {
    env: { ...process.env, NO_COLOR: "1", ...env },
  });
  const limit = setTimeout(() => child.kill("SIGKILL"), CHILD_LIMIT_MS);
  const output = { stdout: "", stderr: "" };
  child.stdout.setEncoding("utf8").on("data", (text) => output.stdout += text);
  child.stderr.setEncoding("utf8").on("data", (text) => output.stderr += text);
  const ended = new Promise<Outcome>((resolve, reject) => {
    child.on("error", reject).on("close", (code) => resolve({ code, ...output }));
  }).finally(() => {
    clearTimeout(limit);
    child.stdin.destroy();
  });
  return { child, output, ended };
}

export function runExample(name: string, ...args: string[]): Promise<Outcome> {
  return startExample(name, args).ended;
}

/** Returns what a successful run printed. */
export async function succeeds(run: Promise<Outcome>): Promise<string> {
  const { code, stdout, stderr } = await run;
  assertEquals(code, 0, stdout + stderr);
  return stdout;
}

/** Expects one line of explanation, with no stack trace. Returns what went to stdout. */
export async function failsWith(run: Promise<Outcome>, message: RegExp): Promise<string> {
  const { code, stdout, stderr } = await run;
  assertMatch(stderr, /^error: .*\r?\n$/);
  assertMatch(stderr, message);
  assertEquals(code, 1);
  return stdout;
}

export interface Reply {
  status: number;
  headers: Headers;
  body: Uint8Array;
}

/** Starts a server example on a free port, and gives `body` a way to ask it. */
export async function withServer(
  name: string,
  path: string,
  body: (ask: (target: string, init?: RequestInit) => Promise<Reply>) => Promise<void>,
) {
  const { child, output, ended } = startExample(name, [path, "0"]);
  try {
    const origin = await new Promise<string>((resolve, reject) => {
      child.stdout.on("data", () => {
        const found = output.stdout.match(/http:\/\/127\.0\.0\.1:\d+\//);
        if (found) resolve(found[0]);
      });
      ended.then(
        ({ stderr }) => reject(new Error(`${name} ended before it listened: ${stderr}`)),
        reject,
      );
    });
    await body(async (target, init) => {
      const response = await fetch(origin + target, init);
      return {
        status: response.status,
        headers: response.headers,
        body: new Uint8Array(await response.arrayBuffer()),
      };
    });
    assertEquals(output.stderr, "");
  } finally {
    child.kill();
    await ended;
  }
}
