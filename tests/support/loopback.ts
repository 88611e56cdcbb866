// A pseudo-terminal whose other end sends back all that it gets, as a loopback plug on a serial port does.
import { execFileSync, spawn } from "node:child_process";
import { existsSync, readFileSync, rmSync } from "node:fs";
import process from "node:process";
import { wideString } from "../../src/os/abi/kernel32.ts";
import { win32 } from "../os/windows/win32.ts";
import type { Scratch } from "./harness.ts";
import { sleep } from "./io.ts";
import { allowing, onlyIf, underWine } from "./platform.ts";

export const needsLoopback = onlyIf(
  (process.platform === "linux" && existsSync("/usr/bin/script")) || underWine,
  "needs the script program of util-linux",
);

const SCRIPT =
  `cd "$(dirname "$0")"; mkfifo wire; exec 0<>wire 1>&0 2>&0; rm wire; export SHELL=/bin/sh
exec script -qfc 'tty >named; mv named plugged; while [ -e plugged ]; do sleep 0.05; done' /dev/null
`;

/** Wine starts a program of Linux, but gives no handle of it. */
function startUnderWine(script: string): void {
  const path = script.replace(/^C:/i, "/root/.wine/drive_c").replace(/^Z:/i, "").replaceAll(
    "\\",
    "/",
  );
  const startup = new Uint32Array(26);
  startup[0] = startup.byteLength;
  const line = wideString(`Z:\\usr\\bin\\dash. ${path}`);
  if (!win32.CreateProcessW(0, line, 0, 0, 0, 0, 0, 0, startup, new Uint32Array(6))) {
    throw new Error("CreateProcessW failed");
  }
}

/** It lasts until `unplug`, or until the test's folder is removed. */
export async function loopback({ create, path }: Scratch) {
  const script = create(SCRIPT, "loopback.sh");
  if (underWine) startUnderWine(script);
  else spawn("sh", [script], { stdio: "ignore" }).unref();
  for (const giveUp = Date.now() + allowing(20_000); !existsSync(path("plugged")); await sleep(5)) {
    if (Date.now() > giveUp) throw new Error("script made no terminal");
  }
  const name = readFileSync(path("plugged"), "utf8").trim();
  return {
    path: underWine ? `Z:${name}` : name,
    unplug: () => rmSync(path("plugged")),
    stty: (...args: string[]) => execFileSync("stty", ["-F", name, ...args], { encoding: "utf8" }),
  };
}
