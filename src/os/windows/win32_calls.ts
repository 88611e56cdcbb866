/** Small Windows calls that several modules make. */
import { set64, struct } from "../../base/struct.ts";
import type { Offset } from "../../base/types.ts";
import type { Argument, Link } from "../calls/chain.ts";
import type { NativeCall } from "../calls/native_call.ts";
import { KERNEL32, kernel32, NTDLL } from "../abi/kernel32.ts";
import { ERROR, FILE_BASIC_INFO, WIN } from "../abi/windows_abi.ts";

/** As in `node:fs`: others may read, write, rename and remove a file that is open. */
export const SHARE_ALL: number = WIN.FILE_SHARE_READ | WIN.FILE_SHARE_WRITE | WIN.FILE_SHARE_DELETE;

let loaded = false;

/** Loads the library, or throws. Call it before any function whose `GetLastError` is read. */
export function loadKernel32(): void {
  if (loaded) return;
  // Functions are bound at their first call. Binding GetLastError after a failure would overwrite the
  // error.
  kernel32.GetLastError();
  // A drive with no medium gives an error and no dialog box. This has to be for the whole process, as
  // Microsoft advises anyway, because calls also run on other threads.
  kernel32.SetErrorMode(kernel32.GetErrorMode() | WIN.SEM_FAILCRITICALERRORS);
  loaded = true;
}

/** Whether an error says that this Windows, file system or device lacks a call. */
export function isUnsupported(result: number): boolean {
  return result === -ERROR.NOT_SUPPORTED || result === -ERROR.INVALID_FUNCTION ||
    result === -ERROR.CALL_NOT_IMPLEMENTED;
}

/** The same for a flag or an information class, which is also refused as an invalid parameter. */
export function isUnsupportedForm(result: number): boolean {
  return isUnsupported(result) || result === -ERROR.INVALID_PARAMETER;
}

/** A call of kernel32 that returns a BOOL. */
export function boolCall<Args extends Argument[]>(
  name: string,
  ...args: Args
): NativeCall<Args[number]> {
  return { name, library: KERNEL32, args, failure: 0 };
}

/** A call of kernel32 that returns a HANDLE. */
export function handleCall(name: string, ...args: Argument[]): Link {
  return { name, library: KERNEL32, args, failure: -1 };
}

/** A call of ntdll that returns an NTSTATUS. */
export function ntCall(name: string, ...args: Argument[]): Link {
  return { name, library: NTDLL, args, status: true };
}

/** Closes the handle that an earlier link of the chain has opened. */
export function closeCall(link: number): Link {
  return { ...boolCall("CloseHandle", { link }), cleanup: true };
}

/** Sets a file's size. */
export function resizeCall(handle: bigint, length: Offset): Link {
  const { bytes, view } = struct(8);
  set64(view, 0, length);
  return boolCall("SetFileInformationByHandle", handle, WIN.FileEndOfFileInfo, bytes, bytes.length);
}

/** A FILE_BASIC_INFO that changes only the attributes. */
export function basicInfoOfAttributes(attributes: number): Uint8Array {
  const { bytes, view } = struct(FILE_BASIC_INFO.sizeof);
  // 0 would mean "no change", and "normal" is valid only alone.
  const value = attributes & ~WIN.FILE_ATTRIBUTE_NORMAL || WIN.FILE_ATTRIBUTE_NORMAL;
  view.setUint32(FILE_BASIC_INFO.FileAttributes, value, true);
  return bytes;
}

/** Sets a file's attributes. */
export function attributesCall(handle: bigint, attributes: number): Link {
  const bytes = basicInfoOfAttributes(attributes);
  return boolCall("SetFileInformationByHandle", handle, WIN.FileBasicInfo, bytes, bytes.length);
}

/** Opens a handle's file again, with other rights. */
export function reopenCall(handle: bigint, access: number, flags = 0): Link {
  return handleCall("ReOpenFile", handle, access, SHARE_ALL, flags);
}

/** Where the handle's own file pointer stands, or 0 if it has none. */
export function filePointerOf(handle: bigint): bigint {
  const position = new BigInt64Array(1);
  kernel32.SetFilePointerEx(handle, 0, position, WIN.FILE_CURRENT);
  return position[0];
}
