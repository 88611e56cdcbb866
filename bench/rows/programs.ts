/** Unchanged programs: with the register entry, without it, and with a preload that blocks. */
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { linkPackages } from "../../scripts/packages.mjs";
import { LIBRARY_URL } from "../library.ts";
import type { Contender, Role, Row } from "../model.ts";
import { CURRENT, executableOf, preloading } from "../runtime.ts";
import { kept, keptTree, makeTree, sized, TREE_FILES } from "../trees.ts";
import { LEVEL } from "./targets.ts";

const beside = (name: string): string =>
  fileURLToPath(new URL(`../processes/${name}`, import.meta.url));

const FILES = sized(5000);

function archive(directory: string): string {
  const tree = keptTree(directory, FILES);
  return kept(directory, "tree.tar", (path) => execFileSync("tar", ["-cf", path, "-C", tree, "."]));
}

function repository(directory: string): string {
  return kept(directory, "repository", (cwd) => {
    makeTree(cwd, FILES);
    const settings = [
      "user.name=Bench",
      "user.email=bench@example.invalid",
      "commit.gpgsign=false",
    ];
    for (const args of [["init"], ["add", "."], ["commit", "--message=Tree"]]) {
      execFileSync("git", [...settings.flatMap((each) => ["-c", each]), ...args], {
        cwd,
        stdio: "ignore",
      });
    }
  });
}

/** `count` is how many things the program handles, and `input` makes what it reads. */
function programRow(
  name: string,
  title: string,
  count: number,
  input: (directory: string) => string = () => "",
): Row {
  return {
    id: `program-${name}`,
    title,
    unit: "ops/s",
    targets: [LEVEL],
    linuxOnly: true,
    roundWeight: 2,
    contenders({ kept, scratch }) {
      linkPackages(scratch);
      fs.copyFileSync(beside("programs.mjs"), join(scratch, "programs.mjs"));
      const args = ["programs.mjs", name, input(kept), `${count}`];
      let expected: number | undefined;
      const launches = (name: string, role: Role, preload?: string): Contender => ({
        name,
        role,
        round() {
          const { ms, cpuUs, stallMs, result } = JSON.parse(
            execFileSync(executableOf(CURRENT), [...preloading(preload), ...args], {
              cwd: scratch,
              encoding: "utf8",
            }),
          );
          if (!(result > 0) || result !== (expected ??= result)) {
            throw new Error(`the program gave ${result}, and before that ${expected}`);
          }
          return Promise.resolve({ value: count / ms * 1000, cpuUs: cpuUs / count, stallMs });
        },
      });
      return [
        launches("unchanged", "builtin"),
        launches("register", "library", fileURLToPath(new URL("register.ts", LIBRARY_URL))),
        launches("blocking stand-in", "limit", beside("blocking.mjs")),
      ];
    },
  };
}

const largeTree = (directory: string): string => keptTree(directory, TREE_FILES);

export const PROGRAMS: Row[] = [
  programRow("loop", "a loop of `readdir`, `lstat` and `readFile`", TREE_FILES, largeTree),
  programRow("unstorage", "unstorage reads its keys", FILES, (path) => keptTree(path, FILES)),
  programRow("cacache", "cacache puts entries, and gets them five times", sized(300)),
  programRow("enhanced-resolve", "enhanced-resolve resolves modules", sized(600)),
  programRow("tar", "tar extracts an archive", FILES, archive),
  programRow("fast-glob", "fast-glob with `stats`", TREE_FILES, largeTree),
  programRow("isomorphic-git", "isomorphic-git `statusMatrix`", FILES, repository),
  programRow("webpack", "webpack bundles lodash-es", 1),
];
