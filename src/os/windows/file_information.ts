import { IoError, type IoErrorDetails, orThrow } from "../../base/errors.ts";
import { FILE_TYPE, fileInfoOf } from "../../base/file_info.ts";
import { get64, type Struct, struct } from "../../base/struct.ts";
import { dateOf, floorDivide, TIME_FIELDS, withNanoseconds } from "../../base/times.ts";
import type { FileInfo } from "../../base/types.ts";
import type { Wide } from "../../runtime/runtime.ts";
import type { Link } from "../calls/chain.ts";
import { block, chain, type Routine } from "../calls/routine.ts";
import { boolCall, ntCall } from "./win32_calls.ts";
import {
  BY_HANDLE_FILE_INFORMATION as INFO,
  FILE_NETWORK_OPEN_INFORMATION as DETAILS,
  IO_STATUS_BLOCK,
  NT,
  WIN,
} from "../abi/windows_abi.ts";

/** A FILETIME counts ticks of 100 ns from 1601. This is that of 1970. */
const EPOCH = 116_444_736_000_000_000n;

/** Windows takes 0 and the negative values for "no change" or "stop updating", and not for times. */
export function fileTimeOf(nanoseconds: bigint, details: IoErrorDetails): bigint {
  const ticks = EPOCH + floorDivide(nanoseconds, 100n);
  if (ticks > 0n && ticks < 2n ** 63n) return ticks;
  throw new IoError("EINVAL", { ...details, reason: "Windows cannot store that time" });
}

/** All that Windows keeps of a mode is whether the file is read-only. */
export function withMode(attributes: number, mode: number): number {
  const readOnly = WIN.FILE_ATTRIBUTE_READONLY;
  return mode & 0o200 ? attributes & ~readOnly : attributes | readOnly;
}

/** The permission bits that stand for these attributes. */
function permissionsOf(attributes: number): number {
  return attributes & WIN.FILE_ATTRIBUTE_READONLY ? 0o444 : 0o666;
}

/** A file system with no ids, such as WebDAV or sshfs, gives every file all zeros or all ones. */
export function isFileId(id: Uint8Array): boolean {
  return id.some((byte) => byte !== 0) && id.some((byte) => byte !== 0xff);
}

/** A file system that does not keep a time gives 0. */
function nanosecondsAt({ view }: Struct, offset: number): bigint | null {
  const ticks = view.getBigUint64(offset, true);
  return ticks === 0n ? null : (ticks - EPOCH) * 100n;
}

/** A BY_HANDLE_FILE_INFORMATION, and the details that it lacks. */
export class FileInformation {
  readonly #struct = struct(INFO.sizeof);
  readonly #details = struct(DETAILS.sizeof);

  /**
   * Set `atHand` if the query cannot block, and it is made on this thread. `detailed` adds the change
   * time and the allocated size, which only `toFileInfo` needs.
   */
  static *of(
    handle: Wide,
    { syscall, path }: IoErrorDetails,
    { atHand = false, detailed = false } = {},
  ): Routine<FileInformation> {
    const information = new FileInformation();
    const { bytes } = information.#details;
    const links: Link[] = [
      boolCall("GetFileInformationByHandle", handle, information.#struct.bytes),
    ];
    if (detailed) {
      // Where this one is refused, `ctime` and `blocks` are null.
      const args = [handle, new Uint8Array(IO_STATUS_BLOCK.sizeof), bytes, bytes.length];
      links.push(ntCall("NtQueryInformationFile", ...args, NT.FileNetworkOpenInformation));
    }
    const [result] = atHand ? block(chain(links)) : yield* chain(links);
    orThrow(result, syscall, path);
    return information;
  }

  get attributes(): number {
    return this.#field(INFO.dwFileAttributes);
  }

  get size(): number {
    return this.#field(INFO.nFileSizeHigh) * 2 ** 32 + this.#field(INFO.nFileSizeLow);
  }

  get identity(): string | null {
    if (!isFileId(this.#struct.bytes.subarray(INFO.nFileIndexHigh))) return null;
    return [INFO.dwVolumeSerialNumber, INFO.nFileIndexHigh, INFO.nFileIndexLow]
      .map((offset) => this.#field(offset)).join(" ");
  }

  toFileInfo(nanoseconds?: boolean): FileInfo {
    const isDirectory = (this.attributes & WIN.FILE_ATTRIBUTE_DIRECTORY) !== 0;
    const detailed = this.#details.bytes.some((byte) => byte !== 0);
    const allocated = get64(this.#details.view, DETAILS.AllocationSize);
    const times = {
      ctime: nanosecondsAt(this.#details, DETAILS.ChangeTime),
      birthtime: nanosecondsAt(this.#struct, INFO.ftCreationTime),
      mtime: nanosecondsAt(this.#struct, INFO.ftLastWriteTime),
      atime: nanosecondsAt(this.#struct, INFO.ftLastAccessTime),
    };
    const info = fileInfoOf({
      blocks: detailed ? Math.ceil(allocated / 512) : null,
      size: this.size,
      nlink: this.#field(INFO.nNumberOfLinks),
      mode: (isDirectory ? FILE_TYPE.directory : FILE_TYPE.file) | permissionsOf(this.attributes),
      dev: this.#field(INFO.dwVolumeSerialNumber),
      ino: this.#field(INFO.nFileIndexHigh) * 2 ** 32 + this.#field(INFO.nFileIndexLow),
    });
    for (const field of TIME_FIELDS) if (times[field] !== null) info[field] = dateOf(times[field]);
    return nanoseconds ? withNanoseconds(info, (field) => times[field]!) : info;
  }

  #field(offset: number): number {
    return this.#struct.view.getUint32(offset, true);
  }
}
