// Flags of `open` that a Sandbox lacks, and which `confine` makes up of several calls.
import { assertEquals } from "@std/assert";
import nodeFs from "node:fs";
import { confine } from "../../fs.ts";
import { Sandbox } from "../../mod.ts";
import { plant, survey } from "../sandbox/tree.ts";
import { test } from "../support/harness.ts";
import { mkfifo } from "../support/os.ts";
import { slow } from "../support/parts.ts";
import { isDeno, linuxOnly, posixOnly } from "../support/platform.ts";
import { confined } from "./confined_tree.ts";
import { fails } from "./failures.ts";

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_TRUNC } = nodeFs.constants;
const { O_APPEND, O_NOFOLLOW, O_DIRECTORY, O_NONBLOCK } = nodeFs.constants;

const TREE = { file: "Bacon", "folder/": "", link: "-> file", dangling: "-> absent" };
const FLAGS = [
  O_RDONLY | O_NOFOLLOW,
  O_RDONLY | O_DIRECTORY,
  O_RDONLY | O_NONBLOCK,
  O_RDONLY | O_CREAT,
  O_RDONLY | O_CREAT | O_EXCL,
  O_WRONLY | O_CREAT | O_NOFOLLOW,
  O_WRONLY | O_CREAT | O_EXCL | O_NOFOLLOW,
  O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW,
  O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW,
  O_RDWR | O_CREAT | O_NONBLOCK,
  O_RDWR | O_TRUNC | O_NOFOLLOW,
];

/** The code with which the open fails, or else the outcome of a write. */
function outcomeOf(fs: Pick<typeof nodeFs, "openSync" | "writeSync" | "closeSync">) {
  return (path: string, flags: number): string => {
    let fd;
    try {
      fd = fs.openSync(path, flags);
      return `wrote ${fs.writeSync(fd, "X")}`;
    } catch (error) {
      return `${fd === undefined ? "open" : "write"} ${(error as { code: string }).code}`;
    } finally {
      if (fd !== undefined) fs.closeSync(fd);
    }
  };
}

test("each mix of flags does to each kind of name what the kernel does", async (t) => {
  await using sandbox = await Sandbox.open(t.dir, { write: true });
  const [theirs, ours] = [nodeFs, confine(sandbox) as never].map(outcomeOf);
  for (const flags of FLAGS) {
    // Deno's node:fs does not pass these on as they are, so it cannot show what the kernel does.
    if (isDeno && (flags & (O_WRONLY | O_RDWR | O_CREAT)) === O_CREAT) continue;
    for (const name of ["file", "folder", "link", "dangling", "missing"]) {
      const [real, shown] = ["real", "shown"].map((side) => `${side}_${flags}_${name}`);
      for (const side of [real, shown]) plant(t.path(side), TREE);
      assertEquals(
        [ours(`/${shown}/${name}`, flags), survey(t.path(shown))],
        [theirs(t.path(`${real}/${name}`), flags), survey(t.path(real))],
        `${name} with 0o${flags.toString(8)}`,
      );
    }
  }
}, { ...linuxOnly, ...slow });

confined("flags that cannot be stood in for are refused, and make nothing", async (fs, t) => {
  mkfifo(t.path("fifo"));
  await fails(fs.open("/fifo", O_RDONLY | O_NONBLOCK), "ENOTSUP");
  await fails(fs.open("/new", O_RDONLY | O_CREAT | O_DIRECTORY), "EINVAL");
  assertEquals(nodeFs.existsSync(t.path("new")), false);
}, { ...posixOnly, ...slow });
