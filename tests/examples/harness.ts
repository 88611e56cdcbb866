/** Runs an example as a child process on the current runtime. */
import { assertEquals, assertMatch } from "@std/assert";
import { type Outcome, startCommand } from "../support/command.ts";
import { test, type TestOptions } from "../support/harness.ts";
import { runWords } from "../support/platform.ts";

/** A `test` that needs only its folder, with time to start several processes. */
export function itInFolder(
  name: string,
  body: (folder: string) => Promise<void>,
  options: TestOptions = {},
) {
  test(name, ({ dir }) => body(dir), { limit: 120_000, ...options });
}

export function startExample(name: string, args: string[], env: Record<string, string> = {}) {
  // Deno finds an example's packages through the project's configuration.
  const runtime = runWords().filter((word) => word !== "--no-config");
  return startCommand([...runtime, `examples/${name}.ts`, ...args], { env, limit: 60_000 });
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
