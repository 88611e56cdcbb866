// Usage: pack.mjs [TARBALL]. Makes the npm tarball: that of deno pack, with one file for each entry.
// A runtime starts much sooner on one module than on a hundred.
import { mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { root, runtimePath } from "./runtimes.mjs";
import { run } from "./setup.mjs";

const tarball = resolve(process.env.INIT_CWD ?? ".", process.argv[2] ?? "overlapped-io.tgz");

const folder = mkdtempSync(join(tmpdir(), "overlapped-pack-"));
process.on("exit", () => rmSync(folder, { recursive: true }));
const unpacked = join(folder, "package");
const plain = join(folder, "plain.tgz");
run(runtimePath("deno"), ["pack", "--allow-dirty", "--output", plain], { cwd: root });
run("tar", ["-xzf", "plain.tgz"], { cwd: folder });
for (const name of readdirSync(unpacked, { recursive: true })) {
  if (name.endsWith(".js")) rmSync(join(unpacked, name));
}

for (const entry of ["mod", "fs", "register"]) {
  // mod and fs must share one copy of the library. register has no state to share, and stays small.
  const flags = entry === "fs" ? ["--external=*/mod.ts"] : [];
  const code = run(runtimePath("bun"), ["build", "--target=node", ...flags, `./${entry}.ts`], {
    cwd: root,
  })
    .replaceAll(/"(\.\.\/)+mod\.ts"/g, '"./mod.js"')
    .replaceAll(/[^\0-\x7f]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
  // This first line has Bun skip its transpiler, and take the file for ASCII.
  writeFileSync(join(unpacked, `${entry}.js`), `// @bun\n${code}`);
}
const files = readdirSync(unpacked, { recursive: true })
  .map((name) => join("package", name))
  .filter((path) => statSync(join(folder, path)).isFile());
run("tar", ["-czf", tarball, ...files], { cwd: folder });
console.log(tarball);
