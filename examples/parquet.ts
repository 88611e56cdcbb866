/**
 * Prints the first rows of a Parquet file. hyparquet asks for byte ranges, several at once, and
 * `readAt` fetches only those.
 *
 *     deno run -A examples/parquet.ts FILE [COLUMN...]
 */
import {
  type AsyncBuffer,
  parquetMetadataAsync,
  parquetReadObjects,
  parquetSchema,
} from "hyparquet";
import { open } from "../mod.ts";
import { runProgram } from "./support/program.ts";

const ROWS_SHOWN = 5;

await runProgram(async ([path, ...wanted]) => {
  if (!path) throw new Error("usage: parquet.ts FILE [COLUMN...]");
  await using handle = await open(path);
  const { size } = await handle.stat();

  let bytesRead = 0;
  const file: AsyncBuffer = {
    byteLength: size,
    async slice(start: number, end: number = size): Promise<ArrayBuffer> {
      const bytes = new Uint8Array(end - start);
      const count = await handle.readAt(bytes, start);
      if (count !== bytes.length) throw new Error(`${path} ends before byte ${end}`);
      bytesRead += count;
      return bytes.buffer;
    },
  };

  // The default first fetch suits a network. On a disk, a second small read is cheaper.
  const metadata = await parquetMetadataAsync(file, { initialFetchSize: 4096 });
  const names = parquetSchema(metadata).children.map(({ element }) => element.name);
  const missing = wanted.find((name) => !names.includes(name));
  if (missing) throw new Error(`no column "${missing}". The columns are: ${names.join(", ")}`);

  const rowEnd = Math.min(ROWS_SHOWN, Number(metadata.num_rows));
  const columns = wanted.length > 0 ? wanted : names;
  for (const row of await parquetReadObjects({ file, metadata, columns, rowEnd })) {
    console.log(JSON.stringify(row, (_, value) => typeof value === "bigint" ? `${value}` : value));
  }
  console.log(`${rowEnd} of ${metadata.num_rows} rows, from ${bytesRead} of ${size} bytes`);
});
