import {
  checkBuffer,
  checkFlag,
  checkOpenMode,
  checkOptions,
  type OpenFlags,
} from "../arguments.ts";
import { IoError } from "../errors.ts";
import { channelOf, type Handle } from "../handle.ts";
import type { Wait } from "../wait.ts";
import type { Location } from "./location.ts";
import { withPermit } from "./permits.ts";

/** How a whole file is written. */
export interface WriteMode {
  /**
   * After a crash, a failure or an abort, the file holds all of the old content or all of the new. It
   * replaces a regular file by a rename, so it needs permission to read and write the directory.
   */
  atomic?: boolean;
  /** Adds to the end. It excludes `atomic`. */
  append?: boolean;
  /** The permission bits of a new file, before the umask. An existing file keeps its own. */
  mode?: number;
}

/** How a file is replaced. Without `exactMode` it keeps its mode, and a new one gets `newMode`. */
interface Replacement {
  exactMode?: number;
  /** Before the umask. */
  newMode?: number;
  /** Called first if there is a file already. It throws to keep that file. */
  approve?(): Promise<void>;
  fill(temporary: Handle): Promise<unknown>;
}

/** Has a temporary file filled, and renames it into place. */
export async function replace(location: Location, wait: Wait, how: Replacement): Promise<void> {
  const slot = await location.findSlot(wait);
  try {
    const { existing } = slot;
    if (existing && !existing.isFile) {
      const reason = "atomic replaces only a regular file: write to anything else in place";
      throw new IoError("EINVAL", { syscall: "open", path: location.path, reason });
    }
    if (existing) await how.approve?.();
    const mode = how.exactMode ?? existing?.mode;
    {
      // Until its mode is set, nobody else can open it.
      const flags = checkOpenMode({
        write: true,
        createNew: true,
        mode: mode === undefined ? how.newMode : 0o600,
      });
      await using temporary = await slot.createTemporary(flags);
      await how.fill(temporary);
      const { descriptor, home } = channelOf(temporary);
      if (mode !== undefined) await descriptor.setAttributes(home.run, { ...existing, mode });
      await temporary.sync();
    }
    wait.check();
    await slot.commit();
  } finally {
    await slot.finish();
  }
}

/** The checked arguments of a `writeFile`. */
export interface WholeWrite {
  readonly bytes: Uint8Array;
  /** As it was at the call. */
  readonly length: number;
  readonly atomic: boolean;
  readonly flags: OpenFlags;
}

export function checkWrite(data: Uint8Array | string, options: WriteMode): WholeWrite {
  checkOptions(options);
  const bytes = typeof data === "string" ? new TextEncoder().encode(data) : data;
  const length = checkBuffer(bytes, "data");
  const [atomic, append] = [
    checkFlag("atomic", options.atomic),
    checkFlag("append", options.append),
  ];
  if (atomic && append) throw new TypeError("atomic excludes append");
  const flags = checkOpenMode({
    write: true,
    create: true,
    append,
    truncate: !append,
    mode: options.mode,
  });
  return { bytes, length, atomic, flags };
}

export function writeWhole(location: Location, what: WholeWrite, wait: Wait): Promise<void> {
  const { bytes, length, atomic, flags } = what;
  const write = (handle: Handle): Promise<number> => {
    if (bytes.length < length) {
      throw new IoError("EFAULT", { syscall: "writeFile", path: location.path });
    }
    return handle.write(bytes, wait.remaining);
  };
  return withPermit(wait, async (stepAside) => {
    if (atomic) return await replace(location, wait, { newMode: flags.mode, fill: write });
    wait.check();
    await using handle = await location.open(flags, wait);
    if (!channelOf(handle).traits.isFile) stepAside();
    await write(handle);
  });
}
