/** Measures each row on each host and runtime, in a process of its own. */
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import os from "node:os";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { fioVersion } from "./fio.ts";
import {
  directoryOnDisk,
  fileSystemOf,
  prepareSite,
  reasonToSkip,
  removeTemporaries,
  temporaryDirectory,
} from "./hosts.ts";
import type { ChildMessage, Host, Job, Outcome, Results, Row, Runtime } from "./model.ts";
import { commandFor, executableOf } from "./runtime.ts";
import { terminalHeading, terminalLines } from "./terminal.ts";

export interface Plan {
  rows: Row[];
  hosts: readonly Host[];
  runtimes: readonly Runtime[];
  rounds: number;
  ms: number;
  directory?: string;
  verbose?: boolean;
}

/** A child that reports no progress for this long, beyond its round's time, has hung. */
const SILENCE_MS = { usual: 120_000, long: 900_000 };
/** A child leads a process group, so that the servers that it starts end with it. */
const GROUPED = process.platform !== "win32";

let child: ChildProcess | undefined;

function endChild(): void {
  try {
    if (child?.pid) process.kill(GROUPED ? -child.pid : child.pid, "SIGKILL");
  } catch {
    // It has ended already, and left nothing running.
  }
  child = undefined;
}

function describeMachine(directory: string): string {
  const cpus = os.cpus();
  return [
    `${cpus[0]?.model.trim()}, ${cpus.length} cores`,
    `${Math.round(os.totalmem() / 2 ** 30)} GiB`,
    `${os.type()} ${os.release().split("-")[0]} ${process.arch}`,
    fileSystemOf(directory),
  ].filter(Boolean).join(", ");
}

function versionsOf(runtimes: readonly Runtime[]): Record<string, string> {
  const versions = runtimes.map((runtime) => {
    const banner = execFileSync(executableOf(runtime), ["--version"], { encoding: "utf8" });
    return [runtime, banner.match(/\d+\.\d+\.\d+/)?.[0]];
  });
  return Object.fromEntries([...versions, ["fio", fioVersion()]].filter(([, version]) => version));
}

function showProgress(line: string): void {
  if (process.stderr.isTTY) {
    process.stderr.write(`\r\x1b[K${line.slice(0, (process.stderr.columns || 80) - 1)}`);
  }
}

function measureInChild(
  [command, ...args]: string[],
  silenceMs: number,
  onProgress: (step: string) => void,
): Promise<Outcome> {
  const started = child = spawn(command, args, {
    stdio: ["ignore", "pipe", "inherit"],
    detached: GROUPED,
  });
  const watchdog = setTimeout(endChild, silenceMs);
  let outcome: Outcome | undefined;
  createInterface({ input: started.stdout }).on("line", (line) => {
    if (!line.startsWith('{"')) return console.error(line);
    const message: ChildMessage = JSON.parse(line);
    if ("progress" in message) onProgress(message.progress);
    else outcome = message.outcome;
    watchdog.refresh();
  });
  return new Promise<Outcome>((done, fail) => {
    started.on("error", fail).on("exit", endChild).on("close", (code, signal) => {
      done(
        outcome ?? { series: [], error: `ended with ${signal ?? `code ${code}`} and no result` },
      );
    });
  }).finally(() => clearTimeout(watchdog));
}

export async function run(plan: Plan): Promise<Results> {
  const { rows, hosts, runtimes, rounds, ms } = plan;
  process.on("exit", () => {
    endChild();
    removeTemporaries();
  });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(signal, () => process.exit(128 + os.constants.signals[signal]));
  }

  const disk = directoryOnDisk(plan.directory);
  const common = temporaryDirectory(disk);
  const sites = new Map(hosts.map((host) => [host, prepareSite(host, disk)]));
  const results: Results = {
    date: new Date().toISOString().slice(0, 10),
    machine: describeMachine(disk),
    versions: versionsOf(runtimes),
    settings: [`${rounds} rounds of ${ms} ms`],
    measurements: [],
  };
  console.log(terminalHeading(results));

  for (const [index, row] of rows.entries()) {
    const { id } = row;
    const silenceMs = SILENCE_MS[row.long ? "long" : "usual"] + 5 * ms;
    for (const [host, site] of sites) {
      const { directory } = site, refuseIoUring = site.refuseIoUring || !!row.refuseIoUring;
      const prefix = row.mounts ? ["unshare", "--mount"] : site.prefix;
      const skipped = reasonToSkip(row, host, hosts);
      const directories = { kept: directory, scratch: join(directory, "scratch"), common };
      const job: Job = { id, directories, refuseIoUring, rounds, ms };
      for (const runtime of runtimes) {
        const outcome = skipped ? { series: [], skipped } : await measureInChild(
          [...prefix, ...commandFor("child.ts", [JSON.stringify(job)], runtime).flat()],
          silenceMs,
          (step) => showProgress(`[${index + 1}/${rows.length}] ${id} ${host} ${runtime}: ${step}`),
        );
        const measurement = { id, host, runtime, ...outcome };
        results.measurements.push(measurement);
        showProgress("");
        console.log(terminalLines(measurement, plan.verbose));
      }
    }
  }
  return results;
}
