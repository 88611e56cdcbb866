/** The calls that a held directory is built on: an open relative to it, and those on what was opened. */
import { orThrow } from "../../base/errors.ts";
import { FILE_TYPE, fileInfoOf } from "../../base/file_info.ts";
import { get64, set64, struct } from "../../base/struct.ts";
import type { Times } from "../../base/times.ts";
import type { DirEntry, FileInfo } from "../../base/types.ts";
import type { Link } from "../calls/chain.ts";
import type { CallContext, Listing } from "../directory.ts";
import { nativePages } from "../pages.ts";
import { call, type Routine } from "../calls/routine.ts";
import { isRemote } from "./volume.ts";
import { FileInformation, fileTimeOf, withMode } from "./file_information.ts";
import { kernel32, wideString } from "../abi/kernel32.ts";
import { isLink, wideText } from "./reparse.ts";
import {
  basicInfoOfAttributes,
  boolCall,
  isUnsupportedForm,
  ntCall,
  SHARE_ALL,
} from "./win32_calls.ts";
import {
  ERROR,
  FILE_ATTRIBUTE_TAG_INFO as TAG_INFO,
  FILE_BASIC_INFO as BASIC_INFO,
  FILE_FULL_DIR_INFO as DIR_INFO,
  FILE_RENAME_INFO as RENAME,
  IO_STATUS_BLOCK,
  NT,
  OBJECT_ATTRIBUTES,
  UNICODE_STRING,
  WIN,
} from "../abi/windows_abi.ts";

const LONGEST_NAME = 255;
const LISTING_SIZE = 64 * 1024;

/** How a name is opened. Whatever is left out is 0, and the disposition opens what exists. */
export interface How {
  access: number;
  disposition?: number;
  options?: number;
  attributes?: number;
  share?: number;
}

// The arguments of NtCreateFile point at each other, so they share a page that stays put.
const HANDLE_AT = 0;
const STATUS_AT = 8;
const OBJECT_AT = STATUS_AT + IO_STATUS_BLOCK.sizeof;
const STRING_AT = OBJECT_AT + OBJECT_ATTRIBUTES.sizeof;
const NAME_AT = STRING_AT + UNICODE_STRING.sizeof;

/** Gives a handle or the negated error. An empty name opens `parent` itself again. */
export function* openIn(parent: number, name: string, how: How): Routine<number> {
  if (name.length > LONGEST_NAME) return -ERROR.FILENAME_EXCED_RANGE;
  const page = nativePages.allocate(4096);
  try {
    const { address, bytes } = page;
    const view = new DataView(bytes.buffer);
    bytes.set(wideString(name), NAME_AT);
    view.setUint16(STRING_AT + UNICODE_STRING.Length, name.length * 2, true);
    view.setUint16(STRING_AT + UNICODE_STRING.MaximumLength, name.length * 2 + 2, true);
    set64(view, STRING_AT + UNICODE_STRING.Buffer, address + NAME_AT);
    view.setUint32(OBJECT_AT + OBJECT_ATTRIBUTES.Length, OBJECT_ATTRIBUTES.sizeof, true);
    set64(view, OBJECT_AT + OBJECT_ATTRIBUTES.RootDirectory, parent);
    set64(view, OBJECT_AT + OBJECT_ATTRIBUTES.ObjectName, address + STRING_AT);
    const lookup = NT.OBJ_CASE_INSENSITIVE | NT.OBJ_DONT_REPARSE;
    view.setUint32(OBJECT_AT + OBJECT_ATTRIBUTES.Attributes, lookup, true);
    const { access, attributes = 0, disposition = NT.FILE_OPEN, options = 0 } = how;
    const args = [
      ...[address + HANDLE_AT, access | WIN.SYNCHRONIZE, address + OBJECT_AT, address + STATUS_AT],
      ...[0, attributes, how.share ?? SHARE_ALL, disposition, options],
    ];
    const result = yield* call(ntCall("NtCreateFile", ...args));
    return result < 0 ? result : get64(view, HANDLE_AT);
  } finally {
    nativePages.free(page);
  }
}

export interface Found {
  attributes: number;
  link: boolean;
  directory: boolean;
}

/** Whether an open handle is a link or a directory. Unlike a check by name, no rename can make this stale. */
export function* examine(handle: number, context: CallContext): Routine<Found> {
  const { bytes, view } = struct(BASIC_INFO.sizeof);
  function* ask(what: number, size: number): Routine<number> {
    const args = [handle, what, bytes, size] as const;
    return isRemote(BigInt(handle))
      ? yield* call(boolCall("GetFileInformationByHandleEx", ...args))
      : kernel32.GetFileInformationByHandleEx(...args) || -kernel32.GetLastError();
  }
  const result = yield* ask(WIN.FileAttributeTagInfo, TAG_INFO.sizeof);
  // FAT has no reparse points, and refuses FileAttributeTagInfo.
  const tagged = !isUnsupportedForm(result);
  const answer = tagged ? result : yield* ask(WIN.FileBasicInfo, BASIC_INFO.sizeof);
  orThrow(answer, context.syscall, context.path);
  const attributes = view.getUint32((tagged ? TAG_INFO : BASIC_INFO).FileAttributes, true);
  // A reparse point whose tag cannot be had may be a link.
  const tag = tagged ? view.getUint32(TAG_INFO.ReparseTag, true) : WIN.IO_REPARSE_TAG_SYMLINK;
  const directory = (attributes & WIN.FILE_ATTRIBUTE_DIRECTORY) !== 0;
  return { attributes, link: isLink(attributes, tag), directory };
}

