import { assert, assertEquals } from "@std/assert";
import { join } from "@std/path";
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { describe } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { failsWith, itInFolder, runExample, withServer } from "./harness.ts";

const SIZE = 1_000_000;
const content = randomBytes(SIZE);

function itServes(
  name: string,
  body: Parameters<typeof withServer>[2],
  served: Uint8Array = content,
) {
  itInFolder(name, (folder) => {
    writeFileSync(join(folder, "served"), served);
    return withServer("range_server", join(folder, "served"), body);
  });
}

describe("examples/range_server.ts", () => {
  itServes("answers closed, open and suffix ranges with 206, all at once", async (ask) => {
    const ranges = [
      ["0-0", 0, 0],
      ["1234-700000", 1234, 700_000],
      ["999000-", 999_000, SIZE - 1],
      ["999990-5000000", 999_990, SIZE - 1],
      ["-500", SIZE - 500, SIZE - 1],
      ["-5000000", 0, SIZE - 1],
    ] as const;
    await Promise.all(ranges.map(async ([range, first, last]) => {
      const { status, headers, body } = await ask("", { headers: { range: `bytes=${range}` } });
      assertEquals([status, headers.get("content-range")], [206, `bytes ${first}-${last}/${SIZE}`]);
      assert(content.subarray(first, last + 1).equals(body), range);
    }));
  });

  itServes("sends the whole file when there is no range that it can use", async (ask) => {
    const requests: Record<string, string>[] = [
      {},
      ...["bytes=9-3", "bytes=-", "bytes=0-1,5-6", "lines=1-2"].map((range) => ({ range })),
      { range: "bytes=0-1", "if-range": '"old"' },
    ];
    for (const headers of requests) {
      const { status, body } = await ask("", { headers });
      assertEquals(status, 200, headers.range);
      assert(content.equals(body), headers.range);
    }
  });

  itServes("answers a range outside the file with 416", async (ask) => {
    for (const range of [`bytes=${SIZE}-`, `bytes=${"9".repeat(30)}-`, "bytes=-0"]) {
      const { status, headers } = await ask("", { headers: { range } });
      assertEquals([status, headers.get("content-range")], [416, `bytes */${SIZE}`]);
    }
  });

  itServes("answers HEAD with the size, and other methods with 405", async (ask) => {
    const { status, headers } = await ask("", { method: "HEAD" });
    assertEquals([status, headers.get("content-length"), headers.get("accept-ranges")], [
      200,
      `${SIZE}`,
      "bytes",
    ]);
    assertEquals((await ask("", { method: "POST" })).status, 405);
  });

  itServes("serves an empty file", async (ask) => {
    const { status, body } = await ask("");
    assertEquals([status, body.length], [200, 0]);
  }, new Uint8Array());

  itInFolder("explains bad arguments", async (folder) => {
    const path = join(folder, "served");
    await failsWith(runExample("range_server"), /usage/);
    await failsWith(runExample("range_server", path, "0"), /served/);
    writeFileSync(path, "");
    await failsWith(runExample("range_server", path, "65536"), /PORT/);
  }, quickOnBun);
});
