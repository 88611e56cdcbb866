// A host that was set up wrongly would pass every other test, so each must show that it is itself.
import { assertEquals, assertMatch } from "@std/assert";
import { readFileSync, statfsSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import process from "node:process";
import { type BackendName, Engine, probe } from "../../mod.ts";
import { test } from "../support/harness.ts";
import { host, MAGIC, onlyOn } from "./host.ts";

const read = (path: string) => readFileSync(path, "utf8");
const assertOn = (type: keyof typeof MAGIC, path = tmpdir()) =>
  assertEquals(statfsSync(path).type >>> 0, MAGIC[type], `${path} is not on ${type}`);

const ALL: BackendName[] = ["io_uring", "linux-aio", "posix-aio", "threads"];

/** The back ends that must be usable, the first of which must be chosen, and how to tell the host. */
const hosts: Record<string, { backends: BackendName[]; check(): void }> = {
  xfs: { backends: ALL, check: () => assertOn("xfs") },
  btrfs: { backends: ALL, check: () => assertOn("btrfs") },
  vfat: { backends: ALL, check: () => assertOn("vfat") },
  nfs: {
    backends: ALL,
    check() {
      assertOn("nfs");
      assertMatch(read("/proc/mounts"), new RegExp(` ${tmpdir()} nfs4 .*vers=4\\.2`));
    },
  },
  gvisor: {
    backends: ["threads", "posix-aio"],
    // gVisor gives this date for its kernel, whatever its release.
    check: () => assertMatch(read("/proc/version"), /Sun Jan 10 15:06:54 PST 2016/),
  },
  runc: {
    backends: ["linux-aio", "posix-aio", "threads"],
    check() {
      for (const line of [/^Uid:\t1000\t1000\t/m, /^CapEff:\t0+$/m, /^Seccomp:\t2$/m]) {
        assertMatch(read("/proc/self/status"), line);
      }
      for (const path of ["/", tmpdir()]) {
        assertOn("overlayfs", path);
        assertEquals(statSync(path).uid, 0);
      }
    },
  },
  "node-24": { backends: ["threads"], check: () => assertMatch(process.version, /^v24\./) },
  "node-26.9": { backends: ALL, check: () => assertMatch(process.version, /^v26\.9\./) },
};

const onThese = onlyOn(...Object.keys(hosts));

test("the tests are on the host that the run names", () => hosts[host!].check(), onThese);

test("the library finds the host's back ends, and chooses the best", async () => {
  const { backends } = hosts[host!];
  const report = probe();
  const usable = report.backends.filter(({ usable }) => usable).map(({ name }) => name);
  assertEquals(usable.sort(), backends.toSorted(), JSON.stringify(report));
  await using engine = new Engine();
  assertEquals([report.selected, engine.backend], [backends[0], backends[0]]);
}, onThese);
