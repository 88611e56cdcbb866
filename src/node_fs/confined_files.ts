/** The contents and the attributes of files inside a Sandbox. */
import { constants } from "node:fs";
import { normalize } from "node:path";
import process from "node:process";
import type { FileInfo, Handle, Sandbox } from "../../mod.ts";
import { CallOrder, type Paths } from "./call_order.ts";
import { inside, reporting, textPathOf, unconfinable } from "./confined_paths.ts";
import { withPermit } from "./descriptor_limit.ts";
import { type FileFunctions, fileFunctions } from "./file_functions.ts";
import type { Metadata } from "./file_metadata.ts";
import { integerOf, modeOf, secondsOf, sizeOf } from "./node_arguments.ts";
import { systemError } from "./node_errors.ts";
import { type AnyStats, isSameFile, statsOf, wantsBigint } from "./node_stats.ts";

const { R_OK, W_OK, X_OK } = constants;

/** A Handle cannot change attributes, so the Sandbox does, while the path still names the file. */
function metadataOf(sandbox: Sandbox, handle: Handle, path: string): Metadata {
  async function currentPath(syscall: string): Promise<string> {
    const named = await sandbox.stat(path).catch(() => null);
    if (named && isSameFile(named, await handle.stat())) return path;
    throw unconfinable({ syscall }, "a change to a file that has lost its name");
  }
  return {
    stat: async (bigint) => statsOf(await handle.stat(), bigint),
    chmod: async (mode) => await sandbox.chmod(await currentPath("fchmod"), mode),
    chown: () => Promise.reject(unconfinable({ syscall: "fchown" }, "chown")),
    utimes: async (atime, mtime) => await sandbox.utime(await currentPath("futime"), atime, mtime),
  };
}

function pathsIn(sandbox: Sandbox): Paths {
  return {
    resolve: (path) => normalize(inside(path)),
    isStream: (path) =>
      sandbox.stat(inside(path.toString())).then(
        (info) => !info.isFile && !info.isDirectory,
        () => false,
      ),
  };
}

const orders = new WeakMap<Sandbox, CallOrder>();

/** The order of whole-file calls, which every `confine` of one Sandbox shares. */
export function orderOf(sandbox: Sandbox): CallOrder {
  if (!orders.has(sandbox)) orders.set(sandbox, new CallOrder(pathsIn(sandbox)));
  return orders.get(sandbox)!;
}

/** `open`, `readFile`, `writeFile` and `appendFile`. */
export function confinedFiles(sandbox: Sandbox): FileFunctions {
  return fileFunctions({
    order: orderOf(sandbox),
    isStream: pathsIn(sandbox).isStream,
    stat: (path) => sandbox.stat(inside(path)),
    open: (path, options) => sandbox.open(inside(path), options),
    readFile: (path, options) => sandbox.readFile(inside(path), options),
    writeFile: (path, data, options) => sandbox.writeFile(inside(path), data, options),
    metadataOf: (handle, path) => metadataOf(sandbox, handle, inside(path)),
    openOtherwise(given, flags): never {
      const path = textPathOf(given, "open");
      throw unconfinable(
        { syscall: "open", path },
        `an open with the flags 0o${flags.toString(8)}`,
      );
    },
    admit(): never {
      throw unconfinable({ syscall: "open" }, "a FileHandle of the runtime's");
    },
  });
}

/** Whether the permission bits give this process all of `wanted`. */
function bitsAllow({ mode, uid, gid, isDirectory }: FileInfo, wanted: number): boolean {
  const allows = (shift: number): boolean => (mode >> shift & wanted) === wanted;
  if (process.platform === "win32") return isDirectory || !(wanted & W_OK) || (mode & 0o200) !== 0;
  // Asking who the user is needs a permission of its own on some runtimes.
  if (allows(6) && allows(3) && allows(0)) return true;
  if (wanted & X_OK && !isDirectory && (mode & 0o111) === 0) return false;
  const user = process.getuid!();
  if (user === 0 || user === uid) return user === 0 || allows(6);
  return allows(gid === process.getgid!() || process.getgroups!().includes(gid!) ? 3 : 0);
}

/** A Sandbox has no such call. A file is opened to find out, and the rest is judged by its mode. */
export async function access(sandbox: Sandbox, given: unknown, mode?: unknown): Promise<void> {
  const call = { syscall: "access", path: textPathOf(given, "access") };
  const path = inside(call.path);
  let wanted = integerOf(
    "mode",
    typeof mode === "number" && Number.isFinite(mode) ? Math.trunc(mode) : mode ?? 0,
    0,
    7,
  );
  await reporting(call, async () => {
    const info = await sandbox.stat(path);
    const [read, write] = [(wanted & R_OK) !== 0, (wanted & W_OK) !== 0];
    if (info.isFile && (read || write)) {
      await withPermit(async () => (await sandbox.open(path, { read, write })).close());
      wanted &= X_OK;
    } else if (write) await withPermit(async () => (await sandbox.sub(".", { write })).close());
    if (!bitsAllow(info, wanted)) throw systemError("EACCES", call);
  });
}

async function describe(
  sandbox: Sandbox,
  syscall: "stat" | "lstat",
  given: unknown,
  options: unknown,
): Promise<AnyStats> {
  const path = textPathOf(given, syscall);
  return statsOf(
    await reporting({ syscall, path }, () => sandbox[syscall](inside(path))),
    wantsBigint(options),
  );
}

/** As in `node:fs/promises`. */
export function stat(sandbox: Sandbox, path: unknown, options?: unknown): Promise<AnyStats> {
  return describe(sandbox, "stat", path, options);
}

/** As in `node:fs/promises`. */
export function lstat(sandbox: Sandbox, path: unknown, options?: unknown): Promise<AnyStats> {
  return describe(sandbox, "lstat", path, options);
}

/** As in `node:fs/promises`. */
export async function chmod(sandbox: Sandbox, given: unknown, mode: unknown): Promise<void> {
  const path = textPathOf(given, "chmod");
  await reporting({ syscall: "chmod", path }, () => sandbox.chmod(inside(path), modeOf(mode)));
}

/** As in `node:fs/promises`. */
export async function utimes(
  sandbox: Sandbox,
  given: unknown,
  atime: unknown,
  mtime: unknown,
): Promise<void> {
  const path = textPathOf(given, "utime");
  await reporting(
    { syscall: "utime", path },
    () => sandbox.utime(inside(path), secondsOf("atime", atime), secondsOf("mtime", mtime)),
  );
}

/** As in `node:fs/promises`. */
export async function truncate(sandbox: Sandbox, given: unknown, length?: unknown): Promise<void> {
  const path = textPathOf(given, "open");
  await withPermit(async () => {
    const handle = await reporting(
      { syscall: "open", path },
      () => sandbox.open(inside(path), { read: true, write: true }),
    );
    await reporting({ syscall: "ftruncate" }, () => handle.truncate(sizeOf(length)))
      .finally(() => handle.close());
  });
}
