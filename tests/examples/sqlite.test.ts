import { assert, assertEquals } from "@std/assert";
import { join } from "@std/path";
import { spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import { command, startCommand } from "../support/command.ts";
import { describe } from "../support/harness.ts";
import { assertPending, sleep } from "../support/io.ts";
import { quickOnBun, scale, scaled, slow } from "../support/parts.ts";
import { isWindows, needsTool, posixOnly } from "../support/platform.ts";
import { failsWith, itInFolder, startExample, succeeds } from "./harness.ts";

const needsSqlite = isWindows
  ? posixOnly
  : needsTool(spawnSync("sqlite3", ["-version"]).status === 0, "the sqlite3 program", "sqlite3");

type Shell = ReturnType<typeof startCommand>;
const shells = {
  vfs: (path: string) => startExample("sqlite", [path]),
  native: (path: string) => startCommand(["sqlite3", "-bail", "-cmd", ".timeout 60000", path]),
};
const natively = async (path: string, sql: string) =>
  (await command(["sqlite3", "-cmd", ".timeout 60000", path, sql])).trim();

/** Gives it lines of SQL, and waits until it has printed `marker`. */
function tell({ child, output, ended }: Shell, sql: string, marker: string): Promise<void> {
  child.stdin.on("error", () => {}).write(`${sql}\n`); // It may be killed before it has read them all.
  return new Promise((resolve, reject) => {
    child.stdout.on("data", () => output.stdout.includes(marker) && resolve());
    ended.then(({ stderr }) => reject(new Error(`It ended before "${marker}": ${stderr}`)), reject);
  });
}

function throughVfs(path: string, sql: string) {
  const { child, ended } = shells.vfs(path);
  child.stdin.end(sql);
  return ended;
}

async function kill({ child, ended }: Shell) {
  child.kill("SIGKILL");
  const { stdout, stderr } = await ended;
  assertEquals(stderr, "");
  return stdout;
}

const SCHEMA =
  "create table rows (id text primary key, filler); create table total (n); insert into total values (0);";
/** A transaction then writes to the database before it commits, so a kill leaves work for its journal. */
const SMALL_CACHE = "pragma cache_size = 1;";
const insert = (id: string) =>
  `begin immediate; insert into rows values ('${id}', randomblob(100000)); update total set n = n + 1;`;

describe("examples/sqlite.ts", () => {
  itInFolder("keeps what it stores, and explains a mistake", async (folder) => {
    const path = join(folder, "db");
    await succeeds(
      throughVfs(path, "create table t (a, b);\ninsert into t values (1, 'Zoë'); vacuum"),
    );
    assertEquals(
      await failsWith(throughVfs(path, "select * from t\nselect * from u"), /no such table/),
      "1|Zoë\n",
    );
  }, quickOnBun);

  for (const [first, second] of [["vfs", "native"], ["native", "vfs"]] as const) {
    itInFolder(
      `${second} waits for ${first}, and rolls back what that leaves when it is killed`,
      async (folder) => {
        const path = join(folder, "db");
        await natively(path, SCHEMA);
        const { size } = statSync(path);
        const [writer, reader] = [shells[first](path), shells[second](path)];
        await tell(reader, "select 'ready', n from total;", "ready");
        await tell(writer, `${SMALL_CACHE} ${insert("lost")}\nselect 'begun';`, "begun");
        assert(statSync(path).size > size, "the transaction has not reached the database");
        const read = tell(reader, "select 'rows', count(*) from rows;", "rows|");
        await assertPending(read);
        await kill(writer);
        await read;
        assertEquals(await kill(reader), "ready|0\nrows|0\n");
        assertEquals(statSync(path).size, size);
      },
      { ...needsSqlite, ...slow },
    );
  }

  itInFolder(
    "loses no committed row while it and sqlite3 write at once, and are killed at random",
    async (folder) => {
      const path = join(folder, "db");
      await natively(path, SCHEMA);
      const committed: string[] = [];
      const kills = { vfs: 0, native: 0 };
      async function writeAndDie(name: keyof typeof shells) {
        while (Math.min(kills.vfs, kills.native) < scale(2, 12)) {
          const ids = Array.from({ length: 20 }, (_, index) => `${name}-${kills[name]}-${index}`);
          const shell = shells[name](path);
          const work = ids.map((id) => `${insert(id)} commit;\nselect '${id}';`);
          await tell(shell, [SMALL_CACHE, ...work].join("\n"), ids[0]);
          await sleep(Math.random() * 40);
          committed.push(...(await kill(shell)).split("\n").slice(0, -1));
          kills[name]++;
          await sleep(Math.random() * 100); // SQLite's locks are not fair.
        }
      }
      await Promise.all([writeAndDie("vfs"), writeAndDie("native")]);
      const check = "pragma integrity_check;\nselect n = (select count(*) from rows) from total;";
      assertEquals(await succeeds(throughVfs(path, check)), "ok\n1\n");
      assertEquals(await natively(path, check), "ok\n1");
      const stored = new Set((await natively(path, "select id from rows")).split("\n"));
      assertEquals(committed.filter((id) => !stored.has(id)), []);
    },
    { ...needsSqlite, ...scaled, ...quickOnBun },
  );
});
