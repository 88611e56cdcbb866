// /dev/shm is where most programs find a tmpfs, and Deno guards it as it does devices.
import { needsNamespaces, PRIVATELY } from "../faults/mounts.ts";
import { specifier } from "../support/child.ts";
import { eachBackend, test } from "../support/harness.ts";
import { denoOnly } from "../support/platform.ts";

const SET_UP = `mount -t tmpfs none /dev/shm && printf Bacon > /dev/shm/file && exec "$@"`;
const prefix = [...PRIVATELY, "sh", "-c", SET_UP, "sh"];

eachBackend("small files in /dev/shm are written and read on this thread", ({ run }) =>
  run(
    `
    import { watchTrips } from ${specifier("./pool.ts")};
    await io.copyFile("/dev/shm/file", "/dev/shm/copy", { engine });
    const trips = watchTrips(engine);
    await io.writeFile("/dev/shm/new", "Foobar", { engine });
    assert.equal(await io.readTextFile("/dev/shm/new", { engine }), "Foobar");
    assert.equal(await io.readTextFile("/dev/shm/copy", { engine }), "Bacon");
    assert.deepEqual(trips, []);`,
    { prefix },
  ), { ...needsNamespaces, backends: ["io_uring", "linux-aio"] });

test("with fewer than all permissions they get Deno's own verdict", ({ run }) =>
  run(
    `
    const verdict = (call) => call.then(() => "allowed", (error) => error.name);
    for (const path of ["/dev/shm/file", "/dev/shm/../null"]) {
      for (const [name, ...rest] of [["readFile"], ["writeFile", bytes("x")], ["open"]]) {
        assert.equal(await verdict(io[name](path, ...rest)), await verdict(Deno[name](path, ...rest)));
      }
    }`,
    { prefix, denoFlags: ["--allow-read", "--allow-write", "--allow-ffi", "--allow-env"] },
  ), { ...needsNamespaces, ...denoOnly });
