import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { type Policy, Sandbox } from "../../mod.ts";
import { specifier } from "../support/child.ts";
import { type BackendScratch, describe, eachBackend, test } from "../support/harness.ts";
import { rejectsArgument, rejectsWith } from "../support/io.ts";
import { quickOnBun, scale, scaled, slow } from "../support/parts.ts";
import { isDeno, linuxOnly, posixOnly, windowsOnly } from "../support/platform.ts";
import { pathsOf } from "../trees/ways.ts";
import { shortNameOf } from "../os/windows/short_name.ts";
import { blocking, EVERY_CALL as CALLS, listed, outcome, READS, SPARE } from "./calls.ts";
import { IMPORTS, WITHOUT_FFI } from "./resolvers.ts";
import { fingerprint, plant, survey } from "./tree.ts";

const RULES = { deny: [".env*", "*.pem"], readOnly: [".git"] };
const PROJECT = {
  [SPARE]: "spare",
  "src/main": "code",
  "src/.env.local": "secret",
  "src/.git/HEAD": "ref",
  "key.pem/part": "secret",
};

function guarded(t: BackendScratch, policy: Policy = RULES): Promise<Sandbox> {
  plant(t.dir, PROJECT);
  return Sandbox.open(t.dir, { write: true, ...policy, engine: t.engine });
}

