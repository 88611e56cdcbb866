// Where the suite is running, and the reasons for skipping that follow from it.
import { statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import process from "node:process";

export const isDeno = "Deno" in globalThis;
export const isBun = "Bun" in globalThis;
export const isNode = !isDeno && !isBun;
export const isWindows = process.platform === "win32";
/** On Linux, with the library told that it is on macOS: see scripts/test_macos.mjs. */
export const overStandIn = process.env.OVERLAPPED_STAND_IN !== undefined;
export const isMacos = process.platform === "darwin" || overStandIn;
export const isLinux = process.platform === "linux" && !overStandIn;
export const underWine = isWindows && process.env.OVERLAPPED_WINE === "1";
export const emulated = process.env.OVERLAPPED_EMULATED === "1";
export const inCi = process.env.CI === "true";

const FILE_SYSTEMS = { ext4: 0xef53, tmpfs: 0x01021994, overlayfs: 0x794c7630 };

/** Whether the tests' files are on this file system of Linux. */
export const filesOn = (name: keyof typeof FILE_SYSTEMS) =>
  isLinux && statfsSync(tmpdir()).type === FILE_SYSTEMS[name];

/** A time limit for work that takes up to `ms` on a real processor. */
export const allowing = (ms: number) => emulated ? 15 * ms : ms;

/** Test options that skip the test, with the reason, unless `condition` holds. */
export function onlyIf(condition: boolean, reason: string): { skip?: string } {
  return condition ? {} : { skip: reason };
}

/** The same for a tool of these Debian packages. The runner lists them when it has finished. */
export function needsTool(
  present: boolean,
  what: string,
  ...packages: string[]
): { skip?: string } {
  return onlyIf(present, `needs ${what}: install ${packages.join(" ")}`);
}

export const posixOnly = onlyIf(!isWindows, "needs POSIX descriptors, FIFOs or devices");
export const windowsOnly = onlyIf(isWindows, "needs Windows: run npm run test:windows");
export const macosOnly = onlyIf(isMacos, "needs macOS: run npm run test:macos");
export const standInOnly = onlyIf(
  overStandIn,
  "needs the stand-in for macOS: run npm run test:macos",
);
export const linuxOnly = onlyIf(isLinux, "needs Linux");
export const denoOnly = onlyIf(isDeno, "it needs Deno's permission flags");

/** The words that run a program on this runtime. `denoFlags` default to every permission. */
export function runWords(denoFlags = ["-A"]): string[] {
  const deno = ["run", "--quiet", "--no-config", "--v8-flags=--expose-gc", ...denoFlags];
  return [process.execPath, ...isDeno ? deno : isBun ? ["run", "--no-install"] : ["--expose-gc"]];
}

/** Under Wine, Bun cannot open relative to a directory, and says so on stderr as it falls back. */
export function withoutNoise(stderr: string): string {
  return underWine ? stderr.replace(/^Internal error: directory mismatch .*\n/gm, "") : stderr;
}
