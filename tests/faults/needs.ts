// What a test needs of the machine. Where that is missing it is skipped, but in CI it runs and fails.
import { spawnSync } from "node:child_process";
import process from "node:process";
import { inCi, isLinux, linuxOnly, needsTool, onlyIf } from "../support/platform.ts";

/** The Debian packages that hold a program or a header, where they have another name. */
const PACKAGES: Record<string, string[]> = {
  cc: ["gcc", "libc6-dev"],
  "musl-gcc": ["musl-tools"],
  "aarch64-linux-gnu-gcc": ["gcc-aarch64-linux-gnu", "libc6-dev-arm64-cross"],
  "x86_64-linux-gnu-gcc": ["gcc-x86-64-linux-gnu", "libc6-dev-amd64-cross"],
  "x86_64-w64-mingw32-gcc": ["gcc-mingw-w64-x86-64"],
  unshare: ["util-linux"],
  "fuse3/fuse_opt.h": ["libfuse3-dev"],
  "liburing.h": ["liburing-dev"],
};

/**
 * Test options for a Linux test that needs `command` to succeed. `packages` are those that would
 * make it so. Without them, only a command that is not there counts as a missing tool.
 */
export function needs(what: string, command: string[], ...packages: string[]): { skip?: string } {
  if (!isLinux || inCi) return linuxOnly;
  const [program, ...args] = command;
  const { status, error } = spawnSync(program, args);
  const wanted = error && packages.length === 0 ? PACKAGES[program] ?? [program] : packages;
  if (wanted.length > 0) return needsTool(status === 0, what, ...wanted);
  return onlyIf(status === 0, `needs ${what}`);
}

/** The same, for a compiler that must find these headers. */
export function needsHeaders(compiler: string, ...headers: string[]): { skip?: string } {
  const includes = headers.flatMap((header) => ["-include", header]);
  return needs(
    [compiler, ...headers].join(" and "),
    [compiler, ...includes, "-fsyntax-only", "-xc", "/dev/null"],
    ...[compiler, ...headers].flatMap((name) => PACKAGES[name] ?? []),
  );
}

const isRoot = process.getuid?.() === 0;
export const needsRoot = { ...onlyIf(isRoot || inCi, "needs root, to give it up"), ...linuxOnly };

/** Script options that go with `needsRoot`. */
export const asRoot = { prefix: isRoot ? [] : ["sudo", "--non-interactive"] };
