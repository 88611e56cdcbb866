// What a file keeps, besides its bytes, when it is replaced or copied.
import { chmodSync } from "node:fs";
import { eachBackend } from "../support/harness.ts";
import { asRoot, needs, needsRoot } from "./needs.ts";
import { HELPERS } from "./script.ts";

const needsTools = {
  ...needs(
    "the acl and attr packages",
    ["sh", "-c", "setfacl --version && setfattr --version"],
    "acl",
    "attr",
  ),
  ...needsRoot,
};

/** `eachWay` runs its body with a new file name and a function that replaces that file. */
const SET_UP = `${HELPERS}
  import { execFileSync, spawnSync } from "node:child_process";
  const [OWNER, MEMBER, STRANGER, TEAM] = [2001, 2002, 2003, 3001];
  const tool = (name, ...args) => execFileSync(name, args, { encoding: "utf8" });
  const identity = (name) => (({ uid, gid, mode }) => [uid, gid, mode & 0o7777])(fs.statSync(name));
  const acl = (name) => tool("getfacl", "--numeric", "--omit-header", name);
  const canRead = (name, uid, gid = uid) =>
    spawnSync("setpriv", ["--reuid=" + uid, "--regid=" + gid, "--clear-groups", "cat", name]).status === 0;
  function make(name, uid, gid, mode) {
    fs.writeFileSync(name, "old");
    fs.chownSync(name, uid, gid);
    fs.chmodSync(name, mode);
  }
  /** The user's own group has the user's number. */
  async function as(uid, groups, work) {
    c("setgroups", groups.length, new Uint8Array(Uint32Array.of(...groups, 0).buffer));
    c("setegid", uid);
    c("seteuid", uid);
    try {
      return await work();
    } finally {
      c("seteuid", 0);
      c("setegid", 0);
    }
  }
  const sandbox = await io.Sandbox.open(".", { write: true, engine });
  async function eachWay(body) {
    await body("plain", () => io.writeFile("plain", "new", { atomic: true, engine }));
    await body("confined", () => sandbox.writeFile("confined", "new", { atomic: true }));
    for (const name of ["plain", "confined"]) assert.equal(fs.readFileSync(name, "utf8"), "new");
  }`;

function withRoot(name: string, script: string): void {
  eachBackend(name, (t) => {
    chmodSync(t.dir, 0o777);
    return t.run(SET_UP + script, asRoot);
  }, needsTools);
}

withRoot(
  "an atomic write keeps the owner, the ACL and the extended attributes",
  `
  await eachWay(async (name, replace) => {
    make(name, OWNER, TEAM, 0o600);
    tool("setfacl", "-m", "u:" + MEMBER + ":rw", name);
    tool("setfattr", "-n", "user.origin", "-v", "x".repeat(2000), name);
    tool("setfattr", "-n", "user.empty", name);
    const describe = () => [identity(name), acl(name), tool("getfattr", "--dump", name)];
    const before = describe();
    await replace();
    assert.deepEqual(describe(), before);
    // With an ACL the group bits are its mask, so without it they would let the group in.
    assert.ok(canRead(name, MEMBER) && !canRead(name, STRANGER, TEAM));
  });`,
);

withRoot(
  "an atomic write by a member of the file's group keeps the group",
  `
  await eachWay(async (name, replace) => {
    make(name, OWNER, TEAM, 0o660);
    await as(MEMBER, [TEAM], replace);
    assert.deepEqual(identity(name), [MEMBER, TEAM, 0o660]);
  });`,
);

withRoot(
  "an atomic write that cannot keep the group lets nobody new read the file",
  `
  await eachWay(async (name, replace) => {
    make(name, OWNER, TEAM, 0o640);
    await as(OWNER, [], replace);
    assert.ok(canRead(name, OWNER));
    assert.ok(!canRead(name, STRANGER, OWNER), "the writer's own group can read it");

    make(name, OWNER, TEAM, 0o640);
    tool("setfacl", "-m", "u:" + MEMBER + ":r", name);
    await as(OWNER, [], replace);
    assert.ok(!canRead(name, STRANGER, OWNER), "the ACL lets the writer's own group read it");

    fs.rmSync(name);
    make(name, OWNER, TEAM, 0o604);
    await as(OWNER, [], replace);
    assert.ok(!canRead(name, STRANGER, TEAM), "the group that was shut out can read it");
  });`,
);

withRoot(
  "an atomic write does not give a file its directory's default ACL",
  `
  for (const name of ["plain", "confined"]) make(name, OWNER, TEAM, 0o640);
  tool("setfacl", "-d", "-m", "u:" + STRANGER + ":r", ".");
  await eachWay(async (name, replace) => {
    const before = acl(name);
    await replace();
    assert.ok(!canRead(name, STRANGER), "a user of the default ACL can read it");
    assert.equal(acl(name), before);
  });
  await io.writeFile("fresh", "new", { atomic: true, engine });
  assert.ok(acl("fresh").includes("user:" + STRANGER + ":r"), "a new file does inherit it");`,
);

withRoot(
  "a copy keeps the set-id bits only if it has the source's owner and group",
  `
  make("theirs", OWNER, TEAM, 0o6755);
  make("ours", 0, 0, 0o6755);
  make("other_group", 0, TEAM, 0o2755);
  for (const atomic of [false, true]) {
    for (const [name, mode] of [["theirs", 0o755], ["ours", 0o6755], ["other_group", 0o755]]) {
      await io.copyFile(name, name + atomic, { atomic, engine });
      assert.deepEqual(identity(name + atomic), [0, 0, mode], name + ", atomic " + atomic);
    }
    make("existing", MEMBER, MEMBER, 0o644);
    await io.copyFile("ours", "existing", { atomic, engine });
    const [uid, , mode] = identity("existing");
    assert.equal(mode, uid === 0 ? 0o6755 : 0o755);
  }`,
);
