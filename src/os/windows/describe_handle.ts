/** Works out what a `HANDLE` is, with calls that need no disk and no network. */
import { checkOffset } from "../../base/arguments.ts";
import { orThrow } from "../../base/errors.ts";
import { get64, struct } from "../../base/struct.ts";
import { SAFE_ALIGNMENT } from "../calls/stat.ts";
import { OWN_POSITION, type Traits } from "../descriptor.ts";
import { type Nature, WindowsDescriptor } from "./descriptor.ts";
import { kernel32, ntdll } from "../abi/kernel32.ts";
import { completeSync } from "./overlapped.ts";
import { isRemote } from "./volume.ts";
import { filePointerOf } from "./win32_calls.ts";
import {
  ERROR,
  FILE_BASIC_INFO,
  FILE_STANDARD_INFO,
  FILE_STORAGE_INFO,
  IO_STATUS_BLOCK,
  NT,
  OVERLAPPED,
  WIN,
} from "../abi/windows_abi.ts";

/** Where a handle came from. */
export interface Origin {
  /**
   * `opened` is a handle that the library has made and not shared. `stdio` uses the handle's file
   * pointer.
   */
  how: "opened" | "adopted" | "stdio";
  owned: boolean;
  path?: string;
  append?: boolean;
  dsync?: boolean;
}

const status = /* @__PURE__ */ struct(IO_STATUS_BLOCK.sizeof);
const answer = /* @__PURE__ */ struct(FILE_BASIC_INFO.sizeof);

/** One of the numbers that the kernel keeps for each handle, or the negated error. */
function query(handle: bigint, what: number): number {
  const result = ntdll.NtQueryInformationFile(handle, status.bytes, answer.bytes, 4, what);
  return result < 0 ? -ntdll.RtlNtStatusToDosError(result) : answer.view.getUint32(0, true);
}

/** Asks the file system, and says whether `answer` now holds what it said. */
function ask(handle: bigint, what: number, size: number): boolean {
  return kernel32.GetFileInformationByHandleEx(handle, what, answer.bytes, size) !== 0;
}

function sectorSize(handle: bigint): number {
  const { sizeof, LogicalBytesPerSector } = FILE_STORAGE_INFO;
  if (!ask(handle, WIN.FileStorageInfo, sizeof)) return SAFE_ALIGNMENT;
  return answer.view.getUint32(LogicalBytesPerSector, true) || SAFE_ALIGNMENT;
}

function volumeSize(handle: bigint): number {
  const { error, overlapped } = completeSync(0, ({ address }) => {
    const [code, length] = [WIN.IOCTL_DISK_GET_LENGTH_INFO, address + OVERLAPPED.sizeof];
    const succeeded = kernel32.DeviceIoControl(handle, code, 0, 0, length, 8, 0, address);
    return succeeded ? 0 : kernel32.GetLastError();
  });
  return error === 0 ? get64(overlapped.view, OVERLAPPED.sizeof) : 0;
}

type Found = Pick<Nature, "kind"> & Partial<Nature>;

function describeStored(handle: bigint): Found {
  // A whole disk or volume has no attributes.
  if (!ask(handle, WIN.FileBasicInfo, FILE_BASIC_INFO.sizeof)) {
    const size = volumeSize(handle);
    if (size > 0) return { kind: "volume", size };
    answer.bytes.fill(0);
  }
  const attributes = answer.view.getUint32(FILE_BASIC_INFO.FileAttributes, true);
  if (attributes & WIN.FILE_ATTRIBUTE_DIRECTORY) return { kind: "directory" };
  const written = answer.view.getBigInt64(FILE_BASIC_INFO.LastWriteTime, true);
  const transforms = WIN.FILE_ATTRIBUTE_COMPRESSED | WIN.FILE_ATTRIBUTE_ENCRYPTED;
  const sized = ask(handle, WIN.FileStandardInfo, FILE_STANDARD_INFO.sizeof);
  const size = sized ? get64(answer.view, FILE_STANDARD_INFO.EndOfFile) : 0;
  const sparse = (attributes & WIN.FILE_ATTRIBUTE_SPARSE_FILE) !== 0;
  return { kind: "file", sparse, transformed: (attributes & transforms) !== 0, size, written };
}

