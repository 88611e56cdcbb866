/** Prepares the data file, then measures each row on each runtime in a process of its own. */
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { createDataFile } from "./data.ts";
import { fioVersion } from "./fio.ts";
import type { ChildMessage, Job, Measurement, Results, Row, RowResult, Runtime } from "./model.ts";
import { describeRun, terminalRow } from "./report.ts";
import { RATIOS } from "./rows/all.ts";
import { commandFor, executableOf } from "./runtime.ts";

export interface Plan {
  rows: Row[];
  runtimes: readonly Runtime[];
  rounds: number;
  ms: number;
  directory?: string;
}

/** A child that reports no progress for this long, beyond its round's time, has hung. */
const SILENCE_MS = 180_000;
const FILE_SYSTEMS: Record<number, string> = {
  0xef53: "ext4",
  0x58465342: "XFS",
  0x9123683e: "Btrfs",
  0x2fc12fc1: "ZFS",
  0x794c7630: "overlayfs",
  0x01021994: "tmpfs",
};

let child: ChildProcess | undefined;

function fileSystemOf(directory: string): string | undefined {
  return process.platform === "linux" ? FILE_SYSTEMS[fs.statfsSync(directory).type] : undefined;
}

function directoryOnDisk(chosen: string | undefined): string {
  const candidates = chosen ? [resolve(chosen)] : [os.tmpdir(), "/var/tmp"];
  const found = candidates.find((each) => fs.existsSync(each) && fileSystemOf(each) !== "tmpfs");
  if (found) return found;
  throw new Error(
    `${candidates.join(" and ")}: missing or on tmpfs. Name a directory on a real disk with --dir`,
  );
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

function measureInChild(runtime: Runtime, job: Job, label: string): Promise<Measurement> {
  const started = spawn(...commandFor("child.ts", [JSON.stringify(job)], runtime), {
    stdio: ["ignore", "pipe", "inherit"],
  });
  child = started;
  const watchdog = setTimeout(() => started.kill("SIGKILL"), SILENCE_MS + 2 * job.ms);
  let measurement: Measurement | undefined;
  createInterface({ input: started.stdout }).on("line", (line) => {
    if (!line.startsWith('{"')) return console.error(line);
    // A message may name the data's directory, and results get published.
    const message: ChildMessage = JSON.parse(
      line.replaceAll(JSON.stringify(resolve(job.paths.data, "..")).slice(1, -1), "."),
    );
    if ("progress" in message) showProgress(`${label}: ${message.progress}`);
    else measurement = message.measurement;
    watchdog.refresh();
  });
  return new Promise<Measurement>((done, fail) => {
    started.on("error", fail).on("close", (code, signal) => {
      done(
        measurement ??
          { series: [], notes: [], error: `ended with ${signal ?? `code ${code}`} and no result` },
      );
    });
  }).finally(() => clearTimeout(watchdog));
}

export async function run({ rows, runtimes, rounds, ms, directory }: Plan): Promise<Results> {
  const parent = directoryOnDisk(directory);
  const date = new Date().toISOString().slice(0, 10);
  const results: Results = {
    date,
    machine: describeMachine(parent),
    versions: versionsOf(runtimes),
    rounds,
    ms,
    rows: [],
  };
  console.log(`${describeRun(results)}\n`);

  const root = fs.mkdtempSync(join(parent, "overlapped-bench-"));
  const remove = (path: string): void =>
    fs.rmSync(path, { recursive: true, force: true, maxRetries: 5 });
  process.on("exit", () => {
    child?.kill("SIGKILL");
    remove(root);
  });
  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    process.on(signal, () => process.exit(128 + os.constants.signals[signal]));
  }

  const paths = { data: join(root, "data"), scratch: join(root, "scratch") };
  showProgress("writing the data file");
  createDataFile(paths.data);
  showProgress("");

  for (const [index, row] of rows.entries()) {
    const { id, title, unit, targets } = row;
    if (row.linuxOnly && process.platform !== "linux") {
      console.log(`${id}: skipped, as it needs Linux\n`);
      continue;
    }
    const result: RowResult = {
      id,
      title,
      unit,
      targets,
      table: RATIOS.includes(row) ? "ratios" : "costs",
      measurements: {},
    };
    for (const runtime of runtimes) {
      fs.mkdirSync(paths.scratch);
      const label = `[${index + 1}/${rows.length}] ${id} on ${runtime}`;
      const measurement = await measureInChild(runtime, { id, paths, rounds, ms }, label);
      remove(paths.scratch);
      showProgress("");
      console.log(terminalRow(result, runtime, measurement));
      result.measurements[runtime] = measurement;
    }
    results.rows.push(result);
  }
  return results;
}
