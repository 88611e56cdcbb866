// Calls that are refused at once, and leave the handle as it was.
import { assertEquals } from "@std/assert";
import { Engine, Handle, PositionHandle, Queue, Sandbox } from "../../mod.ts";
import { bytes, text } from "../support/data.ts";
import { eachBackend, test } from "../support/harness.ts";
import { assertCode, rejectsArgument, throwsArgument, throwsWith } from "../support/io.ts";
import { slow } from "../support/parts.ts";

eachBackend("a queue fails a request on another engine's handle, and writes nothing", async (t) => {
  const file = await t.file("Bacon");
  await using engine = new Engine({ backend: t.backend });
  await using queue = new Queue({ engine });
  throwsArgument(() => queue.add(null as never));
  queue.add({ id: 1, op: "write", handle: file, buffer: bytes("Foobar") });
  const [{ id, error }] = await queue.wait();
  assertEquals([id, assertCode(error, "EINVAL").code], [1, "EINVAL"]);
  await file.write(bytes("M"));
  assertEquals(text(t.content()), "Macon");
}, slow);

eachBackend("seekSync behind a pending call is EDEADLK, and does not move it", async (t) => {
  const file = await t.file("Bacon");
  const cursor = new PositionHandle(file);
  const pending = [file.sync(), cursor.write(bytes("M"))];
  throwsWith(() => cursor.seekSync(3), "EDEADLK");
  await Promise.all(pending);
  assertEquals(text(t.content()), "Macon");
}, slow);

eachBackend("a lock's range must hold a byte and end by 2^63", async (t) => {
  const file = await t.file("Bacon");
  await rejectsArgument(() => file.lock({ length: 0 }));
  await rejectsArgument(() => file.lock({ offset: 2n ** 63n - 1n, length: 2 }));
}, slow);

test("a constructor refuses what is not of its kind", () => {
  throwsArgument(() => Reflect.construct(Handle, [0]));
  throwsArgument(() => Reflect.construct(Sandbox, ["."]));
  throwsArgument(() => new PositionHandle({} as never));
  throwsArgument(() => new Engine({ binding: "none" as never }));
});
