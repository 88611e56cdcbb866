import { eachBackend } from "../../support/harness.ts";
import { quickOnBun } from "../../support/parts.ts";
import { denoFlags } from "../../support/without_ffi.ts";

// Garbage is collected as the stream goes, so that only what is retained counts. A stream that
// kept a third of what it moved would exceed the allowance.
eachBackend("streaming a file ten times as large takes no more memory", (t) =>
  t.run(
    `
    async function peakWhileCopying(size) {
      fs.writeFileSync("from", "");
      fs.truncateSync("from", size);
      const from = await io.open("from", { engine });
      const to = await io.open("to", { write: true, create: true, truncate: true, engine });
      let peak = 0, moved = 0, nextLook = 0;
      const meter = new TransformStream({
        async transform(chunk, controller) {
          if ((moved += chunk.length) >= nextLook) {
            nextLook += 8 * MiB;
            await sleep(1); // A reader without a bound would run ahead here.
            collectNow();
            peak = Math.max(peak, process.memoryUsage().rss);
          }
          controller.enqueue(chunk.fill(1)); // Untouched pages would not count.
        },
      });
      await from.readable.pipeThrough(meter).pipeTo(to.writable);
      assert.equal(fs.statSync("to").size, size);
      return peak / MiB;
    }
    const small = await peakWhileCopying(20 * MiB);
    const large = await peakWhileCopying(200 * MiB);
    assert(large < small + 48, small + " MiB grew to " + large + " MiB");
  `,
    { denoFlags, limit: 100_000 },
  ), { limit: 120_000, ...quickOnBun });
