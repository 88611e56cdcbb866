import { assertEquals, assertStringIncludes } from "@std/assert";
import { join } from "@std/path";
import { Buffer } from "node:buffer";
import { pack } from "tar-fs";
import { plant, survey } from "../sandbox/tree.ts";
import { text } from "../support/data.ts";
import { describe } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { itInFolder, withServer } from "./harness.ts";

const PROJECT = { ".env": "KEY=1", ".git/HEAD": "main", "src/a": "A" };
const POST = { method: "POST" };

async function tarOf(folder: string, entries: Record<string, string>) {
  plant(folder, entries);
  const chunks: Uint8Array[] = [];
  for await (const chunk of pack(folder)) chunks.push(chunk as Uint8Array);
  return { ...POST, body: Buffer.concat(chunks) };
}

describe("examples/file_tools.ts", () => {
  itInFolder("works in the workspace, reads the reference, and keeps the rules", (folder) => {
    plant(folder, PROJECT);
    return withServer("file_tools", folder, async (ask) => {
      const read = async (target: string) => text((await ask(target)).body);
      assertEquals(JSON.parse(await read("list?path=/")), ["reference/", "work/"]);
      assertEquals(JSON.parse(await read("list?path=/work")), [".git/", "src/"]);
      assertStringIncludes(await read("read?path=/reference/node_fs.md"), "confine");
      assertEquals((await ask("write?path=/work/new/b", { ...POST, body: "B" })).status, 204);
      assertEquals((await ask("move?path=/work/new/b&to=/work/src/b", POST)).status, 204);
      assertEquals((await ask("remove?path=/work/new", POST)).status, 204);
      assertEquals(await read("read?path=/work/src/b"), "B");
      const before = survey(folder);
      assertEquals((await ask("read?path=/work/.ENV")).status, 403);
      for (
        const target of [
          "write?path=/work/.env",
          "write?path=/work/.git/HEAD",
          "write?path=/reference/new",
          "move?path=/work/.env&to=/work/plain",
          "remove?path=/work/.git",
        ]
      ) assertEquals((await ask(target, POST)).status, 403, target);
      assertEquals(survey(folder), before);
    });
  }, quickOnBun);

  itInFolder("unpacks a tar whole, or not at all", async (folder) => {
    const workspace = join(folder, "work");
    plant(workspace, { "kept/": "" });
    const [good, large, secret] = [
      await tarOf(join(folder, "good"), { "d/a": "A", b: "B" }),
      await tarOf(join(folder, "large"), { a: "x".repeat(5 * 2 ** 20) }),
      await tarOf(join(folder, "secret"), { a: "A", "d/key.pem": "KEY" }),
    ];
    await withServer("file_tools", workspace, async (ask) => {
      assertEquals((await ask("unpack?path=/work/large", large)).status, 413);
      assertEquals((await ask("unpack?path=/work/secret", secret)).status, 403);
      assertEquals((await ask("unpack?path=/work/good", good)).status, 204);
    });
    assertEquals(survey(workspace), {
      "good/": "",
      "good/b": "B",
      "good/d/": "",
      "good/d/a": "A",
      "kept/": "",
    });
  }, quickOnBun);
});
