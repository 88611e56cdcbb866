/** Where a whole-file call reads or writes: a path, or a name inside a Sandbox. */
import { checkOpenMode, type OpenFlags } from "../arguments.ts";
import { coreOf, type Engine } from "../engine.ts";
import { fromRuntime, hasCode, IoError } from "../errors.ts";
import { os } from "../ffi/runtime.ts";
import { nodeFs, type NodeStats } from "../ffi/runtime_file.ts";
import { type Handle, handleFor } from "../handle.ts";
import { openTarget } from "../open.ts";
import type { CachedPath } from "../os/cache_calls.ts";
import type { Attributes, Descriptor } from "../os/descriptor.ts";
import { cachedPathOn, storageOfPath } from "../os/posix/mounts.ts";
import { realPathOf } from "../os/runtime_directory.ts";
import { renamePatiently } from "../os/windows/patience.ts";
import { nodePath, type Target } from "../paths.ts";
import { type Access, allowedWithoutSymlinks, authorize, isOrdinaryPath } from "../permissions.ts";
import type { Wait } from "../wait.ts";

export interface Location {
  /** For messages. */
  readonly path: string;
  open(flags: OpenFlags, wait: Wait): Promise<Handle>;
  /** Null unless it is sure to be allowed. `allowsAll` says that Deno allows this of any ordinary path. */
  cachedPath(access: Access, allowsAll: boolean): CachedPath | null;
  /** As `open`, for a stream whose open has begun by its `cachedPath`. */
  resume(wait: Wait, open: () => Promise<Descriptor>): Promise<Handle>;
  /** Follows symlinks to the name that an atomic write replaces. */
  findSlot(wait: Wait): Promise<Slot>;
}

/** A name in a directory, and one temporary file beside it. */
export interface Slot {
  /** What has the name now. */
  readonly existing: (Attributes & { isFile: boolean }) | null;
  createTemporary(flags: OpenFlags): Promise<Handle>;
  /** Renames the temporary file over the name. */
  commit(): Promise<void>;
  /** Removes the temporary file, if it was made and not committed, and lets go of the directory. */
  finish(): Promise<void>;
}

export const FOR_READING: OpenFlags = /* @__PURE__ */ checkOpenMode({});

export const MOST_SYMLINKS = 40;

/** Of a fixed length, so that it fits wherever the real name does. */
export function temporaryName(): string {
  return `.${crypto.randomUUID()}.tmp`;
}

/** After a rename the file is whole either way. This makes its name durable, if the directory opens. */
export async function syncDirectory(open: () => Promise<Handle>): Promise<void> {
  if (os === "windows") return;
  try {
    await using directory = await open();
    await directory.sync();
  } catch (error) {
    if (hasCode(error, "EIO")) throw error;
  }
}

/** Gives the directory, with its final separator. Nothing is normalised, as it may hold symlinks. */
function directoryOf(path: string): string {
  return path.slice(0, Math.max(path.lastIndexOf("/"), path.lastIndexOf(nodePath().sep)) + 1);
}

/** Where a link leads, with no `..` of its target left: Deno would resolve one as text. */
async function destinationOf(link: string, target: string): Promise<string> {
  const absolute = nodePath().isAbsolute(target);
  if (os === "windows") return absolute ? target : directoryOf(link) + target;
  let current = absolute ? "" : directoryOf(link).slice(0, -1);
  for (const name of target.split("/").slice(absolute ? 1 : 0)) {
    if (name !== "..") current += `/${name}`;
    else current = directoryOf(await realPathOf(`${current}/`)).slice(0, -1);
  }
  return current || "/";
}

async function followSymlinks(start: string, path: string): Promise<[string, NodeStats | null]> {
  const { lstat, readlink } = nodeFs().promises;
  for (let current = start, hops = 0; hops <= MOST_SYMLINKS; hops++) {
    const stats = await lstat(current).catch((error) => {
      if (error.code !== "ENOENT") throw error;
      return null;
    });
    if (!stats?.isSymbolicLink()) return [current, stats];
    current = await destinationOf(current, await readlink(current));
  }
  throw new IoError("ELOOP", { syscall: "open", path });
}

/** Names are changed through the runtime's own calls, which make their own permission checks. */
async function findSlot(target: Target, wait: Wait, engine: Engine): Promise<Slot> {
  const { path } = target;
  const restate = (syscall: string) => (error: unknown): never => {
    throw fromRuntime(error, syscall, path);
  };
  const judged = authorize(target, { read: false, write: true });
  const [final, stats] = await followSymlinks(judged, path).catch(restate("open"));
  const directory = directoryOf(final);
  const temporary = directory + temporaryName();
  let made = false;
  return {
    existing: stats && { isFile: stats.isFile(), mode: stats.mode, uid: stats.uid, gid: stats.gid },
    async createTemporary(flags) {
      // A rename that Deno would refuse is refused now, before anything is written.
      authorize({ path, absolute: final }, { read: false, write: true });
      // It is not cut short, or the file could appear after the clean-up.
      wait.check();
      const handle = await openTarget(
        { path, absolute: temporary },
        flags,
        wait.unlimited(),
        engine,
      );
      made = true;
      return handle;
    },
    async commit() {
      await renamePatiently(() =>
        nodeFs().promises.rename(temporary, final).catch(restate("rename"))
      );
      made = false;
      await syncDirectory(() =>
        openTarget({ path, absolute: directory }, FOR_READING, wait.unlimited(), engine)
      );
    },
    async finish() {
      if (made) await nodeFs().promises.unlink(temporary).catch(() => {});
    },
  };
}

function cachedPathOf(path: string, access: Access, allowsAll: boolean): CachedPath | null {
  const allowed = allowsAll ? isOrdinaryPath(path) : allowedWithoutSymlinks(path, access);
  return allowed ? cachedPathOn(storageOfPath(path), null, path, access.write) : null;
}

export function locationOf(target: Target, engine: Engine): Location {
  return {
    path: target.path,
    open: (flags, wait) => openTarget(target, flags, wait, engine),
    cachedPath: (access, allowsAll) => cachedPathOf(target.absolute, access, allowsAll),
    resume: async (wait, open) =>
      handleFor(await coreOf(engine).open(target.path, wait, open), engine),
    findSlot: (wait) => findSlot(target, wait, engine),
  };
}
