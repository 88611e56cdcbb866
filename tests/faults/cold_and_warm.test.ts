// A whole-file call is one chain once the pool of threads is running, and a trip for each step before.
import { constants } from "node:os";
import { specifier } from "../support/child.ts";
import { pattern } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { needsFuse, withFuse } from "./mounts.ts";

const { EAGAIN, EDQUOT } = constants.errno;
const once = (call: string, errno = EDQUOT) => `once-${call}-${errno}`;

/** The call, the file, and what is to come of it: a size, or an error's code, call and count. */
const CASES: [call: "read" | "write" | "copy", name: string, outcome: string][] = [
  ["read", "plain", "20000"],
  ["read", "short", "20000"],
  ["read", "broken", "EIO read"],
  ["read", "absent", "ENOENT open"],
  ["write", "plain", "10000"],
  ["write", "short", "10000"],
  ["write", "broken", "EIO write 8192"],
  ["write", `absent-${once("create")}`, "EDQUOT open 0"],
  ["write", once("write"), "EDQUOT write 0"],
  ["write", once("close"), "EDQUOT close 0"],
  ["write", once("close", EAGAIN), "EAGAIN close 0"],
  ["copy", "absent", "10000"],
  ["copy", "absent-short", "10000"],
  ["copy", `absent-${once("close")}`, "EDQUOT close"],
];

for (const pool of ["cold", "warm"]) {
  eachBackend(`with a ${pool} pool, a failure at any step names it and closes the file`, (t) => {
    const cases = ["path", "sandbox", "blocking"].flatMap((way) =>
      CASES.map(([call, name, outcome]) => [way, call, `${way}-${call}-${name}`, outcome])
    );
    const present = cases.map(([, , name]) => name).filter((name) => !name.includes("absent"));
    return t.run(
      `
      import { coldPool, warmPool, watchTrips } from ${specifier("./pool.ts")};
      await ${pool}Pool();
      const [data, trips] = [pattern(10_000, 7), watchTrips(engine)];
      fs.writeFileSync("store/source", data);
      const sandbox = await io.Sandbox.open("fuse", { write: true, engine });
      const inSandbox = (ending) => ({
        read: async (name) => sandbox["readFile" + ending](name),
        write: async (name) => sandbox["writeFile" + ending](name, data),
        copy: async (name) => sandbox["copyFile" + ending]("source", name),
      });
      const ways = {
        path: {
          read: (name) => io.readFile("fuse/" + name, { engine }),
          write: (name) => io.writeFile("fuse/" + name, data, { engine }),
          copy: (name) => io.copyFile("fuse/source", "fuse/" + name, { engine }),
        },
        sandbox: inSandbox(""),
        blocking: inSandbox("Sync"),
      };
      for (const [way, call, name, expected] of ${JSON.stringify(cases)}) {
        const outcome = await ways[way][call](name).then((found = fs.readFileSync("store/" + name)) => {
          assertBytes(found, call === "read" ? pattern(20_000) : data);
          return found.length;
        }, ({ code, syscall, bytesTransferred }) =>
          [code, syscall, ...call === "write" ? [bytesTransferred] : []].join(" "));
        assert.equal(name + ": " + outcome, name + ": " + expected);
        assert.deepEqual(descriptorTargets().filter((target) => target.includes("/fuse/")), []);
      }
      assert.equal(trips.some((trip) => /^openat .* write close$/.test(trip)), ${
        pool === "warm"
      });`,
      withFuse(t, Object.fromEntries(present.map((name) => [name, pattern(20_000)]))),
    );
  }, needsFuse);
}
