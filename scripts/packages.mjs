// Real programs from npm, for the benchmark and the long tests. They are kept out of the development
// dependencies, so that npm ci stays quick.
import { createHash } from "node:crypto";
import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cache, npmInstall } from "./runtimes.mjs";
import { once } from "./setup.mjs";

const dependencies = {
  "cacache": "21.0.2",
  "enhanced-resolve": "5.27.3",
  "eslint": "10.17.0",
  "fast-glob": "3.3.3",
  "graceful-fs": "4.2.12",
  "isomorphic-git": "1.45.12",
  "lodash-es": "4.18.1",
  "tar": "8.1.10",
  "unstorage": "1.17.6",
  "vitest": "5.1.2",
  "webpack": "5.114.1",
};

/** Makes `project` an ES module package that has them. The first call installs them in the cache. */
export function linkPackages(project) {
  const manifest = JSON.stringify({ private: true, type: "module", dependencies });
  const version = createHash("sha256").update(manifest).digest("hex").slice(0, 8);
  const folder = join(cache, `packages-${version}`);
  once(folder, "packages", () => {
    writeFileSync(join(folder, "package.json"), manifest);
    if (!npmInstall(folder, "install", "--prefix=.", "--loglevel=error")) {
      throw new Error(`npm could not install the packages in ${folder}`);
    }
  });
  writeFileSync(join(project, "package.json"), manifest);
  symlinkSync(join(folder, "node_modules"), join(project, "node_modules"), "junction");
}
