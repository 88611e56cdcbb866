// NFS 4.2 can copy on the server, so that the bytes do not cross the network twice.
import { assert } from "@std/assert";
import { readFileSync } from "node:fs";
import fs from "../../fs.ts";
import { copyFile } from "../../mod.ts";
import { assertBytes, KiB, MiB, pattern } from "../support/data.ts";
import { test } from "../support/harness.ts";
import { onlyOn } from "./host.ts";

/** How many bytes this machine has sent in WRITE requests, and how many COPY requests it has made. */
function traffic(): { written: number; copies: number } {
  const stats = readFileSync("/proc/self/mountstats", "utf8");
  const row = (name: string) => stats.match(`\\s${name}: (.*)`)![1].split(" ").map(Number);
  return { written: row("WRITE")[3], copies: row("COPY")[0] };
}

const ways: Record<string, (from: string, to: string) => Promise<void>> = {
  "copyFile": (from, to) => copyFile(from, to),
  "an atomic copyFile": (from, to) => copyFile(from, to, { atomic: true }),
  "the fs entry's copyFile": (from, to) => fs.copyFile(from, to),
};

// The counts are the whole machine's, so the runner must run one file at a time here.
for (const [way, copy] of Object.entries(ways)) {
  for (const size of [512 * KiB, 4 * MiB]) {
    test(`${way} of ${size} bytes is a copy on the server`, async ({ create, content, path }) => {
      const data = pattern(size), start = traffic();
      const source = create(data, "source"), before = traffic();
      assert(before.written - start.written >= size, "an ordinary write was not counted");
      await copy(source, path("copy"));
      const after = traffic();
      assertBytes(content("copy"), data);
      const sent = after.written - before.written;
      assert(after.copies > before.copies && sent < size / 8, `the client sent ${sent} bytes`);
    }, onlyOn("nfs"));
  }
}
