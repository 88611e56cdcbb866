// What `confine` refuses with Node's own codes, before it has changed anything.
import { assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import nodeFs from "node:fs";
import { survey } from "../sandbox/tree.ts";
import { mkfifo } from "../support/os.ts";
import { slow } from "../support/parts.ts";
import { posixOnly } from "../support/platform.ts";
import { confined } from "./confined_tree.ts";
import { fails, throwsWith } from "./failures.ts";

const [TYPE, VALUE, RANGE] = ["ERR_INVALID_ARG_TYPE", "ERR_INVALID_ARG_VALUE", "ERR_OUT_OF_RANGE"];

confined("cp refuses a file's other name and a FIFO, and replaces a symlink", async (fs, t) => {
  nodeFs.linkSync(t.path("a"), t.path("twin"));
  for (const name of ["/a", "/twin"]) await fails(fs.cp("/a", name), "ERR_FS_CP_EINVAL");
  mkfifo(t.path("fifo"));
  await fails(fs.cp("/fifo", "/a"), "ERR_FS_CP_FIFO_PIPE");
  nodeFs.symlinkSync("d/b", t.path("new"));
  nodeFs.symlinkSync("a", t.path("old"));
  await fs.cp("/new", "/old");
  assertEquals(nodeFs.readlinkSync(t.path("old")), "d/b");
  assertEquals(nodeFs.readFileSync(t.path("a"), "utf8"), "A");
}, { ...posixOnly, ...slow });

confined("a bad argument is refused, and the tree stays as it was", async (fs, t) => {
  const before = survey(t.dir);
  await fails(fs.rmdir("/d", { recursive: true } as never), VALUE);
  await fails(fs.symlink("a", "/link", "pipe" as never), VALUE);
  await fails(fs.cp("/a", "/d/b", { filter: true as never }), TYPE);
  await fails(
    fs.cp("/a", "/d/b", { dereference: true, verbatimSymlinks: true }),
    "ERR_INCOMPATIBLE_OPTION_PAIR",
  );
  await fails(fs.utimes("/a", {} as never, 0), TYPE);
  await fails(fs.writeFile("/a", "lost", 5 as never), TYPE);

  const [fd, buffer] = [fs.openSync("/a", "r+"), Buffer.alloc(4)];
  throwsWith(() => fs.readSync(fd, "text" as never, 0, 1, 0), TYPE);
  throwsWith(() => fs.readSync(fd, buffer, 0, -1, 0), RANGE);
  throwsWith(() => fs.readSync(fd, buffer, 0, 1, "0" as never), TYPE);
  throwsWith(() => fs.readSync(fd, buffer, 0, 1, 2n ** 63n), RANGE);
  throwsWith(() => fs.writeSync(fd, "abc", 0, "hex"), VALUE);
  fs.closeSync(fd);
  assertEquals(survey(t.dir), before);
}, slow);
