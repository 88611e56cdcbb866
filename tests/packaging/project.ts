// A user's project outside the checkout, and the forms in which the package can reach it.
import { assertEquals } from "@std/assert";
import { join } from "@std/path";
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { probe } from "../../mod.ts";
import { command, root } from "../support/command.ts";
import type { Scratch } from "../support/harness.ts";
import { inCi, isDeno, isLinux, isWindows, onlyIf } from "../support/platform.ts";

export const deno = isDeno
  ? process.execPath
  : process.env.OVERLAPPED_DENO ?? join(root, "node_modules", ".bin", "deno");

export const withTools = {
  limit: 120_000,
  ...onlyIf(!isWindows, "starts npm, git and tar as POSIX programs"),
};

/** Reads a file, and then waits with no event loop for a read that only a Worker can make. */
export const program = (specifier: string, fsSpecifier = `${specifier}/fs`) => `
  import { Engine, open, Queue, readFile, writeFile } from "${specifier}";
  import fs, { readdir } from "${fsSpecifier}";
  import process from "node:process";

  const threads = process.getBuiltinModule("node:worker_threads");
  let workers = 0;
  // On Deno it starts a web Worker.
  for (const owner of [threads, globalThis].filter(({ Worker }) => Worker)) {
    owner.Worker = new Proxy(owner.Worker, {
      construct: (Worker, args) => (workers++, new Worker(...args)),
    });
  }
  const text = (bytes) => new TextDecoder().decode(bytes);

  await writeFile("data", "Bacon", { atomic: true });
  const file = await open("data");
  const buffer = new Uint8Array(3);
  await file.readAt(buffer, 2);
  const streamed = await new Response(file.readable).text();

  const engine = new Engine({ backend: "threads", inlineLimit: 0 });
  const queue = new Queue({ engine });
  const handle = await open("data", { write: true, engine });
  queue.add({ id: 1, op: "write", handle, buffer: Uint8Array.of(77), offset: 0 });
  queue.add({ id: 2, op: "sync", handle });
  const results = queue.waitSync(2).map(({ result }) => result);
  await queue.destroy();
  await engine.close();

  await fs.appendFile("data", "!");
  const entry = [await fs.readFile("data", "utf8"), (await readdir(".")).includes("data")];

  console.log(JSON.stringify({
    entry,
    backend: file.engine.backend,
    texts: [text(buffer), streamed, text(await readFile("data"))],
    results,
    usedWorker: workers > 0,
  }));
`;

/** The tarball, which takes seconds to build, once a test of this process has built it. */
let packed: Uint8Array | undefined;

export class Project {
  readonly dir: string;

  readonly scratch: Scratch;

  constructor(scratch: Scratch) {
    this.scratch = scratch;
    mkdirSync(this.dir = scratch.path("project"));
    this.write("main.js", program("@overlapped/io"));
  }

  write(name: string, content: string | object): void {
    const text = typeof content === "string" ? content : JSON.stringify(content);
    this.scratch.create(text, join("project", name));
  }

  /** The caches are its own, so nothing from an earlier run can stand in for the package. */
  run(...words: string[]): Promise<string> {
    const cache = (name: string) => this.scratch.path(`${name}-cache`);
    const env = {
      DENO_DIR: cache("deno"),
      BUN_INSTALL_CACHE_DIR: cache("bun"),
      npm_config_cache: cache("npm"),
    };
    return command(words, { cwd: this.dir, env });
  }

  /** Runs `program` by this command, and checks what it found. */
  async assertWorks(...words: string[]): Promise<void> {
    assertEquals(JSON.parse(await this.run(...words)), {
      backend: isLinux && inCi ? "io_uring" : probe().selected,
      texts: ["con", "Bacon", "Macon!"],
      entry: ["Macon!", true],
      results: [1, 0],
      usedWorker: true,
    });
  }

  /** Gives the path of the tarball. */
  async pack(): Promise<string> {
    const tarball = this.scratch.path("overlapped-io.tgz");
    if (packed) writeFileSync(tarball, packed);
    else await command(["node", "scripts/pack.mjs", tarball]);
    packed ??= readFileSync(tarball);
    return tarball;
  }

  /** Gives the path of a repository with the checkout's present content, committed or not. */
  async clone(): Promise<string> {
    const cwd = this.scratch.path("clone");
    mkdirSync(cwd);
    for (
      const name of [
        "mod.ts",
        "fs.ts",
        "register.ts",
        "src",
        "deno.json",
        "package.json",
        "bunfig.toml",
        "LICENSE",
      ]
    ) {
      cpSync(join(root, name), join(cwd, name), { recursive: true });
    }
    const settings = ["user.name=Test", "user.email=test@example.invalid", "commit.gpgsign=false"];
    const git = ["git", ...settings.flatMap((setting) => ["-c", setting])];
    for (const args of [["init"], ["add", "."], ["commit", "--message=Snapshot"]]) {
      await command([...git, ...args], { cwd });
    }
    return cwd;
  }

  async installWithNpm(): Promise<void> {
    this.write("package.json", { private: true, type: "module" });
    await this.run("npm", "install", "--offline", "--no-audit", "--no-fund", await this.pack());
  }
}
