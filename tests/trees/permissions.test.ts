// Each call on names and trees, beside the runtime's own, under the same permission flags.
import { assert, assertEquals } from "@std/assert";
import { fileURLToPath } from "node:url";
import { plant } from "../sandbox/tree.ts";
import { specifier } from "../support/child.ts";
import { test } from "../support/harness.ts";
import { slow } from "../support/parts.ts";
import { isBun, isDeno, onlyIf, posixOnly } from "../support/platform.ts";

const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
const FOLDERS = ["both", "reads", "writes", "neither", "both/denied"];

const FLAGS: Record<string, (dir: string) => string[]> = isDeno
  ? {
    "lists of paths": () => [
      "--allow-read=both,reads",
      "--allow-write=both,writes",
      "--deny-read=both/denied",
      "--deny-write=both/denied",
    ],
    "reading alone": () => ["--allow-read"],
    "everything but the special paths": () => ["--allow-read", "--allow-write"],
  }
  : {
    "lists of paths": (dir) => [
      ...[CHECKOUT, `${dir}/script_0.mjs`, `${dir}/both`, `${dir}/reads`].map((path) =>
        `--allow-fs-read=${path}`
      ),
      ...["both", "writes"].map((name) => `--allow-fs-write=${dir}/${name}`),
    ],
    "reading alone": () => ["--allow-fs-read=*"],
  };

for (const [index, [name, flagsFor]] of Object.entries(FLAGS).entries()) {
  for (const ffi of [true, false]) {
    test(
      `names and trees get the runtime's verdicts under ${name}${ffi ? "" : ", without FFI"}`,
      async (t) => {
        for (const folder of FOLDERS) {
          for (const side of ["ours", "theirs"]) {
            plant(t.path(`${folder}/${side}`), {
              file: "x",
              moved: "",
              removed: "",
              "tree/a/b": "",
              link: "-> file",
            });
          }
        }
        const flags = [...flagsFor(t.dir), ...ffi ? ["--allow-ffi"] : []];
        const source = `
        import { compareVerdicts } from ${specifier("../trees/verdicts.ts")};
        console.log(JSON.stringify(await compareVerdicts(${
          JSON.stringify(FOLDERS.map((each) => t.path(each)))
        })));`;
        const options = {
          bare: true,
          denoFlags: ["--no-prompt", ...flags],
          nodeFlags: ["--permission", "--allow-worker", ...flags],
        };
        const { ours, theirs } = JSON.parse(await t.start(source, options).succeeded());
        // The runtime's own listing needs permission to read, and without FFI there is no other.
        const expected = !ffi && isDeno && index === 0 ? ["removeTree in writes: refused"] : [];
        assertEquals(ours.filter((line: string, at: number) => line !== theirs[at]), expected);
        for (const verdict of ["allowed", "refused"]) {
          assert(theirs.some((line: string) => line.endsWith(verdict)), verdict);
        }
      },
      {
        ...posixOnly,
        ...onlyIf(!isBun, "Bun has no permission flags"),
        ...index > 0 || !ffi ? slow : {},
      },
    );
  }
}
