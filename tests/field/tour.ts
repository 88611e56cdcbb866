// One of each kind of call, for child scripts. It avoids @std.
import assert from "node:assert/strict";
import * as io from "../../mod.ts";
import { assertBytes, bytes, MiB, pattern, text } from "../support/data.ts";
import { assertPending, readText, rejectsWith } from "../support/io.ts";

export async function tourFiles(engine?: io.Engine): Promise<void> {
  for (const atomic of [false, true]) {
    await io.writeFile("file", pattern(MiB), { atomic, engine });
    await io.copyFile("file", "copy", { atomic, engine });
    assertBytes(await io.readFile("copy", { engine }), pattern(MiB));
  }
  await using file = await io.open("file", { read: true, write: true, engine });
  await file.allocate(0, 2 * MiB);
  await file.writeAt(bytes("Bacon"), 2 ** 32);
  await file.sync();
  assert.equal((await file.stat()).size, 2 ** 32 + 5);
  await file.truncate(5);
  assert.equal(await file.readAt(new Uint8Array(9), 0), 5);
  await rejectsWith(io.readFile("missing", { engine }), "ENOENT");

  await using sandbox = await io.Sandbox.open(".", { write: true, engine });
  await sandbox.mkdir("folder");
  await sandbox.writeFile("folder/a", "inside");
  await sandbox.rename("folder/a", "folder/b");
  await sandbox.link("folder/b", "folder/c");
  await sandbox.symlink("c", "folder/d");
  assert.equal(text(await sandbox.readFile("folder/d")), "inside");
  await sandbox.remove("folder", { recursive: true });
}

export async function tourStreams(engine?: io.Engine): Promise<void> {
  const { reader, writer } = io.pipe({ engine });
  await rejectsWith(reader.read(new Uint8Array(1), { timeout: 5 }), "ETIMEDOUT");
  const read = readText(reader);
  await assertPending(read);
  await writer.write(bytes("Foobar"));
  assert.equal(await read, "Foobar");
  await Promise.all([reader.close(), writer.close()]);

  await using listener = io.listenPipe("socket", { engine });
  await using client = await io.open(listener.path, { write: true, engine });
  await using server = await listener.accept();
  await client.write(bytes("hello"));
  assert.equal(await readText(server), "hello");
}

export async function tour(engine?: io.Engine): Promise<void> {
  await tourFiles(engine);
  await tourStreams(engine);
}
