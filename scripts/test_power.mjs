// Cuts the power of an emulated Linux 6.1 after calls that promise durability, boots it again, and
// looks at the files. Then it tries a serial port on the machine's UART. It takes the options of npm test.
import { join } from "node:path";
import process from "node:process";
import { boot, deviceOf, withFileSystems } from "./emulator.mjs";
import { fail, installDependencies } from "./runtimes.mjs";
import { makeImage, temporaryFolder } from "./setup.mjs";
import { findTestFiles, parseOptions, runFiles, summarize } from "./suite.mjs";

/** With these mount options, a file system saves nothing of its own accord while the test runs. */
const fileSystems = {
  ext4: "commit=3000,noauto_da_alloc,noinit_itable",
  xfs: "defaults",
  btrfs: "commit=3000",
};

/** The names of `calls` in tests/hosts/before_power_cut.ts. */
const calls = ["atomic-write", "atomic-create", "atomic-copy", "flush", "datasync", "dsync"];

const runArguments = { deno: ["run", "-A", "--no-config"], bun: ["run"], node: [] };

const options = parseOptions(process.argv.slice(2), ["hosts/power_cut"], {
  flags: { short: "only the part that CI runs" },
  limit: 900,
});
installDependencies();
const runtimes = options.short && !options.runtime ? ["bun"] : options.runtimes;

// Each call has a volume to itself. A sync commits a whole journal, and so would cover for an
// earlier call that had left one out.
const folder = temporaryFolder("power");
const volumes = runtimes.flatMap((runtime) =>
  Object.keys(fileSystems).flatMap((type) =>
    calls.map((call) => ({ runtime, type, path: `/mnt/${runtime}/${type}/${call}` }))
  )
);
const disks = volumes.map(({ type }, index) => makeImage(type, join(folder, `${index}`), "320M"));

async function bootAndMount() {
  const machine = await boot(withFileSystems, disks);
  if (!machine.description.startsWith("Linux 6.1.")) fail(`Not 6.1: ${machine.description}`);
  await machine.guest.prepare([
    "modprobe -a crc32c_generic xfs btrfs",
    "sysctl -w vm.dirty_writeback_centisecs=300000 fs.xfs.xfssyncd_centisecs=300000",
  ]);
  await Promise.all(
    runtimes.map((runtime) =>
      machine.guest.prepare(volumes.flatMap((volume, index) =>
        volume.runtime !== runtime ? [] : [
          `mkdir -p ${volume.path}`,
          `mount -t ${volume.type} -o ${fileSystems[volume.type]} ${
            deviceOf(index)
          } ${volume.path}`,
        ]
      ))
    ),
  );
  return machine;
}

const before = await bootAndMount();
console.log(`Writing to ${volumes.length} volumes on ${before.description}`);
await before.guest.prepare([
  'for volume in /mnt/*/*/*; do echo old >"$volume/file"; echo old >"$volume/control"; done',
  "sync",
]);
await Promise.all(runtimes.map(async (runtime) => {
  const program = ["tests/hosts/before_power_cut.ts", `/mnt/${runtime}`];
  const command = [...before.commands[runtime], ...runArguments[runtime], ...program];
  const { output, problem } = await before.guest.execute(command, before.env, options.limit);
  if (problem) fail(`Before the power cut, ${runtime} ${problem}.\n${output}`);
}));
await before.guest.stop();

console.log("The power was cut. Booting again");
const { guest, commands, env, checkout } = await bootAndMount();
// It only reads the files, so one runtime does for all.
const there = { ...options, runtimes: ["bun"], checkout, host: "power", execute: guest.execute };
const result = await runFiles(there, commands, { ...env, OVERLAPPED_POWER_CUT: "/mnt" });
// The UART is also the line to this script, so nothing else may run meanwhile.
const alone = { ...there, runtimes, files: findTestFiles(["hosts/uart"]), host: "uart", jobs: 1 };
const onUart = await runFiles(alone, commands, { ...env, OVERLAPPED_UART: "/dev/ttyS0" });
await guest.stop();
process.exitCode = summarize([result, onUart]);
