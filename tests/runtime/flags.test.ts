import { assertEquals } from "@std/assert";
import { IMPORTS } from "../sandbox/resolvers.ts";
import { plant, survey } from "../sandbox/tree.ts";
import { text } from "../support/data.ts";
import { describe, type Scratch, test } from "../support/harness.ts";
import { denoOnly, linuxOnly, posixOnly } from "../support/platform.ts";

const options = { ...posixOnly, ...denoOnly };

/** The kinds of permission that Deno checked while the script ran, by its own audit log. */
async function permissionsChecked(scratch: Scratch, flag: string, source: string) {
  await scratch.run(source, {
    denoFlags: [flag],
    prefix: ["env", `DENO_AUDIT_PERMISSIONS=${scratch.path("audit")}`],
  });
  const entries = text(scratch.content("audit")).trim().split("\n").map((line) => JSON.parse(line));
  return [...new Set(entries.map((entry) => entry.permission))];
}

describe("one flag is enough", () => {
  test("with only --allow-read it reads, and asks for nothing else", async (scratch) => {
    plant(scratch.dir, { "box/file": "Bacon" });
    const checked = await permissionsChecked(
      scratch,
      "--allow-read=box",
      `
      assert.equal(io.probe().selected, "threads");
      await using file = await io.open("box/file", { timeout: 10_000 });
      assert.equal(await file.readAt(io.allocBuffer(8), 3), 2);
      assert.equal((await file.stat()).size, 5);
      assert.equal(await new Response(io.openSync("box/file").readable).text(), "Bacon");
      assert.equal(text(await io.readFile("box/file")), "Bacon");
      await using sandbox = await io.Sandbox.open("box");
      assert.equal(text(await sandbox.readFile("file")), "Bacon");
    `,
    );
    assertEquals(checked, ["read"]);
  }, options);

  test("with only --allow-write it writes, and asks for nothing else", async (scratch) => {
    const checked = await permissionsChecked(
      scratch,
      "--allow-write=file,whole,streamed",
      `
      await using file = await io.open("file", { write: true, create: true, timeout: 10_000 });
      await file.write(bytes("Bacon and eggs"));
      await file.truncate(5);
      await file.allocate(0, 5);
      const position = new io.PositionHandle(file);
      await position.seek(0, io.SeekMode.End);
      await position.write(bytes("!"));
      await file.sync();
      await io.writeFile("whole", "one");
      await io.writeFile("whole", " two", { append: true });
      const streamed = io.openSync("streamed", { write: true, createNew: true });
      await new Response("piped").body.pipeTo(streamed.writable);
    `,
    );
    assertEquals(checked, ["write"]);
    const contents = ["file", "whole", "streamed"].map((name) => text(scratch.content(name)));
    assertEquals(contents, ["Bacon!", "one two", "piped"]);
  }, options);
});

const REFUSED = `${IMPORTS}
  const refused = (call, label) => assert.rejects(call, Deno.errors.NotCapable, label);
`;

