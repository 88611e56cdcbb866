/** What confinement costs an unchanged package that lists many directories. */
import fs from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { LIBRARY_URL, Sandbox } from "../library.ts";
import type { Contender, Role, Row } from "../model.ts";
import { kept, sized } from "../trees.ts";
import { atMost } from "./targets.ts";

const DIRECTORIES = sized(3000);
const FILES = ["a.js", "b.js", "c.js"];
/** One round is this many globs, so that each contender pays for its own garbage. */
const GLOBS = 4;

function makeDirectories(root: string): void {
  for (let index = 0; index < DIRECTORIES; index++) {
    const directory = join(root, `package-${index % 50}`, `part-${index}`);
    fs.mkdirSync(directory, { recursive: true });
    for (const name of FILES) fs.writeFileSync(join(directory, name), "");
  }
}

export const CONFINED_GLOB: Row = {
  id: "confined-glob",
  title: "CPU time of a glob over 3,000 directories on `confine`, against `node:fs`",
  unit: "ms",
  targets: [atMost(1.5, "ratio", "baseline")],
  async contenders(paths) {
    const { glob } = await import("glob");
    const { confine } = await import(new URL("fs.ts", LIBRARY_URL).href);
    const cwd = kept(paths.kept, "directories", makeDirectories);
    const globOn = (name: string, role: Role, files: typeof fs): Contender => {
      const round = async (): Promise<{ value: number }> => {
        const before = process.cpuUsage();
        for (let count = 0; count < GLOBS; count++) {
          const { length } = await glob("**/*.js", { cwd, fs: files });
          if (length !== DIRECTORIES * FILES.length) throw new Error(`it found ${length} files`);
        }
        const { user, system } = process.cpuUsage(before);
        return { value: (user + system) / 1000 / GLOBS };
      };
      return { name, role, round, warmUp: async () => void await round() };
    };
    return [
      globOn("confine", "library", confine({ [cwd]: await Sandbox.open(cwd) })),
      globOn("node:fs", "baseline", fs),
    ];
  },
};
