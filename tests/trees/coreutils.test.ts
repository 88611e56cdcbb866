// TREE_SEED chooses other trees. A failure names its seed.
import { assertEquals } from "@std/assert";
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import process from "node:process";
import { bytes } from "../support/data.ts";
import { describe } from "../support/harness.ts";
import { scale, scaled } from "../support/parts.ts";
import { linuxOnly } from "../support/platform.ts";
import { scriptFor } from "./random_tree.ts";
import { eachWay } from "./ways.ts";

const SEED = Number(process.env.TREE_SEED ?? 1);

/** All that a copy has to keep: kinds, modes, times, targets, contents, and whether a file has a hole. */
const INVENTORY = `
  find . -printf '%p %y %m %T@ %l\\0' | sort -z
  find . -type f -print0 | sort -z | xargs -0r cksum
  find . -type f -size +2M -printf '%p %k\\0' | sed -zE 's/ [0-9]{1,2}$/ sparse/' | sort -z`;

describe("random trees", () => {
  eachWay("walk, copy and remove agree with find, cp -a and rm -rf", async (names, t) => {
    const shell = (script: string, folder = ".") =>
      execFileSync("bash", ["-c", `cd ${folder}; ${script}`], {
        cwd: t.dir,
        env: { PATH: process.env.PATH, LC_ALL: "C" },
      }).toString("latin1");
    for (let seed = SEED; seed < SEED + scale(1, 4); seed++) {
      shell(`mkdir tree; cd tree; ${scriptFor(seed)}`);
      const walked: string[] = [];
      for await (
        const { path, bytes: raw = bytes(path), info } of names.walk("tree", { stat: true })
      ) {
        const exact = String.fromCharCode(...raw);
        const parent = exact.slice(0, Math.max(exact.lastIndexOf("/"), 0));
        assertEquals(
          parent === "" || walked.some((line) => line.startsWith(`${parent} `)),
          true,
          path,
        );
        walked.push(`${exact} ${info!.size} ${(info!.mode & 0o7777).toString(8)}`);
      }
      const found = shell("find . -mindepth 1 -printf '%P %s %m\\0'", "tree").split("\0").slice(
        0,
        -1,
      );
      assertEquals(walked.sort(), found.sort(), `seed ${seed}`);

      await names.copy("tree", "ours", { preserveTimestamps: true });
      shell("cp -a tree theirs");
      assertEquals(shell(INVENTORY, "ours"), shell(INVENTORY, "theirs"), `seed ${seed}`);

      shell("chmod -R u+w .; rm -rf tree theirs");
      await names.remove("ours", { recursive: true });
      assertEquals(existsSync(t.path("ours")), false, `seed ${seed}`);
    }
  }, { ...linuxOnly, ...scaled });
});
