/**
 * Checks every page of a file as a storage engine would: direct reads through a Queue, with no
 * promise per page. A page ends with a CRC-32 of its content and its number, which also exposes a
 * page that was written to the wrong place.
 *
 *     deno run -A examples/check_pages.ts create FILE PAGES
 *     bun examples/check_pages.ts check FILE
 */
import { randomFillSync } from "node:crypto";
import { crc32 } from "node:zlib";
import { allocBuffer, open, Queue, releaseBuffer } from "../mod.ts";
import { runProgram, wholeNumber } from "./support/program.ts";

const PAGE_BYTES = 4096;
const CHECKSUM_AT = PAGE_BYTES - 4;
const DEPTH = 64;

const checksum = (page: Uint8Array, number: number): number =>
  crc32(page.subarray(0, CHECKSUM_AT), number);
const trailer = (page: Uint8Array): DataView =>
  new DataView(page.buffer, page.byteOffset + CHECKSUM_AT, 4);

async function create(path: string, pages: number): Promise<void> {
  await using file = await open(path, { write: true, createNew: true });
  const page = new Uint8Array(PAGE_BYTES);
  for (let number = 0; number < pages; number++) {
    trailer(page).setUint32(0, checksum(randomFillSync(page), number));
    await file.write(page);
  }
  await file.sync();
  console.log(`Wrote ${pages} pages`);
}

async function check(path: string): Promise<void> {
  await using handle = await open(path, { direct: true });
  await using queue = new Queue({ capacity: DEPTH });
  const pages = Math.ceil((await handle.stat()).size / PAGE_BYTES);

  // A request's id is the index of its slot, so a completion leads straight to its buffer.
  const slots = Array.from(
    { length: DEPTH },
    () => ({ buffer: allocBuffer(PAGE_BYTES), number: 0 }),
  );
  let next = 0, bad = 0;
  function readNext(id: number): void {
    const slot = slots[id];
    if (next === pages) return releaseBuffer(slot.buffer);
    slot.number = next++;
    queue.add({ id, op: "read", handle, buffer: slot.buffer, offset: slot.number * PAGE_BYTES });
  }

  for (const id of slots.keys()) readNext(id);
  while (queue.size > 0) {
    for (const { id, result, error } of await queue.wait()) {
      const { buffer, number } = slots[id];
      if (result !== PAGE_BYTES || trailer(buffer).getUint32(0) !== checksum(buffer, number)) {
        const fault = result === PAGE_BYTES ? "wrong checksum" : `only ${result} bytes`;
        console.log(`page ${number}: ${error?.message ?? fault}`);
        bad++;
      }
      readNext(id);
    }
  }
  if (bad > 0) throw new Error(`${bad} of ${pages} pages are bad`);
  console.log(`All ${pages} pages are good`);
}

await runProgram((args) => {
  const [command, path, pages] = args;
  if (command === "create" && args.length === 3) {
    return create(path, wholeNumber("PAGES", pages, 2 ** 32));
  }
  if (command === "check" && args.length === 2) return check(path);
  throw new Error("usage: check_pages.ts create FILE PAGES | check FILE");
});
