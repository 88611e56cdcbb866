// Files under /proc, which are regular by type but have no sizes or offsets to trust.
import { assert, assertEquals } from "@std/assert";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { open, readFile } from "../../mod.ts";
import { KiB, text } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { readToEnd } from "../support/io.ts";
import { quickOnBun } from "../support/parts.ts";
import { linuxOnly } from "../support/platform.ts";
import { compile } from "./compile.ts";
import { needsHeaders } from "./needs.ts";

const MAPS_LINE =
  /^[\da-f]{8,16}-[\da-f]{8,16} [-r][-w][-x][ps] [\da-f]{8} \w+:\w+ \d+ +(\[\w+\]|\/\S*(_maps|\.so[.\d]*))?$/;

eachBackend("a generated file that keeps changing is read in whole lines", async (t) => {
  const { engine } = t;
  const child = spawn(compile(t, "restless_maps"));
  const exited = once(child, "close");
  const path = `/proc/${child.pid}/maps`;
  const ways = {
    readable: async () => new Response((await open(path, { engine })).readable).text(),
    readFile: async () => text(await readFile(path, { engine })),
    async read() {
      await using file = await open(path, { engine });
      return text(await readToEnd(file));
    },
  };
  try {
    await once(child.stdout, "data");
    for (let round = 0; round < 8; round++) {
      for (const [way, read] of Object.entries(ways)) {
        const content = await read();
        assert(content.length > 256 * KiB, `${way} gave ${content.length} bytes`);
        const torn = content.split("\n").slice(0, -1).filter((line) => !MAPS_LINE.test(line));
        assertEquals(torn, [], way);
      }
    }
  } finally {
    child.kill("SIGKILL");
    await exited;
  }
}, { ...needsHeaders("cc", "sys/mman.h"), ...quickOnBun });

eachBackend("a file that refuses writes at an offset is written", ({ run }) =>
  run(`
    const name = () => fs.readFileSync("/proc/self/comm", "utf8");
    await io.writeFile("/proc/self/comm", "whole", { engine });
    assert.equal(name(), "whole\\n");
    await using file = await io.open("/proc/self/comm", { write: true, engine });
    assert.equal(await file.write(bytes("cursor")), 6);
    assert.equal(name(), "cursor\\n");
    await using other = await io.open("/proc/self/comm", { write: true, engine });
    assert.equal(other.writeSync(bytes("blocking")), 8);
    assert.equal(name(), "blocking\\n");`), linuxOnly);
