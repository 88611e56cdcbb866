import { assert, assertEquals, assertThrows } from "@std/assert";
import { confine, type ConfinedFs } from "../../fs.ts";
import { Sandbox } from "../../mod.ts";
import { plant, survey } from "../sandbox/tree.ts";
import { type Scratch, test } from "../support/harness.ts";
import { fails } from "./failures.ts";
import { FORMS, inForm } from "./forms.ts";

function mounted(name: string, body: (fs: ConfinedFs, t: Scratch) => Promise<void>): void {
  for (const form of FORMS) {
    test(`${name} [${form}]`, async (t) => {
      plant(t.dir, { "work/a": "A", "docs/d/b": "B", secret: "SECRET" });
      await using work = await Sandbox.open(t.path("work"), { write: true });
      await using docs = await Sandbox.open(t.path("docs"));
      const roots = { "/work": work, "/usr/docs/": docs, "/usr/again": work };
      await body(inForm(confine(roots), form), t);
    });
  }
}

mounted(
  "the directories above the mounts list the way to them, and cannot be changed",
  async (fs, t) => {
    const before = survey(t.dir);
    assertEquals([await fs.readdir("/"), await fs.readdir("/usr")], [["usr", "work"], [
      "again",
      "docs",
    ]]);
    assert((await fs.readdir("/", { recursive: true })).includes("usr/docs/d/b"));
    assert((await fs.stat("/usr")).isDirectory());
    assertEquals(await fs.readFile("usr/.././/usr/docs/d/b", "utf8"), "B");
    assertEquals([await fs.realpath("/usr/docs/d/.."), await fs.realpath("/usr/..")], [
      "/usr/docs",
      "/",
    ]);
    assertEquals(await fs.mkdir("/usr", { recursive: true }), undefined);
    await fails(fs.stat("/workshop"), { code: "ENOENT", path: "/workshop" });
    await fails(fs.readdir("/none"), "ENOENT");
    await fails(fs.readFile("/usr"), "EISDIR");
    for (
      const change of [
        () => fs.writeFile("/new", ""),
        () => fs.mkdir("/usr/new/er", { recursive: true }),
        () => fs.rm("/usr", { recursive: true }),
        () => fs.chmod("/usr", 0o777),
        () => fs.symlink("work", "/link"),
        () => fs.rename("/work/a", "/a"),
        () => fs.access("/usr", fs.constants.W_OK),
        () => fs.writeFile("/usr/docs/new", ""),
        () => fs.readFile("/work/../secret"),
        () => fs.readFile("/../secret"),
      ]
    ) await fails(change(), "ENOTCAPABLE");
    assertEquals(survey(t.dir), before);
  },
);

mounted(
  "files are copied from one mount to another, and neither moved nor linked",
  async (fs, t) => {
    await fails(fs.rename("/work/a", "/usr/again/b"), "EXDEV");
    await fails(fs.link("/usr/docs/d/b", "/work/b"), "EXDEV");
    await fs.writeFile("/work/b", "something longer");
    await fs.copyFile("/usr/docs/d/b", "/work/b");
    await fs.copyFile("/work/a", "/usr/again/a");
    await fs.cp("/usr/docs", "/work/x", { recursive: true });
    await fails(fs.cp("/work/x", "/usr/again/x/d/in", { recursive: true }), "ERR_FS_CP_EINVAL");
    await fails(fs.cp("/work/x", "/usr/docs/x", { recursive: true }), "ENOTCAPABLE");
    assertEquals(survey(t.path("work")), { a: "A", b: "B", "x/": "", "x/d/": "", "x/d/b": "B" });
  },
);

test("a mount may keep the host's own path, and may not be beneath another", async (t) => {
  plant(t.dir, { "box/a": "A", secret: "SECRET" });
  await using box = await Sandbox.open(t.path("box"));
  const fs = confine({ [t.path("box")]: box });
  assertEquals([fs.realpathSync(t.path("box/a")), fs.readdirSync(t.dir)], [t.path("box/a"), [
    "box",
  ]]);
  await fails(fs.readFile(t.path("secret")), "ENOENT");
  for (const paths of [["/a", "/a/b"], ["/a/b", "/a"], ["/a", "/a/"], ["/", "/a"], ["a"], []]) {
    assertThrows(() => confine(Object.fromEntries(paths.map((path) => [path, box]))), TypeError);
  }
});
