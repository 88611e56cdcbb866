// What the tests ask of the OS without going through the library.
import { execFileSync } from "node:child_process";
import { readdirSync, readlinkSync } from "node:fs";

/** POSIX only. Returns the path. */
export function mkfifo(path: string): string {
  execFileSync("mkfifo", [path]);
  return path;
}

/** Linux only: what each descriptor of this process refers to. */
export function descriptorTargets(): string[] {
  return readdirSync("/proc/self/fd").flatMap((descriptor) => {
    try {
      return [readlinkSync(`/proc/self/fd/${descriptor}`)];
    } catch {
      return []; // The listing's own descriptor is closed by now.
    }
  });
}

/** Linux only. */
export function threadCount(): number {
  return readdirSync("/proc/self/task").length;
}
