/** A directory held open. Each name is opened relative to its handle, and never through a link. */
import type { OpenFlags } from "../../base/arguments.ts";
import { IoError, orThrow } from "../../base/errors.ts";
import type { Times } from "../../base/times.ts";
import type { FileInfo } from "../../base/types.ts";
import type { Wait } from "../../runtime/wait.ts";
import type { Descriptor } from "../descriptor.ts";
import {
  type CallContext,
  type Directory,
  type Entry,
  entryOf,
  type Listing,
  notLink,
  unlessMissing,
} from "../directory.ts";
import { retryRename } from "../rename_retry.ts";
import { call, recover, type Routine, within } from "../calls/routine.ts";
import { accessFor, attributesFor, closeLate, finishOpen, nativePath } from "./create_file.ts";
import { isRemote } from "./volume.ts";
import { kernel32, ntdll } from "../abi/kernel32.ts";
import {
  basicInfoOfMode,
  basicInfoOfTimes,
  examine,
  type Found,
  type How,
  infoOf,
  listingOfHandle,
  nameCall,
  openIn,
  reparseDataOf,
  setCall,
} from "./nt_files.ts";
import { linkTarget, storedTarget, symlinkData } from "./reparse.ts";
import { copyAttributes, TO_COPY_ATTRIBUTES, unlessGone } from "./security.ts";
import { boolCall, handleCall, isUnsupportedForm, SHARE_ALL } from "./win32_calls.ts";
import { ERROR, NT, WIN } from "../abi/windows_abi.ts";

/**
 * The access for inspecting a name, which is also enough to hold a directory. `NtCreateFile` needs no
 * right on its `RootDirectory`, and asking for `FILE_TRAVERSE` would fail on one that may only be read.
 */
const TO_LOOK = { access: WIN.FILE_READ_ATTRIBUTES };
const TO_CHANGE = { access: WIN.FILE_READ_ATTRIBUTES | WIN.FILE_WRITE_ATTRIBUTES };
const TO_DELETE = { access: WIN.DELETE };

/** Takes over a handle, which it closes unless it is of a directory. */
function* hold(result: number, context: CallContext): Routine<Directory> {
  const handle = orThrow(result, context.syscall, context.path);
  try {
    const { link, directory } = yield* examine(handle, context);
    if (link || !directory) throw new IoError(link ? "ELOOP" : "ENOTDIR", context);
    return new WindowsDirectory(handle);
  } catch (error) {
    kernel32.CloseHandle(handle);
    throw error;
  }
}

/** As on POSIX, the name goes at once, even if the file is open or read-only. */
function* unlink(handle: number, context: CallContext): Routine<number> {
  const flags = WIN.FILE_DISPOSITION_FLAG_DELETE | WIN.FILE_DISPOSITION_FLAG_POSIX_SEMANTICS |
    WIN.FILE_DISPOSITION_FLAG_IGNORE_READONLY_ATTRIBUTE;
  const result = yield* call(
    setCall(handle, NT.FileDispositionInformationEx, Uint8Array.of(flags, 0, 0, 0)),
  );
  if (!isUnsupportedForm(result)) return result;
  const remove = (): Routine<number> =>
    call(setCall(handle, NT.FileDispositionInformation, Uint8Array.of(1)));
  const plain = yield* remove();
  if (plain !== -ERROR.ACCESS_DENIED) return plain;
  // FAT and network drives have only FileDispositionInformation, which refuses a read-only file. So the
  // attribute is cleared, and is put back if the removal still fails.
  const options = NT.FILE_OPEN_REPARSE_POINT | NT.FILE_SYNCHRONOUS_IO_NONALERT;
  const again = yield* openIn(handle, "", { ...TO_CHANGE, options });
  if (again < 0) return plain;
  try {
    const found = yield* examine(again, context);
    if (!(found.attributes & WIN.FILE_ATTRIBUTE_READONLY)) return plain;
    const chmod = (mode: number): Routine<number> =>
      call(setCall(again, NT.FileBasicInformation, basicInfoOfMode(mode, found)));
    yield* chmod(0o666);
    const last = yield* remove();
    if (last < 0) yield* chmod(0o444);
    return last;
  } finally {
    kernel32.CloseHandle(again);
  }
}

class WindowsDirectory implements Directory {
  readonly needsSync = false;
  readonly renamesAsPosix = false;
  readonly #handle: number;
  /** The calls that are using the handle, and one for its owner. */
  #users = 1;

  constructor(handle: number) {
    this.#handle = handle;
  }

