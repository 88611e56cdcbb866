// Seeded trees with links, holes, odd names and read-only directories. They are made by a shell
// script, since Deno's node:fs cannot name what is not UTF-8.
import { Random } from "../support/random.ts";

const NAMES = ["a", "b", "c d", "-e", ".f", "é", "\\377\\376", "g\\n", "*", "x".repeat(200)];

/** The script makes the tree in the current directory. */
export function scriptFor(seed: number): string {
  const random = new Random(seed);
  const lines = ["set -e"];
  const fill = (depth: number) => {
    for (const name of NAMES.filter(() => random.chance(0.6))) {
      const quoted = `./$'${name}'`;
      const kind = random.pick([
        "file",
        "file",
        "file",
        "empty",
        "large",
        "hole",
        "link",
        "fifo",
        "folder",
        "folder",
      ]);
      if (kind === "folder" && depth < 3) {
        lines.push(`mkdir ${quoted}; cd ${quoted}`);
        fill(depth + 1);
        lines.push(`cd ..; chmod ${random.pick(["755", "700", "555", "2775", "1777"])} ${quoted}`);
      } else if (kind === "link") lines.push(`ln -s -- $'${random.pick(NAMES)}' ${quoted}`);
      else if (kind === "fifo") lines.push(`mkfifo ${quoted}`);
      else {
        const size = kind === "empty"
          ? 0
          : kind === "large" && random.chance(0.2)
          ? 1_200_000
          : random.between(1, 9000);
        if (kind === "hole") lines.push(`truncate -s 3M ${quoted}`);
        lines.push(`head -c ${size} /dev/urandom >> ${quoted}`);
        lines.push(`chmod ${random.pick(["644", "600", "444", "777", "4755"])} ${quoted}`);
      }
    }
  };
  fill(0);
  return lines.join("\n");
}
