/**
 * Runs each line of its input as SQL, in the WebAssembly build of SQLite over sqlite_vfs.ts, and prints
 * the rows. Other programs, such as `sqlite3`, may use the database meanwhile.
 *
 *     echo "create table t (x); insert into t values (1); select * from t" | deno run -A examples/sqlite.ts FILE
 */
import loadSqlite from "@sqlite.org/sqlite-wasm";
import { Handle, open, realPath } from "../mod.ts";
import { installVfs } from "./sqlite_vfs.ts";
import { runProgram } from "./support/program.ts";

async function* lines(input: Handle): AsyncIterable<string> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of input.readable) {
    const whole = (rest + decoder.decode(chunk, { stream: true })).split("\n");
    rest = whole.pop()!;
    yield* whole;
  }
  yield rest;
}

await runProgram(async ([path]) => {
  if (!path) throw new Error("usage: sqlite.ts FILE");
  const sqlite = await loadSqlite();
  installVfs(sqlite, "overlapped");
  // Only a file that is there has a real path. An empty one is an empty database.
  await (await open(path, { write: true, create: true, mode: 0o644 })).close();
  const database = new sqlite.oo1.DB(await realPath(path), "w", "overlapped");
  try {
    database.exec("pragma busy_timeout = 60000; pragma temp_store = memory");
    for await (const sql of lines(Handle.stdin())) {
      if (sql.trim() === "") continue;
      const rows = database.exec({ sql, rowMode: "array", returnValue: "resultRows" });
      await Handle.stdout().write(
        new TextEncoder().encode(rows.map((row) => `${row.join("|")}\n`).join("")),
      );
    }
  } finally {
    database.close();
  }
});
