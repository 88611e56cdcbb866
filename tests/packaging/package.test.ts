// What is published does not depend on the runtime that runs the tests, so Deno alone checks it.
import { assertEquals } from "@std/assert";
import { join } from "@std/path";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { command, root } from "../support/command.ts";
import { test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { isDeno, onlyIf } from "../support/platform.ts";
import { deno, Project, withTools } from "./project.ts";

const options = { ...withTools, ...onlyIf(isDeno, "it is checked once, on Deno") };
const readJson = (path: string) => JSON.parse(readFileSync(path, "utf8"));

test("package.json and deno.json describe the same package", () => {
  const [npm, jsr] = ["package.json", "deno.json"].map((name) => readJson(join(root, name)));
  for (const key of ["name", "version", "license", "exports"]) assertEquals(npm[key], jsr[key]);
  assertEquals(Object.keys(npm.scripts), Object.keys(jsr.tasks));
  assertEquals(npm.dependencies, undefined);
});

test("deno publish accepts the package, with no slow types", async () => {
  await command([deno, "publish", "--dry-run", "--allow-dirty"]);
}, { ...options, ...slow });

test("deno doc --lint finds every export documented", async () => {
  await command([deno, "doc", "--lint", "mod.ts"]);
}, { ...options, ...slow });

test(
  "the tarball holds the code, its types, the README and the licence, and no more",
  async (t) => {
    const project = new Project(t);
    const tarball = await project.pack();
    const names = (await project.run("tar", "-tzf", tarball)).trim().split("\n")
      .map((name) => name.replace(/^package\//, ""));
    const isCode = (name: string) => /^(mod|fs|register|src\/.*)\.(js|d\.ts)$/.test(name);
    assertEquals(names.filter((name) => !isCode(name)).sort(), [
      "LICENSE",
      "README.md",
      "package.json",
    ]);
    const sourceOf = (name: string) => join(root, name.replace(/\.(js|d\.ts)$/, ".ts"));
    assertEquals(names.filter((name) => isCode(name) && !existsSync(sourceOf(name))), []);

    await project.run("tar", "-xzf", tarball);
    const unpacked = join(project.dir, "package");
    const manifest = readJson(join(unpacked, "package.json"));
    assertEquals(Object.keys(manifest).filter((key) => /dependencies|scripts/i.test(key)), []);
    const leaks = readdirSync(unpacked, { recursive: true, encoding: "utf8" }).filter(isCode)
      .filter((name) => readFileSync(join(unpacked, name), "utf8").includes(root));
    assertEquals(leaks, []);
  },
  { ...options, ...slow },
);

const userCode = `
  import * as io from "@overlapped/io";

  await using engine = new io.Engine({ backend: io.probe().selected });
  await using file: io.Handle = await io.open(new URL("file:///a"), { write: true, engine });
  const count: number | null = await file.readAt(io.allocBuffer(8), 0n, { timeout: 5 });
  const position: number = await new io.PositionHandle(file).seek(count ?? 0, io.SeekMode.End);
  await new Response(file.readable).body?.pipeTo(file.writable);
  await io.copyFile("a", "b", { onProgress: (copied, total) => copied / total + position });
  await io.writeFile("a", await io.readFile("b", { signal: AbortSignal.timeout(1) }));
  await using queue = new io.Queue({ capacity: 1 });
  for await (const { error } of queue) console.log(error instanceof io.IoError && error.code);
  await using sandbox = await io.Sandbox.open(".", { write: true });
  await sandbox.writeFile("a", "text", { atomic: true });
  for await (const client of io.listenPipe("name")) await client.close();

  // Each of these would be accepted if a declaration had decayed to any.
  // @ts-expect-error
  (await file.read(new Uint8Array(1))).toFixed();
  // @ts-expect-error
  await io.open("a", { engine: "io_uring" });
  // @ts-expect-error
  await io.writeFile("a", "text", { atomic: 1 });
  // @ts-expect-error
  queue.add({ id: 1, op: "read", handle: file });
  // @ts-expect-error
  Deno; // The project has no runtime's types.
`;

test("a strict TypeScript project needs neither Deno's types nor Bun's", async (t) => {
  const project = new Project(t);
  await project.installWithNpm();
  project.write("user.ts", userCode);
  for (const [module, moduleResolution] of [["nodenext", "nodenext"], ["preserve", "bundler"]]) {
    project.write("tsconfig.json", {
      files: ["user.ts"],
      compilerOptions: {
        strict: true,
        exactOptionalPropertyTypes: true,
        noUncheckedIndexedAccess: true,
        skipLibCheck: false,
        noEmit: true,
        target: "esnext",
        lib: ["esnext", "dom"],
        types: [],
        module,
        moduleResolution,
      },
    });
    await project.run(join(root, "node_modules", ".bin", "tsc"));
  }
}, { ...options, ...slow });

const nodeCode = `
  import fs, { constants, type FileHandle, open, readFile, stat } from "@overlapped/io/fs";
  import type * as node from "node:fs/promises";

  const same: Omit<typeof node, "default"> = fs;
  const text: string = await readFile("a", "utf8");
  const bytes: Buffer = await same.readFile(text);
  const size: bigint = (await stat("a", { bigint: true })).size;
  await using file: FileHandle = await open("a", constants.O_RDWR);
  const theirs: node.FileHandle = file;
  await fs.writeFile(theirs, bytes);
  const { buffer } = await file.read(bytes, { position: size, timeout: 5 });
  await file.write(buffer, { signal: AbortSignal.timeout(5) });

  // @ts-expect-error
  (await readFile("a")).toUpperCase();
  // @ts-expect-error
  await file.read(bytes, { timeout: "5" });
`;

test("a TypeScript program written for node:fs/promises changes only its import", async (t) => {
  const project = new Project(t);
  await project.installWithNpm();
  project.write("user.ts", nodeCode);
  project.write("tsconfig.json", {
    files: ["user.ts"],
    compilerOptions: {
      strict: true,
      skipLibCheck: false,
      noEmit: true,
      target: "esnext",
      module: "nodenext",
      typeRoots: [join(root, "node_modules", "@types")],
      types: ["node"],
    },
  });
  await project.run(join(root, "node_modules", ".bin", "tsc"));
}, { ...options, ...slow });

test("mod.ts does not load the fs entry", async () => {
  const { modules } = JSON.parse(await command([deno, "info", "--json", "mod.ts"]));
  const loaded: string[] = modules.map(({ specifier }: { specifier: string }) => specifier);
  assertEquals(loaded.filter((name) => name.includes("/src/node_fs/")), []);
}, options);