export function* infoOf(handle: number, found: Found, context: CallContext): Routine<FileInfo> {
  const how = { atHand: !isRemote(BigInt(handle)), detailed: true };
  const info = (yield* FileInformation.of(handle, context, how)).toFileInfo(context.nanoseconds);
  return found.link
    ? { ...info, ...fileInfoOf({ ...info, mode: FILE_TYPE.link | info.mode & 0o777 }) }
    : info;
}

/** Gives a link's REPARSE_DATA_BUFFER, which is all zeros if it cannot be read. */
export function* reparseDataOf(handle: number): Routine<Uint8Array> {
  const data = new Uint8Array(WIN.MAXIMUM_REPARSE_DATA_BUFFER_SIZE);
  const args = [WIN.FSCTL_GET_REPARSE_POINT, 0, 0, data, data.length, new Uint8Array(4), 0];
  const result = yield* call(boolCall("DeviceIoControl", handle, ...args));
  return result < 0 ? data.fill(0) : data;
}

export function setCall(handle: number, what: number, data: Uint8Array): Link {
  const status = new Uint8Array(IO_STATUS_BLOCK.sizeof);
  return ntCall("NtSetInformationFile", handle, status, data, data.length, what);
}

/** A FILE_BASIC_INFO that changes only whether the file is read-only. */
export function basicInfoOfMode(mode: number, { attributes }: Found): Uint8Array {
  return basicInfoOfAttributes(withMode(attributes, mode));
}

/** A FILE_BASIC_INFO that changes only the two times. */
export function basicInfoOfTimes({ atime, mtime }: Times, context: CallContext): Uint8Array {
  const { bytes, view } = struct(BASIC_INFO.sizeof);
  set64(view, BASIC_INFO.LastAccessTime, fileTimeOf(atime, context));
  set64(view, BASIC_INFO.LastWriteTime, fileTimeOf(mtime, context));
  return bytes;
}

/** Gives a file a new name in `directory`. A rename and a hard link take the same struct. */
export function nameCall(
  handle: number,
  what: number,
  flags: number,
  directory: number,
  name: string,
): Link {
  const { bytes, view } = struct(RENAME.sizeof + name.length * 2);
  view.setUint32(RENAME.ReplaceIfExists, flags, true);
  set64(view, RENAME.RootDirectory, directory);
  view.setUint32(RENAME.FileNameLength, name.length * 2, true);
  bytes.set(wideString(name), RENAME.FileName);
  return setCall(handle, what, bytes);
}

/** Takes over a synchronous handle of a directory. */
export function listingOfHandle(handle: number, context: CallContext): Listing {
  const { bytes, view } = struct(LISTING_SIZE);
  function* read(): Routine<DirEntry[] | null> {
    const status = new Uint8Array(IO_STATUS_BLOCK.sizeof);
    const what = NT.FileFullDirectoryInformation;
    const args = [handle, 0, 0, 0, status, bytes, bytes.length, what, 0, 0, 0];
    const result = yield* call(ntCall("NtQueryDirectoryFile", ...args));
    // The root of a volume has no `.`, so there even the first call can find nothing.
    if (result === -ERROR.NO_MORE_FILES || result === -ERROR.FILE_NOT_FOUND) return null;
    orThrow(result, context.syscall, context.path);
    const entries: DirEntry[] = [];
    for (let at = 0, step = -1; step !== 0; at += step) {
      const field = (offset: number): number => view.getUint32(at + offset, true);
      step = field(DIR_INFO.NextEntryOffset);
      const start = at + DIR_INFO.FileName;
      const name = wideText(view, start, start + field(DIR_INFO.FileNameLength));
      if (name === "." || name === "..") continue;
      const attributes = field(DIR_INFO.FileAttributes);
      // A reparse point has no extended attributes, and its tag takes the place of their size.
      const isSymlink = isLink(attributes, field(DIR_INFO.EaSize));
      const isDirectory = !isSymlink && (attributes & WIN.FILE_ATTRIBUTE_DIRECTORY) !== 0;
      entries.push({ name, isFile: !isSymlink && !isDirectory, isDirectory, isSymlink });
    }
    return entries;
  }
  return { read, close: () => void kernel32.CloseHandle(handle) };
}