for (const ffi of [["--allow-ffi"], []]) {
  describe(`Deno's lists, ${ffi.length ? "with" : "without"} FFI`, () => {
    const run = (scratch: Scratch, flags: string, source: string) =>
      scratch.run(REFUSED + source, { denoFlags: [...flags.split(" "), ...ffi] });

    test("an atomic write needs its directory, and a refusal leaves nothing", async (scratch) => {
      plant(scratch.path("top"), {
        "one/file": "old",
        "all/file": "old",
        "all/link": "-> ../one/file",
      });
      await run(
        scratch,
        "--allow-read=top --allow-write=top/one/file,top/all",
        `
        for (const path of ["top/one/file", "top/one/new", "top/all/link"]) {
          await refused(io.writeFile(path, "new", { atomic: true }), path);
          await refused(io.copyFile("top/all/file", path, { atomic: true }), path);
        }
        await io.writeFile("top/all/file", "new", { atomic: true });
      `,
      );
      assertEquals(survey(scratch.path("top/one")), { file: "old" });
      assertEquals(survey(scratch.path("top/all")), { file: "new", link: "-> ../one/file" });
    }, options);

    test("every call of a Sandbox is judged, as written and as resolved", async (scratch) => {
      plant(scratch.path("top"), {
        "box/spare": "spare",
        "box/open/a": "open",
        "box/secret/a": "secret",
        "box/secret/back": "-> ../open/a",
        "box/link": "-> secret",
        "box/deep": "-> secret/inner",
        "box/secret/inner/": "",
        "box/fixed/a": "fixed",
        "box/out": "-> ../decoy",
        "decoy": "decoy",
      });
      const before = survey(scratch.path("top"));
      await run(
        scratch,
        "--allow-read=top/box --allow-write=top/box --deny-read=top/box/secret " +
          "--deny-write=top/box/secret,top/box/fixed",
        `
        await refused(io.Sandbox.open("top"));
        await refused(io.Sandbox.open("top/box/fixed", { write: true }));
        const sandbox = await io.Sandbox.open("top/box", { write: true });
        for (const [name, call] of Object.entries(CALLS)) {
          for (const path of ["secret/a", "secret/no/a", "secret/back", "link/new", "deep/../new"]) {
            await refused(call(sandbox, path), name + " " + path);
          }
          if (!(name in READS || name in LOOKS || name === "copyFrom")) await refused(call(sandbox, "fixed/new"), name);
          for (const path of ["../decoy", "out/x"]) await rejectsWith(call(sandbox, path), "ENOTCAPABLE");
        }
        await refused(sandbox.readFile("link/a"));
        await refused(sandbox.mkdir("new/../fixed/new/../../other", { recursive: true }));
        assert.equal(await READS.sub(sandbox, "fixed"), "fixed");
        await sandbox.mkdir("open/b/c", { recursive: true });
        await sandbox.writeFile("open/b/c/d", "new", { atomic: true });
        for (const path of ["open/b/c/d", "open/b/c", "open/b"]) await sandbox.remove(path);
      `,
      );
      assertEquals(survey(scratch.path("top")), before);
    }, options);

    test(
      "a tree that holds a denied path stays, and a symlink needs flags with no list",
      async (scratch) => {
        plant(scratch.path("box"), { "a/file": "", "a/fixed/file": "", "b/c/file": "" });
        await run(
          scratch,
          "--allow-read=box --allow-write=box --deny-write=box/a/fixed",
          `
        const sandbox = await io.Sandbox.open("box", { write: true });
        for (const api of [{ remove: (path, how) => Deno.remove("box/" + path, how), symlink: (to, path) => Deno.symlink(to, "box/" + path) }, sandbox]) {
          await refused(api.remove("a", { recursive: true }));
          await refused(api.symlink("a", "link"));
        }
        await sandbox.rename("b/c", "b/d");
        await sandbox.link("b/d/file", "b/hard");
        await sandbox.chmod("b/hard", 0o600);
        await sandbox.utime("b/hard", 1, 1);
        assert.deepEqual(await listed(sandbox, "b"), ["d:directory", "hard:file"]);
        await sandbox.remove("b", { recursive: true });
      `,
        );
        assertEquals(Object.keys(survey(scratch.path("box"))), [
          "a/",
          "a/file",
          "a/fixed/",
          "a/fixed/file",
        ]);
      },
      options,
    );

    test("a revocation reaches a Sandbox that is already open", async (scratch) => {
      const tree = { "a/": "", "a/a": "old", "a/new": "old", "a/spare": "", spare: "" };
      plant(scratch.path("box"), tree);
      await run(
        scratch,
        "--allow-read --allow-write",
        `
        const sandbox = await io.Sandbox.open("box", { write: true });
        const sub = await sandbox.sub("a", { write: true });
        Deno.permissions.revokeSync({ name: "write" });
        for (const [name, call] of Object.entries({ ...WRITES, ...RENAMES })) {
          await refused(call(sandbox, "a/a"), name);
          await refused(call(sub, "new"), name);
        }
        assert.equal(await READS.readFile(sandbox, "a/a"), "old");
        Deno.permissions.revokeSync({ name: "read" });
        for (const [name, call] of Object.entries(READS)) await refused(call(sandbox, "a/a"), name);
      `,
      );
      assertEquals(survey(scratch.path("box")), tree);
    }, options);

    test("a Sandbox above /proc does not get around Deno's guard on it", (scratch) =>
      run(
        scratch,
        "--allow-read",
        `
        await refused(io.Sandbox.open("/proc"));
        await refused((await io.Sandbox.open("/")).open("proc/version"));
      `,
      ), { ...linuxOnly, ...denoOnly });
  });
}

describe("prompts", () => {
  test("an open with FFI asks once, and obeys the answer", async (scratch) => {
    plant(scratch.dir, { yes: "granted", no: "denied" });
    // script(1) gives the child a terminal. It takes its command as one string.
    const child = scratch.start(
      `
      assert.notEqual(io.probe().selected, "threads");
      for (const path of ["yes", "yes", "no", "no"]) {
        console.log("got " + await io.readFile(path).then(text, (error) => error.name));
      }`,
      {
        denoFlags: ["--allow-ffi"],
        prefix: ["sh", "-c", `unset DENO_NO_PROMPT; exec script -qec "$*" /dev/null`, "sh"],
      },
    );
    let output = "";
    child.process.stdout!.on("data", (chunk) => output += chunk);
    // Deno discards what is typed just as a prompt appears, so the answer is repeated.
    const typist = setInterval(() => {
      const answer = output.includes("got ") ? "n\n" : "y\n";
      if (output.includes("Allow?")) child.process.stdin!.write(answer);
    }, 300);
    await child.succeeded().finally(() => clearInterval(typist));
    assertEquals(output.match(/got \w+/g), [
      "got granted",
      "got granted",
      "got NotCapable",
      "got NotCapable",
    ]);
    assertEquals(output.match(/Deno requests/g)?.length, 2, output);
  }, { ...linuxOnly, ...denoOnly });
});
