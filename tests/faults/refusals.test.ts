// System calls that a container refuses, refused for real by a seccomp filter.
import { assertMatch } from "@std/assert";
import { assertBytes, MiB, pattern } from "../support/data.ts";
import { eachBackend, test } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { isNode, linuxOnly, onlyIf } from "../support/platform.ts";
import type { SyscallName } from "../support/seccomp.ts";
import { needsNamespaces, PRIVATELY } from "./mounts.ts";
import { HELPERS } from "./script.ts";

/** Uses files, cached and direct, and a pipe, on `engine`. */
const WORKS = `
  for (const direct of [false, true]) {
    const file = await io.open("file", { read: true, write: true, create: true, direct, engine });
    const buffer = new Uint8Array(8 * KiB);
    await file.writeAt(pattern(MiB), 0);
    await file.sync();
    await file.truncate(12 * KiB);
    assert.equal(await file.readAt(buffer, 4 * KiB), 8 * KiB);
    assertBytes(buffer, pattern(8 * KiB, 4 * KiB));
    await file.close();
  }
  await io.copyFile("file", "copy", { engine });
  assertBytes(await io.readFile("copy", { engine }), pattern(12 * KiB));
  await io.writeFile("copy", pattern(12 * KiB + 5), { engine });
  await io.writeFile("copy", pattern(7, 12 * KiB + 5), { engine, append: true });
  assertBytes(fs.readFileSync("copy"), pattern(12 * KiB + 12));
  const { reader, writer } = io.pipe({ engine });
  await rejectsWith(reader.read(new Uint8Array(1), { timeout: 20 }), "ETIMEDOUT");
  const received = readToEnd(reader);
  await writer.write(pattern(MiB));
  await writer.close();
  assertBytes(await received, pattern(MiB));`;

/** Checks that the probe and a new engine agree on `selected`, and on why not each of `reasons`. */
const falls = (selected: string, reasons: Record<string, RegExp>) => `
  const rings = () => descriptorTargets().filter((target) => target.includes("io_uring")).length;
  const ringsOfRuntime = ${isNode} ? rings() : 0;
  const report = io.probe();
  const engine = new io.Engine();
  assert.deepEqual([report.selected, engine.backend], ["${selected}", "${selected}"]);
  for (const [backend, why] of [${Object.entries(reasons).map(([a, b]) => `["${a}", ${b}]`)}]) {
    const { usable, reason } = report.backends.find(({ name }) => name === backend);
    assert.equal(usable, false);
    assert.match(reason, why);
    assert.ok(throwsWith(() => new io.Engine({ backend }), "ENOSYS").message.includes(reason));
  }
  assert.equal(rings(), ringsOfRuntime);
  ${WORKS}`;

const refusesEnter = {
  ...onlyIf(!isNode, "Node aborts when its own ring's io_uring_enter is refused"),
  ...linuxOnly,
};

const refuse = (names: SyscallName[], code = "EPERM") =>
  `refuseSyscalls(${JSON.stringify(names)}, "${code}");`;

for (
  const [name, code] of [
    ["io_uring_setup", "EPERM"],
    ["io_uring_setup", "ENOSYS"],
    ["io_uring_enter", "EPERM"],
    ["io_uring_register", "EPERM"],
  ] as const
) {
  test(`with ${name} refused by ${code}, linux-aio is used and the probe says why`, ({ run }) => {
    const reason = new RegExp(`${name} failed with ${code}: .*seccomp`);
    return run(HELPERS + refuse([name], code) + falls("linux-aio", { io_uring: reason }));
  }, {
    ...name === "io_uring_enter" ? refusesEnter : linuxOnly,
    ...(name !== "io_uring_setup" || code !== "EPERM") && quickOnBun,
  });
}

// Some kernels do not count a ring against the limit, and there the refusal has to be made by a filter.
test(
  "with too little locked memory for the ring, linux-aio is used and the probe says why",
  (t) =>
    t.run(
      `${HELPERS}
    if (io.probe().selected === "io_uring") ${refuse(["io_uring_setup"], "ENOMEM")}
    await sleep(50);
    ${falls("linux-aio", { io_uring: /ENOMEM.*ulimit -l/ })}`,
      { prefix: [...PRIVATELY, "prlimit", "--memlock=0"] },
    ),
  needsNamespaces,
);

for (const name of ["io_setup", "io_submit", "io_getevents"] as const) {
  test(`with io_uring and ${name} refused, threads is used and the probe says why`, ({ run }) => {
    const reasons = { "io_uring": /EPERM/, "linux-aio": new RegExp(`${name} .*EPERM.*seccomp`) };
    return run(HELPERS + refuse(["io_uring_setup", name]) + falls("threads", reasons));
  }, { ...linuxOnly, ...quickOnBun });
}

// The real limit is the whole machine's, so the kernel's answer comes from a filter.
test("with the AIO contexts used up, threads is used and the probe says why", ({ run }) =>
  run(
    HELPERS + refuse(["io_uring_setup"]) + refuse(["io_setup"], "EAGAIN") +
      falls("threads", { "linux-aio": /used up.*fs\.aio-max-nr/ }),
  ), { ...linuxOnly, ...quickOnBun });

eachBackend(
  "an engine goes on working when its system calls are refused later",
  ({ run }) => run(HELPERS + refuse(["io_uring_enter", "io_submit"]) + WORKS),
  { ...refusesEnter, backends: ["io_uring", "linux-aio"] },
);

eachBackend(
  "the calls that only make things faster can be refused",
  ({ run }) =>
    run(
      HELPERS + refuse(["preadv2", "pwritev2", "openat2", "copy_file_range", "cachestat"]) + WORKS,
    ),
  linuxOnly,
);

for (
  const [backend, refused] of [
    ["linux-aio", ["io_uring_setup"]],
    ["threads", ["io_uring_setup", "io_setup"]],
  ] as [string, SyscallName[]][]
) {
  test(`examples/copy.ts works on ${backend} with ${refused} refused`, async (t) => {
    const content = pattern(5 * MiB + 123);
    const output = await t.start(`${HELPERS} ${refuse(refused)}
      import { execFileSync } from "node:child_process";
      const example = ${JSON.stringify(new URL("../../examples/copy.ts", import.meta.url).href)};
      const flags = "Deno" in globalThis ? ["run", "-A"] : [];
      const words = [...flags, (await import("node:url")).fileURLToPath(example)];
      execFileSync(process.execPath, [...words, "${
      t.create(content)
    }", "copy"], { stdio: "inherit" });
    `).succeeded();
    assertMatch(output, new RegExp(`Using ${backend}[^]*io_uring +not usable: .*EPERM`));
    assertBytes(t.content("copy"), content);
  }, { ...linuxOnly, ...quickOnBun });
}
