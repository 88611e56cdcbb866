// OVERLAPPED_IO_BACKEND, with which an operator chooses the back end.
import process from "node:process";
import { HELPERS } from "../faults/script.ts";
import { test } from "../support/harness.ts";
import { denoOnly, linuxOnly, onlyIf, posixOnly } from "../support/platform.ts";
import { FORK_FILTER, TOUR } from "./script_imports.ts";

const naming = (name: string) => ({ prefix: ["env", `OVERLAPPED_IO_BACKEND=${name}`] });

test("with threads, the work is done under a filter that kills for fork", (t) =>
  t.run(
    `${FORK_FILTER} ${TOUR} ${HELPERS}
    killOnFork();
    killOnSyscalls(["io_setup", "io_uring_register", "openat2", "cachestat", "copy_file_range"]);
    const { selected, backends } = io.probe();
    assert.equal(selected, "threads");
    assert.match(backends[0].reason, /OVERLAPPED_IO_BACKEND/);
    assert.equal(new io.Engine().backend, "threads");
    const { message } = throwsWith(() => new io.Engine({ backend: "io_uring" }), "ENOSYS");
    assert.match(message, /OVERLAPPED_IO_BACKEND/);
    await tour();`,
    naming("threads"),
  ), linuxOnly);

test("the variable chooses for the probe and for engines that name no back end", (t) =>
  t.run(
    `assert.equal(io.probe().selected, "posix-aio");
    assert.equal(new io.Engine().backend, "posix-aio");
    assert.equal(new io.Engine({ backend: "threads" }).backend, "threads");`,
    naming("posix-aio"),
  ), posixOnly);

test("with threads and no filter, an atomic write keeps the owner", (t) =>
  t.run(
    `fs.writeFileSync("file", "old");
    fs.chownSync("file", 1234, 1234);
    await io.writeFile("file", "new", { atomic: true });
    assert.equal(fs.statSync("file").uid, 1234);`,
    naming("threads"),
  ), { ...onlyIf(process.getuid?.() === 0, "needs root, to give a file away"), ...linuxOnly });

test("a back end that the variable names is not replaced when it is unusable", (t) =>
  t.run(
    `const { message } = await rejectsWith(io.readFile("file"), "ENOSYS");
    assert.match(message, /iocp.*OVERLAPPED_IO_BACKEND/);`,
    naming("iocp"),
  ), posixOnly);

test(
  "a bad name in the variable is refused with the good ones, and the probe tells of it",
  (t) =>
    t.run(
      `const message = /OVERLAPPED_IO_BACKEND.*io_uring.*threads/;
    await assert.rejects(io.readFile("file"), { name: "TypeError", message });
    assert.match(io.probe().backends[0].reason, message);`,
      naming("uring"),
    ),
  posixOnly,
);

test(
  "an empty variable chooses nothing",
  (t) => t.run(`await io.writeFile("file", "Bacon");`, naming("")),
  posixOnly,
);

test("on Deno the variable is read only where that is allowed", async (t) => {
  const script = (backend: string) => `
    import * as io from ${JSON.stringify(new URL("../../mod.ts", import.meta.url))};
    if ((new io.Engine().backend === "posix-aio") !== ${backend === "posix-aio"}) Deno.exit(1);`;
  const run = (backend: string, ...flags: string[]) =>
    t.run(script(backend), {
      ...naming("posix-aio"),
      bare: true,
      denoFlags: ["--allow-ffi", "--allow-read", ...flags],
    });
  await run("the default");
  await run("posix-aio", "--allow-env=OVERLAPPED_IO_BACKEND");
}, { ...posixOnly, ...denoOnly });
