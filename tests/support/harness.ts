// Declares tests: `test` runs once, and `eachBackend` runs on every back end of this OS.
import { assertEquals, assertMatch, fail } from "@std/assert";
import { join } from "@std/path";
import {
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmdirSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import process from "node:process";
import { it } from "node:test";
import { type BackendName, Engine, open, type OpenOptions, pipe, probe } from "../../mod.ts";
import { prelude, type ScriptOptions, startScript } from "./child.ts";
import { isInRun } from "./parts.ts";
import { allowing, inCi, isLinux, isWindows } from "./platform.ts";

export interface TestOptions {
  /** Why the test cannot run here. */
  skip?: string;
  /** Milliseconds until the test fails as hung. */
  limit?: number;
  /** Which parts of the suite have the test: see parts.ts. */
  slow?: boolean;
  scaled?: boolean;
}

/** The back ends that must be usable on this OS in CI. */
export const expectedBackends: BackendName[] = isLinux
  ? ["io_uring", "linux-aio", "posix-aio", "threads"]
  : [isWindows ? "iocp" : "posix-aio", "threads"];

/** On Windows, Deno's node:fs needs every permission to read a long path. */
const readWhole =
  (globalThis as { Deno?: { readFileSync(path: string): Uint8Array } }).Deno?.readFileSync ??
    ((path: string) => readFileSync(path));

/** A temporary folder and child processes, both removed after the test. */
export class Scratch {
  readonly dir = realpathSync(mkdtempSync(join(tmpdir(), "overlapped-")));
  #children: ReturnType<typeof startScript>[] = [];

  readonly backend?: BackendName;

  constructor(backend?: BackendName) {
    this.backend = backend;
  }

  path = (name = "file") => join(this.dir, name);

  /** Creates a file without the library, and returns its path. */
  create = (content: string | Uint8Array, name?: string) => {
    writeFileSync(this.path(name), content);
    return this.path(name);
  };

  /** What a file holds, read without the library. */
  content = (name?: string) => new Uint8Array(readWhole(this.path(name)));

  /** Starts a child script in the folder. See `prelude` for the names that it can use. */
  start = (source: string, options: ScriptOptions = {}) => {
    const imports = options.bare ? "" : prelude(this.backend);
    this.#children.push(startScript(this.dir, imports + source, options));
    return this.#children.at(-1)!;
  };

  /** Runs a child script that makes its own assertions, and must reach its end and then exit. */
  run = async (source: string, options?: ScriptOptions) => {
    const output = await this.start(`${source}\nconsole.log("[end]");`, options).succeeded();
    assertMatch(output, /\[end\]/);
  };

  async dispose(): Promise<void> {
    for (const child of this.#children) child.process.kill("SIGKILL");
    await Promise.allSettled(this.#children.map((child) => child.exited));
    // Windows holds a process's working directory for a moment after it has ended.
    for (let tries = 1;; tries++) {
      try {
        return isWindows
          ? removeByNames(this.dir)
          : rmSync(this.dir, { recursive: true, maxRetries: 5 });
      } catch (error) {
        if (!isWindows || tries === 50) throw error;
        await new Promise((resolve) => setTimeout(resolve, 100));
      }
    }
  }
}

/** Under Wine, Bun's recursive `rm` fails on a directory with a dot in its name. */
function removeByNames(directory: string): void {
  try {
    rmSync(directory, { recursive: true, maxRetries: 5 });
  } catch {
    for (const entry of readdirSync(directory, { withFileTypes: true })) {
      (entry.isDirectory() ? removeByNames : rmSync)(join(directory, entry.name));
    }
    rmdirSync(directory);
  }
}

/** Adds a new engine, which is closed after the test with all of its handles. */
export class BackendScratch extends Scratch {
  declare readonly backend: BackendName;
  readonly engine: Engine;
  readonly #pipes: ReturnType<typeof pipe>[] = [];

  constructor(backend: BackendName) {
    const engine = new Engine({ backend });
    super(backend);
    this.engine = engine;
  }

  /** Creates "file" with this content and opens it, by default for reading and writing. */
  file = (content: string | Uint8Array = "", options: OpenOptions = { read: true, write: true }) =>
    open(this.create(content), { engine: this.engine, ...options });

  /** Both ends are kept, or the collector could close the one that a test does not name. */
  pipe = () => {
    this.#pipes.push(pipe({ engine: this.engine }));
    return this.#pipes.at(-1)!;
  };

  override async dispose(): Promise<void> {
    try {
      await this.engine.close();
      assertEquals(this.engine.stats().inFlight, 0, "operations in flight after close");
    } finally {
      await super.dispose();
    }
  }
}

type Body<Context> = (context: Context) => void | Promise<void>;

let groups = "";

/**
 * Puts `name` before the names of the tests in `body`. A group of node:test's would count as a pass
 * when the run has none of its tests, and Deno reports its members out of order.
 */
export function describe(name: string, body: () => void): void {
  const outer = groups;
  groups += `${name}: `;
  try {
    body();
  } finally {
    groups = outer;
  }
}

function register<Context extends Scratch>(
  name: string,
  { skip, limit = 60_000, ...part }: TestOptions,
  setUp: () => Context,
  body: Body<Context>,
): void {
  if (!isInRun(part)) return;
  // Neither runtime reports the reason, so it goes into the name.
  if (skip) return void it(`${groups}${name} (skipped: ${skip})`, { skip }, () => {});
  it(groups + name, { timeout: allowing(limit) }, async () => {
    const context = setUp();
    try {
      await body(context);
    } catch (error) {
      await context.dispose().catch(console.error); // The first failure is the one to report.
      throw error;
    }
    await context.dispose();
  });
}

export function test(name: string, body: Body<Scratch>, options: TestOptions = {}): void {
  register(name, options, () => new Scratch(), body);
}

let probed: ReturnType<typeof probe> | undefined;

/**
 * A back end that is not usable is skipped with the probe's reason, and in CI it fails. The quick
 * part has the test on the first that is usable, which is the one that a program would get.
 */
export function eachBackend(
  name: string,
  body: Body<BackendScratch>,
  options: TestOptions & { backends?: BackendName[] } = {},
): void {
  const chosen = process.env.OVERLAPPED_BACKEND;
  if (options.backends?.every((backend) => !expectedBackends.includes(backend))) {
    const skip = `needs the ${options.backends.join(" or ")} back end, which this OS lacks`;
    return test(name, () => fail(skip), { skip });
  }
  const statusOf = (backend: BackendName) =>
    (probed ??= probe()).backends.find((entry) => entry.name === backend);
  const backends = expectedBackends.filter((backend) =>
    (!chosen || chosen === backend) && (options.backends?.includes(backend) ?? true)
  );
  const first = backends.find((backend) => statusOf(backend)?.usable) ?? backends[0];
  for (const backend of backends) {
    const title = `${name} [${backend}]`;
    const slow = options.slow || backend !== first;
    const status = statusOf(backend);
    const unusable = `${backend} is not usable: ${status?.reason ?? "the probe does not list it"}`;
    if (status?.usable || options.skip) {
      register(title, { ...options, slow }, () => new BackendScratch(backend), body);
    } else test(title, () => fail(unusable), inCi ? { slow } : { slow, skip: unusable });
  }
}
