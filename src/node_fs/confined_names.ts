/** Making, moving and removing names inside a Sandbox. */
import type { Buffer } from "node:buffer";
import { randomInt } from "node:crypto";
import { dirname, sep } from "node:path";
import process from "node:process";
import type { Sandbox } from "../../mod.ts";
import { encodeName, inside, nullIfMissing, reporting, textPathOf } from "./confined_paths.ts";
import { withPermit } from "./descriptor_limit.ts";
import {
  booleanOf,
  integerOf,
  invalidValue,
  modeOf,
  objectOf,
  optionsOf,
} from "./node_arguments.ts";
import { failedWith, systemError } from "./node_errors.ts";

const LETTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
const RETRIED = ["EBUSY", "EMFILE", "ENFILE", "ENOTEMPTY", "EPERM"];

/** The shortest beginning of a path that names nothing, if there is one. */
async function firstMissing(sandbox: Sandbox, path: string): Promise<string | undefined> {
  const isMissing = (part: string): Promise<boolean> =>
    sandbox.lstat(inside(part)).then(() => false, (error) => failedWith(error, "ENOENT"));
  let first: string | undefined;
  for (let part = path; part !== first && await isMissing(part); part = dirname(part)) first = part;
  return first;
}

/** With `recursive` it gives the first directory that it made. */
export async function mkdir(
  sandbox: Sandbox,
  given: unknown,
  options?: unknown,
): Promise<string | undefined> {
  const settings = typeof options === "number" || typeof options === "string"
    ? { mode: options }
    : objectOf("options", options ?? undefined);
  const path = textPathOf(given, "mkdir");
  const recursive = booleanOf("options.recursive", settings.recursive);
  const mode = modeOf(settings.mode, 0o777);
  const first = recursive ? await firstMissing(sandbox, path) : undefined;
  await reporting(
    { syscall: "mkdir", path },
    () => sandbox.mkdir(inside(path), { recursive, mode }),
  );
  return first;
}

/** As in `node:fs/promises`. */
export async function mkdtemp(
  sandbox: Sandbox,
  given: unknown,
  options?: unknown,
): Promise<string | Buffer> {
  const { encoding } = optionsOf(options);
  const prefix = textPathOf(given, "mkdtemp", "prefix");
  for (;;) {
    const path = prefix +
      Array.from({ length: 6 }, () => LETTERS[randomInt(LETTERS.length)]).join("");
    try {
      await reporting(
        { syscall: "mkdtemp", path },
        () => sandbox.mkdir(inside(path), { mode: 0o700 }),
      );
      return encodeName(path, encoding);
    } catch (error) {
      if (!failedWith(error, "EEXIST")) throw error;
    }
  }
}

/** As in `node:fs/promises`. */
export async function mkdtempDisposable(
  sandbox: Sandbox,
  prefix: unknown,
  options?: unknown,
): Promise<AsyncDisposable & { path: string | Buffer; remove(): Promise<void> }> {
  const { encoding } = optionsOf(options);
  const path = await mkdtemp(sandbox, prefix) as string;
  const remove = (): Promise<void> => rm(sandbox, path, { recursive: true, force: true });
  return { path: encodeName(path, encoding), remove, [Symbol.asyncDispose]: remove };
}

/** It refuses a directory, which the Sandbox would remove. */
export async function unlink(sandbox: Sandbox, given: unknown): Promise<void> {
  const call = { syscall: "unlink", path: textPathOf(given, "unlink") };
  await reporting(call, async () => {
    if ((await sandbox.lstat(inside(call.path))).isDirectory) {
      throw systemError(process.platform === "linux" ? "EISDIR" : "EPERM", call);
    }
    await sandbox.remove(inside(call.path));
  });
}

/** It refuses all but a directory. */
export async function rmdir(sandbox: Sandbox, given: unknown, options?: unknown): Promise<void> {
  const call = { syscall: "rmdir", path: textPathOf(given, "rmdir") };
  const { recursive } = objectOf("options", options);
  if (recursive) throw invalidValue("options.recursive", recursive, "is not supported: use rm");
  await reporting(call, async () => {
    if (!(await sandbox.lstat(inside(call.path))).isDirectory) {
      throw systemError(process.platform === "win32" ? "ENOENT" : "ENOTDIR", call);
    }
    await sandbox.remove(inside(call.path));
  });
}

