import { assert, assertEquals } from "@std/assert";
import { join } from "@std/path";
import { parquetWriteBuffer } from "hyparquet-writer";
import { writeFileSync } from "node:fs";
import { describe } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { failsWith, itInFolder, runExample, succeeds } from "./harness.ts";

function writeTable(folder: string, rows: number): string {
  const ids = Array.from({ length: rows }, (_, i) => BigInt(i));
  const path = join(folder, "table.parquet");
  const table = parquetWriteBuffer({
    rowGroupSize: 1000,
    columnData: [
      { name: "id", type: "INT64", data: ids },
      { name: "label", type: "STRING", data: ids.map((id) => `row ${id}`) },
    ],
  });
  writeFileSync(path, new Uint8Array(table));
  return path;
}

async function show(...args: string[]) {
  const lines = (await succeeds(runExample("parquet", ...args))).trim().split(/\r?\n/);
  const [, total, read, size] = lines.pop()!.match(/of (\d+) rows, from (\d+) of (\d+) bytes/)!.map(
    Number,
  );
  return { rows: lines.map((line) => JSON.parse(line)), total, read, size };
}

describe("examples/parquet.ts", () => {
  itInFolder("shows the first rows from a small part of the file", async (folder) => {
    const { rows, total, read, size } = await show(writeTable(folder, 20_000));
    assertEquals(rows, [0, 1, 2, 3, 4].map((id) => ({ id: `${id}`, label: `row ${id}` })));
    assertEquals(total, 20_000);
    assert(read > 0 && read < size / 4, `read ${read} of ${size} bytes`);
  });

  itInFolder("shows only the columns asked for", async (folder) => {
    assertEquals((await show(writeTable(folder, 2), "label")).rows, [{ label: "row 0" }, {
      label: "row 1",
    }]);
  }, quickOnBun);

  itInFolder("explains an unknown column, and a file that is not Parquet", async (folder) => {
    const path = writeTable(folder, 2);
    await failsWith(runExample("parquet", path, "price"), /"price".*id, label/);
    writeFileSync(path, "nothing but plain text");
    await failsWith(runExample("parquet", path), /parquet/);
  }, quickOnBun);
});