  /** Opens what has the name, and not what it may lead to. */
  *#open(name: string, how: How): Routine<number> {
    const options = (how.options ?? 0) | NT.FILE_OPEN_REPARSE_POINT;
    this.#users++;
    try {
      return yield* openIn(this.#handle, name === "." ? "" : name, { ...how, options });
    } finally {
      this.close();
    }
  }

  *#openBlocking(name: string, how: How, context: CallContext): Routine<number> {
    const options = (how.options ?? 0) | NT.FILE_SYNCHRONOUS_IO_NONALERT;
    const result = yield* this.#open(name, { ...how, options });
    return orThrow(result, context.syscall, context.path);
  }

  /** Opens a name for blocking calls, for as long as `use` takes. */
  *#using<Value>(
    name: string,
    how: How,
    context: CallContext,
    use: (handle: number) => Routine<Value>,
  ): Routine<Value> {
    const handle = yield* this.#openBlocking(name, how, context);
    try {
      return yield* use(handle);
    } finally {
      kernel32.CloseHandle(handle);
    }
  }

  inspect(name: string, context: CallContext): Routine<Entry | null> {
    return unlessMissing(this.#using(name, TO_LOOK, context, function* (handle): Routine<Entry> {
      const found = yield* examine(handle, context);
      if (!found.link) return entryOf(yield* infoOf(handle, found, context));
      return { kind: "link", target: linkTarget(yield* reparseDataOf(handle)) };
    }));
  }

  lstat(name: string, context: CallContext): Routine<FileInfo> {
    return this.#using(name, TO_LOOK, context, function* (handle): Routine<FileInfo> {
      return yield* infoOf(handle, yield* examine(handle, context), context);
    });
  }

  readLink(name: string, context: CallContext): Routine<string> {
    return this.#using(name, TO_LOOK, context, function* (handle): Routine<string> {
      const { link } = yield* examine(handle, context);
      const stored = link ? storedTarget(yield* reparseDataOf(handle)) : null;
      if (stored === null) throw notLink(context);
      return stored.target;
    });
  }

  *list(context: CallContext): Routine<Listing> {
    const handle = yield* this.#openBlocking(".", { access: WIN.FILE_LIST_DIRECTORY }, context);
    return listingOfHandle(handle, context);
  }

  chmod(name: string, mode: number, context: CallContext): Routine<void> {
    return this.#setBasicInfo(name, context, (found) => basicInfoOfMode(mode, found));
  }

  utime(name: string, times: Times, context: CallContext): Routine<void> {
    return this.#setBasicInfo(name, context, () => basicInfoOfTimes(times, context));
  }

  #setBasicInfo(
    name: string,
    context: CallContext,
    make: (found: Found) => Uint8Array,
  ): Routine<void> {
    return this.#using(name, TO_CHANGE, context, function* (handle): Routine<void> {
      const found = yield* examine(handle, context);
      if (found.link) throw new IoError("ELOOP", context);
      const result = yield* call(setCall(handle, NT.FileBasicInformation, make(found)));
      orThrow(result, context.syscall, context.path);
    });
  }

  *enter(name: string, context: CallContext): Routine<Directory> {
    return yield* hold(yield* this.#open(name, TO_LOOK), context);
  }

  *open(
    name: string,
    flags: OpenFlags,
    context: CallContext,
    wait: Wait,
  ): Routine<Descriptor> {
    const handle = yield* within(wait, this.#openFile(name, flags, context), closeLate);
    return yield* finishOpen(handle, context.path, flags);
  }

  /** It truncates nothing, because what it opens may turn out to be a link. */
  *#openFile(name: string, flags: OpenFlags, context: CallContext): Routine<number> {
    const how = {
      access: accessFor(flags),
      share: flags.exclusive ? WIN.FILE_SHARE_DELETE : SHARE_ALL,
      options: flags.direct ? NT.FILE_NO_INTERMEDIATE_BUFFERING : 0,
    };
    const { create, createNew } = flags;
    const disposition = createNew ? NT.FILE_CREATE : create ? NT.FILE_OPEN_IF : NT.FILE_OPEN;
    const attributes = attributesFor(flags);
    const handle = yield* this.#open(name, { ...how, disposition, attributes });
    if (handle < 0) return handle;
    let kept = false;
    try {
      const found = yield* examine(handle, context);
      if (found.link) throw new IoError("ELOOP", context);
      kept = (found.attributes & WIN.FILE_ATTRIBUTE_REPARSE_POINT) === 0;
      // FILE_OPEN_REPARSE_POINT bypasses the filter driver that supplies the content of a cloud or
      // deduplicated file. Such a file is opened again without that flag.
      return kept ? handle : yield* openIn(handle, "", how);
    } finally {
      if (!kept) kernel32.CloseHandle(handle);
    }
  }

  *mkdir(name: string, _mode: number, context: CallContext): Routine<void> {
    const how = { ...TO_LOOK, disposition: NT.FILE_CREATE, options: NT.FILE_DIRECTORY_FILE };
    const result = yield* this.#open(name, how);
    kernel32.CloseHandle(orThrow(result, context.syscall, context.path));
  }

  remove(name: string, _: boolean, context: CallContext): Routine<void> {
    return this.#using(name, TO_DELETE, context, function* (handle): Routine<void> {
      orThrow(yield* unlink(handle, context), context.syscall, context.path);
    });
  }

  rename(
    from: string,
    to: string,
    replace: boolean,
    context: CallContext,
    into: Directory = this,
  ): Routine<void> {
    const directory = (into as WindowsDirectory).#handle;
    const stays = into === this;
    function* rename(handle: number): Routine<void> {
      // Given no directory, a network file system renames within the file's own.
      const parent = stays && isRemote(BigInt(handle)) ? 0 : directory;
      const set = (what: number, flags: number): Routine<number> =>
        call(nameCall(handle, what, replace ? flags : 0, parent, to));
      const flags = WIN.FILE_RENAME_FLAG_REPLACE_IF_EXISTS | WIN.FILE_RENAME_FLAG_POSIX_SEMANTICS |
        NT.FILE_RENAME_IGNORE_READONLY_ATTRIBUTE;
      let result = yield* set(NT.FileRenameInformationEx, flags);
      if (isUnsupportedForm(result)) result = yield* set(NT.FileRenameInformation, 1);
      orThrow(result, context.syscall, context.path);
    }
    return retryRename(() => this.#using(from, TO_DELETE, context, rename));
  }

  link(from: string, into: Directory, to: string, context: CallContext): Routine<void> {
    return this.#using(from, TO_CHANGE, context, function* (handle): Routine<void> {
      if ((yield* examine(handle, context)).directory) throw new IoError("EPERM", context);
      const directory = (into as WindowsDirectory).#handle;
      const result = yield* call(nameCall(handle, NT.FileLinkInformation, 0, directory, to));
      orThrow(result, context.syscall, context.path);
    });
  }

  /**
   * `CreateSymbolicLinkW` cannot work relative to a directory handle. So this does what that function
   * does: it makes an empty file or directory, and turns it into a link with `FSCTL_SET_REPARSE_POINT`.
   */
  *symlink(
    target: string,
    name: string,
    toDirectory: boolean,
    context: CallContext,
  ): Routine<void> {
    const data = symlinkData(target);
    if (data.length > WIN.MAXIMUM_REPARSE_DATA_BUFFER_SIZE) {
      throw new IoError("ENAMETOOLONG", context);
    }
    // An administrator's privilege starts out disabled. It is enabled for the process, as the calls go
    // to any thread. A failure is left for them to report, since Developer Mode needs no privilege.
    ntdll.RtlAdjustPrivilege(NT.SE_CREATE_SYMBOLIC_LINK_PRIVILEGE, 1, 0, new Uint8Array(4));
    const how = {
      access: WIN.FILE_WRITE_ATTRIBUTES | WIN.DELETE,
      disposition: NT.FILE_CREATE,
      options: toDirectory ? NT.FILE_DIRECTORY_FILE : 0,
    };
    yield* this.#using(name, how, context, function* (handle): Routine<void> {
      const args = [WIN.FSCTL_SET_REPARSE_POINT, data, data.length, 0, 0, new Uint8Array(4), 0];
      const result = yield* call(boolCall("DeviceIoControl", handle, ...args));
      if (result >= 0) return;
      yield* unlink(handle, context);
      if (!isUnsupportedForm(result)) orThrow(result, context.syscall, context.path);
      throw new IoError("ENOTSUP", {
        ...context,
        reason: "the file system has no symlinks: use NTFS",
      });
    });
  }

  copyAttributes(name: string, to: Descriptor, context: CallContext): Routine<boolean> {
    const copy = (from: number): Routine<boolean> => copyAttributes(from, to, context);
    return recover(this.#using(name, { access: TO_COPY_ATTRIBUTES }, context, copy), unlessGone);
  }

  close(): void {
    if (--this.#users === 0) kernel32.CloseHandle(this.#handle);
  }
}

export function* openWindowsDirectory(absolute: string, context: CallContext): Routine<Directory> {
  const options = WIN.FILE_FLAG_BACKUP_SEMANTICS | WIN.SECURITY_SQOS_PRESENT |
    WIN.SECURITY_IDENTIFICATION;
  const args = [nativePath(absolute), TO_LOOK.access, SHARE_ALL, 0, WIN.OPEN_EXISTING, options];
  return yield* hold(yield* call(handleCall("CreateFileW", ...args)), context);
}