/** As in `node:fs/promises`. */
export async function rm(sandbox: Sandbox, given: unknown, options?: unknown): Promise<void> {
  const path = textPathOf(given, "rm");
  const settings = objectOf("options", options);
  const force = booleanOf("options.force", settings.force);
  const recursive = booleanOf("options.recursive", settings.recursive);
  const retries = integerOf("options.maxRetries", settings.maxRetries ?? 0, 0);
  const delay = integerOf("options.retryDelay", settings.retryDelay ?? 100, 0);
  const info = await reporting(
    { syscall: "lstat", path },
    () => force ? sandbox.lstat(inside(path)).catch(nullIfMissing) : sandbox.lstat(inside(path)),
  );
  if (info === null) return;
  if (info.isDirectory && !recursive) {
    const error = systemError(
      "EISDIR",
      { syscall: "rm", path },
      "the path is a directory, and recursive is not set",
    );
    throw Object.assign(error, { code: "ERR_FS_EISDIR", name: "SystemError" });
  }
  const call = { syscall: info.isDirectory ? "rmdir" : "unlink", path };
  const remove = (): Promise<unknown> =>
    sandbox.remove(inside(path), { recursive }).catch(nullIfMissing);
  for (let attempt = 1;; attempt++) {
    try {
      return void await reporting(
        call,
        () => info.isDirectory ? withPermit(remove) : remove(),
      );
    } catch (error) {
      if (!recursive || attempt > retries || !RETRIED.some((code) => failedWith(error, code))) {
        throw error;
      }
    }
    await new Promise((resolve) => setTimeout(resolve, attempt * delay));
  }
}

/** As in `node:fs/promises`. */
export async function rename(sandbox: Sandbox, from: unknown, to: unknown): Promise<void> {
  const [path, dest] = [textPathOf(from, "rename", "oldPath"), textPathOf(to, "rename", "newPath")];
  await reporting(
    { syscall: "rename", path, dest },
    () => sandbox.rename(inside(path), inside(dest)),
  );
}

/** As in `node:fs/promises`. */
export async function link(sandbox: Sandbox, from: unknown, to: unknown): Promise<void> {
  const [path, dest] = [
    textPathOf(from, "link", "existingPath"),
    textPathOf(to, "link", "newPath"),
  ];
  await reporting({ syscall: "link", path, dest }, () => sandbox.link(inside(path), inside(dest)));
}

/** The target is stored as given, so the Sandbox refuses an absolute one: the OS would follow it outside. */
export async function symlink(
  sandbox: Sandbox,
  target: unknown,
  at: unknown,
  type?: unknown,
): Promise<void> {
  if (typeof type === "string" && !["dir", "file", "junction"].includes(type)) {
    throw invalidValue("type", type);
  }
  const [path, dest] = [textPathOf(target, "symlink", "target"), textPathOf(at, "symlink")];
  await reporting({ syscall: "symlink", path, dest }, () => sandbox.symlink(path, inside(dest)));
}

/** As in `node:fs/promises`. */
export async function readlink(
  sandbox: Sandbox,
  given: unknown,
  options?: unknown,
): Promise<string | Buffer> {
  const { encoding } = optionsOf(options);
  const path = textPathOf(given, "readlink");
  return encodeName(
    await reporting({ syscall: "readlink", path }, () => sandbox.readLink(inside(path))),
    encoding,
  );
}

/** The result begins with `/`, and does not show where the Sandbox is. */
export async function realpath(
  sandbox: Sandbox,
  given: unknown,
  options?: unknown,
): Promise<string | Buffer> {
  const { encoding } = optionsOf(options);
  const path = textPathOf(given, "realpath");
  const real = await reporting({ syscall: "realpath", path }, () => sandbox.realPath(inside(path)));
  return encodeName(real === "." ? "/" : `/${real.replaceAll(sep, "/")}`, encoding);
}
