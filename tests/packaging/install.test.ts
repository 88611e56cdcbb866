// Each runtime tests its own routes.
import { assert, assertEquals } from "@std/assert";
import { join, toFileUrl } from "@std/path";
import { readFileSync, rmSync } from "node:fs";
import process from "node:process";
import { root } from "../support/command.ts";
import { test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { isDeno, isNode, onlyIf } from "../support/platform.ts";
import { deno, program, Project, withTools } from "./project.ts";

function route(name: string, body: (project: Project) => Promise<void>, options = {}): void {
  test(name, (scratch) => body(new Project(scratch)), { ...withTools, ...options });
}

/** The executable must not need what it was built from. */
async function assertStandalone(project: Project): Promise<void> {
  for (const path of ["project/node_modules", "project/main.js", "clone"]) {
    rmSync(project.scratch.path(path), { recursive: true, force: true });
  }
  await project.assertWorks(join(project.dir, "program"));
}

if (isDeno) {
  const run = [deno, "run", "--allow-read", "--allow-write", "--allow-ffi"];

  route("Deno runs the tarball", async (project) => {
    await project.installWithNpm();
    await project.assertWorks(...run, "main.js");
  }, slow);

  route("Deno runs a linked clone", async (project) => {
    project.write("deno.json", {});
    await project.run(deno, "link", await project.clone());
    await project.assertWorks(...run, "main.js");
  });

  route("Deno imports it by URL, with no permission to read its source", async (project) => {
    const asked: string[] = [];
    const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
    const server = Deno.serve(address, ({ url }) => {
      const { pathname } = new URL(url);
      asked.push(pathname);
      const headers = { "content-type": "application/typescript" };
      return new Response(readFileSync(join(root, pathname), "utf8"), { headers });
    });
    try {
      const host = `127.0.0.1:${server.addr.port}`;
      project.write("main.js", program(`http://${host}/mod.ts`, `http://${host}/fs.ts`));
      const flags = ["--allow-read=.", "--allow-write=.", "--allow-ffi", `--allow-import=${host}`];
      await project.assertWorks(deno, "run", ...flags, "main.js");
    } finally {
      await server.shutdown();
    }
    assert(asked.every((path) => /^\/(mod|fs|src\/.*)\.ts$/.test(path)), `${asked}`);
  }, slow);

  route(
    "deno compile makes an executable of it",
    async (project) => {
      project.write("deno.json", {});
      await project.run(deno, "link", await project.clone());
      await project.run(deno, "compile", "-A", "--no-check", "--output=program", "main.js");
      await assertStandalone(project);
    },
    onlyIf(
      "DENORT_BIN" in process.env,
      "deno compile downloads denort, which is not on npm: set DENORT_BIN to a copy",
    ),
  );
} else if (isNode) {
  route("Node runs the tarball, by import and by require", async (project) => {
    await project.installWithNpm();
    await project.assertWorks(process.execPath, "main.js");
    project.write(
      "main.cjs",
      `
      const { probe, readTextFile } = require("@overlapped/io");
      const fs = require("@overlapped/io/fs");
      fs.writeFile("data", "Bacon").then(() => readTextFile("data"))
        .then((text) => console.log(probe().runtime, text));`,
    );
    assertEquals(await project.run(process.execPath, "main.cjs"), "node Bacon\n");
  });
} else {
  const bun = process.execPath;
  const add = async (project: Project, source: string) => {
    project.write("package.json", { private: true, type: "module" });
    await project.run(bun, "add", source);
  };
  const sources: Record<string, (project: Project) => Promise<string>> = {
    "the tarball": (project) => project.pack(),
    "a git+file URL": async (project) => `git+${toFileUrl(await project.clone())}`,
  };

  for (const [name, source] of Object.entries(sources)) {
    route(`Bun runs it from ${name}, and compiles it into an executable`, async (project) => {
      await add(project, await source(project));
      await project.assertWorks(bun, "--no-install", "main.js");
      await project.run(bun, "build", "--compile", "--minify", "--outfile=program", "main.js");
      await assertStandalone(project);
    }, slow);
  }
}