/**
 * `GetFileType` calls a socket a pipe, but `GetNamedPipeInfo` fails on it. That also fails on a
 * write-only pipe, but then with `ERROR_ACCESS_DENIED`.
 */
function describePipe(handle: bigint): Found {
  const error = kernel32.GetNamedPipeInfo(handle, answer.bytes, 0, 0, 0)
    ? 0
    : kernel32.GetLastError();
  if (error !== 0) return { kind: error === ERROR.ACCESS_DENIED ? "pipe" : "socket" };
  return { kind: "pipe", messages: (answer.view.getUint32(0, true) & WIN.PIPE_TYPE_MESSAGE) !== 0 };
}

export function describe(native: number | bigint, origin: Origin): WindowsDescriptor {
  const { how, path, owned } = origin;
  const handle = BigInt.asIntN(64, BigInt(native));
  const syscall = how === "opened" ? "open" : "Handle.from";
  const type = kernel32.GetFileType(handle);
  // Whatever is not a file, such as an event or a process, is a bad descriptor.
  const kept = (what: number, assumed: number): number => {
    const result = query(handle, what);
    // Wine's console refuses NtQueryInformationFile, so the usual value for a console is assumed.
    const silent = result === -ERROR.INVALID_FUNCTION && type === WIN.FILE_TYPE_CHAR;
    return silent ? assumed : orThrow(result, syscall, path);
  };
  const mode = kept(NT.FileModeInformation, NT.FILE_SYNCHRONOUS_IO_NONALERT);
  const access = kept(NT.FileAccessInformation, WIN.FILE_READ_DATA | WIN.FILE_WRITE_DATA);
  const isFile = type === WIN.FILE_TYPE_DISK;
  const local = isFile && !isRemote(handle);
  const found: Found = local
    ? describeStored(handle)
    : isFile
    ? { kind: "file" }
    : type === WIN.FILE_TYPE_PIPE
    ? describePipe(handle)
    : {
      kind: "device",
      console: kernel32.GetNumberOfConsoleInputEvents(handle, answer.bytes) !== 0,
    };
  const overlapped =
    (mode & (NT.FILE_SYNCHRONOUS_IO_ALERT | NT.FILE_SYNCHRONOUS_IO_NONALERT)) === 0;
  const writes = access & (WIN.FILE_WRITE_DATA | WIN.FILE_APPEND_DATA);
  // An overlapped handle has no position of its own to follow.
  const follows = how === "stdio" && !overlapped;
  const appends = origin.append || writes === WIN.FILE_APPEND_DATA ||
    (how === "stdio" && overlapped && writes !== 0);
  const direct = found.kind === "volume" ||
    (isFile && (mode & NT.FILE_NO_INTERMEDIATE_BUFFERING) !== 0);

  const traits: Traits = {
    native,
    path,
    readable: (access & WIN.FILE_READ_DATA) !== 0,
    writable: writes !== 0,
    append: isFile && appends,
    isFile,
    seekable: isFile,
    start: !isFile || follows
      ? OWN_POSITION
      : how === "opened"
      ? 0
      : checkOffset(filePointerOf(handle)),
    direct,
    alignment: !direct ? 1 : local ? sectorSize(handle) : SAFE_ALIGNMENT,
    // FILE_FLAG_WRITE_THROUGH is only a request to the disk, which need not heed it.
    syncsWrites: isFile && origin.dsync === true,
    local,
    socket: found.kind === "socket",
    owned,
    byReadiness: false,
    cancellable: true,
    opened: how === "opened",
  };
  const nature = { handle, overlapped, messages: false, transformed: false, size: 0 };
  return new WindowsDescriptor(traits, { ...nature, ...found });
}