describe("a Sandbox's rules", () => {
  eachBackend(
    "every call refuses a denied name, and every change a read-only one, in both forms",
    async (t) => {
      const sandbox = await guarded(t);
      const before = fingerprint(t.dir);
      for (const form of [sandbox, blocking(sandbox)]) {
        for (const [name, call] of Object.entries(CALLS)) {
          for (
            const path of [
              "src/.env.local",
              "key.pem/part",
              "key.pem/../spare",
              "absent/.env",
              "new.pem",
            ]
          ) {
            assertEquals(await outcome(call(form, path)), "ENOTCAPABLE", `${name} ${path}`);
          }
          if (
            name in READS || name === "lstat" || name === "readLink" || name === "copyFrom" ||
            name === "walk" || name === "copyTree"
          ) continue;
          for (const path of ["src/.git/HEAD", "src/.git/new", ".git"]) {
            // That one fails for another reason first: it makes nothing.
            if (name === "mkdirRecursive" && path.endsWith("HEAD")) continue;
            assertEquals(await outcome(call(form, path)), "ENOTCAPABLE", `${name} ${path}`);
          }
        }
        assertEquals(await form.readTextFile("src/.git/HEAD"), "ref");
        assertEquals(await listed(form, "src"), [".git:directory", "main:file"]);
      }
      assertEquals(fingerprint(t.dir), before);
      assertStringIncludes(
        (await rejectsWith(sandbox.stat("a.pem"), "ENOTCAPABLE")).message,
        'deny rule "*.pem"',
      );
    },
  );

  eachBackend("a rule matches in any case and form, and nothing else", async (t) => {
    const sandbox = await guarded(t, { deny: [".git", "café*x", "straße", "a*b*a"] });
    for (
      const name of [
        ".GIT",
        ".g\u200cit",
        ".git..",
        ".git .",
        "CAFE\u0301 x",
        "STRASSE",
        "STRAẞE",
        "aba",
        "a-b-b-a",
        "．git",
      ]
    ) {
      await rejectsWith(sandbox.writeFile(name, ""), "ENOTCAPABLE");
    }
    for (const name of [".github", "x.git", "cafex", "ab", "a"]) await sandbox.writeFile(name, "");
    for (const deny of [["a/b"], ["a\\b"], [""], [".."], [5], ".env"]) {
      await rejectsArgument(() => Sandbox.open(t.dir, { deny: deny as never }));
    }
  });

  eachBackend("no symlink gets round a rule", async (t) => {
    const sandbox = await guarded(t);
    plant(t.dir, {
      "to secret": "-> src/.env.local",
      "to git": "-> src/.git",
      "via": "-> key.pem/../spare",
      ".env": "-> spare",
    });
    for (const path of ["to secret", "via", ".env"]) {
      await rejectsWith(sandbox.readFile(path), "ENOTCAPABLE");
    }
    await rejectsWith(sandbox.writeFile("to git/HEAD", ""), "ENOTCAPABLE");
    await rejectsWith(sandbox.mkdir("to git/a/b", { recursive: true }), "ENOTCAPABLE");
    await rejectsWith(sandbox.symlink("src/.env.local", "new"), "ENOTCAPABLE");
    await rejectsWith((await sandbox.sub("to git", { write: true })).mkdir("a"), "ENOTCAPABLE");
    assertEquals(await sandbox.readTextFile("to git/HEAD"), "ref");
    assertEquals(await sandbox.readTextFile(SPARE), "spare");
  }, posixOnly);

  eachBackend("an 8.3 alias does not get round a rule", async (t) => {
    const sandbox = await guarded(t);
    await using free = await Sandbox.open(t.dir, { engine: t.engine });
    // NTFS numbers its aliases, and Wine derives them from a hash.
    const alias = shortNameOf(t.path("src/.env.local"));
    assertEquals(await free.readTextFile(`src/${alias}`), "secret");
    await rejectsWith(sandbox.readFile(`src/${alias}`), "ENOTCAPABLE");
    await sandbox.writeFile("src/notes~1", "a name of its own");
    await sandbox.readFile("src/notes~1");
  }, windowsOnly);

  eachBackend("trees leave out what is denied, and remove keeps what a rule covers", async (t) => {
    const sandbox = await guarded(t);
    assertEquals(await pathsOf(sandbox.walk(".", { stat: true })), [
      SPARE,
      "src",
      "src/.git",
      "src/.git/HEAD",
      "src/main",
    ]);
    await rejectsWith(sandbox.copy("src", "failed"), "ENOTCAPABLE");
    await sandbox.remove("failed", { recursive: true });
    await sandbox.copy("src", "copy", { skip: ({ name }) => name === ".git" });
    assertEquals(survey(t.path("copy")), { main: "code" });
    await sandbox.rename("src", "copy/moved");
    await rejectsWith(sandbox.readFile("copy/moved/.env.local"), "ENOTCAPABLE");
    await rejectsWith(sandbox.remove("copy", { recursive: true }), "ENOTCAPABLE");
    assertEquals(Object.keys(survey(t.path("copy"))), [
      "moved/",
      "moved/.env.local",
      "moved/.git/",
      "moved/.git/HEAD",
    ]);
  });

  eachBackend(
    "sub inherits every rule, and a handle changes no more than its path may",
    async (t) => {
      const sandbox = await guarded(t);
      const sub = await sandbox.sub("src", { write: true, deny: ["main"] });
      for (const path of ["main", ".env.local"]) {
        await rejectsWith(
          sub.readFile(path),
          "ENOTCAPABLE",
        );
      }
      await sub.writeFile("new", "");
      const git = await sandbox.sub("src/.git", { write: true });
      await rejectsWith(git.writeFile("HEAD", ""), "ENOTCAPABLE");
      for (const file of [await sandbox.open("src/.git/HEAD"), await git.open("HEAD")]) {
        await rejectsWith(file.chmod(0o777), "ENOTCAPABLE");
        await rejectsWith(file.utime(1, 1), "ENOTCAPABLE");
      }
      await (await sandbox.open("src/main")).utime(1, 1);
      assert((await sandbox.stat("src/main")).mtime!.getTime() === 1000);
    },
  );

  for (const ffi of isDeno ? [true, false] : [true]) {
    const run = (source: string) => (t: BackendScratch) =>
      t.run(
        `${IMPORTS} import { raceRules, tryRules } from ${
          specifier("../sandbox/random_rules.ts")
        }; ${source}`,
        ffi ? {} : WITHOUT_FFI,
      );
    test(
      `random calls under random rules read nothing denied and change nothing read-only${
        ffi ? "" : ", without FFI"
      }`,
      run(`await tryRules(process.cwd() + "/top", ${scale(2, 20)});`) as never,
      { ...posixOnly, ...scaled, ...quickOnBun, limit: 120_000 },
    );
    if (!ffi) continue;
    test(
      "nor does another process that swaps a directory for links",
      run(`await raceRules(process.cwd());`) as never,
      { ...linuxOnly, ...slow },
    );
  }
});
