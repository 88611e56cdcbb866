/**
 * The system libraries of Windows. Each is a "known DLL", so no directory is searched for it.
 *
 * `GetLastError` must be called in the same expression as the call that failed: any allocation or
 * JavaScript call in between can run the garbage collector, which overwrites the error. For that
 * reason a `HANDLE` is returned as `i32`, which Windows guarantees that it fits, and not as a bigint.
 */
import { dlopen, type Library } from "../../runtime/ffi.ts";

export const KERNEL32 = "kernel32.dll";
export const NTDLL = "ntdll.dll";

export const KERNEL32_SYMBOLS = {
  CancelIoEx: [["i64", "i64"], "i32"],
  CancelSynchronousIo: [["i64"], "i32"],
  CloseHandle: [["i64"], "i32"],
  ConnectNamedPipe: [["i64", "buffer"], "i32"],
  CreateEventW: [["i64", "i32", "i32", "i64"], "i32"],
  CreateFileW: [["buffer", "u32", "u32", "i64", "u32", "u32", "i64"], "i32"],
  CreateIoCompletionPort: [["i64", "i64", "i64", "u32"], "i32"],
  CreateNamedPipeW: [["buffer", "u32", "u32", "u32", "u32", "u32", "u32", "buffer"], "i32"],
  DeviceIoControl: [["i64", "u32", "i64", "u32", "i64", "u32", "i64", "i64"], "i32"],
  GetErrorMode: [[], "u32"],
  GetFileInformationByHandleEx: [["i64", "i32", "buffer", "u32"], "i32"],
  GetFileType: [["i64"], "u32"],
  GetLastError: [[], "i32"],
  GetModuleHandleW: [["buffer"], "i64"],
  GetNamedPipeHandleStateW: [["i64", "i64", "buffer", "i64", "i64", "i64", "u32"], "i32"],
  GetNamedPipeInfo: [["i64", "buffer", "i64", "i64", "i64"], "i32"],
  GetNumberOfConsoleInputEvents: [["i64", "buffer"], "i32"],
  GetProcAddress: [["i64", "buffer"], "i64"],
  GetQueuedCompletionStatusEx: [["i64", "buffer", "u32", "buffer", "u32", "i32"], "i32"],
  GetStdHandle: [["i32"], "i64"],
  GetSystemTimeAsFileTime: [["buffer"], "void"],
  OpenThread: [["u32", "i32", "u32"], "i32"],
  PostQueuedCompletionStatus: [["i64", "u32", "i64", "i64"], "i32"],
  ReadFile: [["i64", "i64", "u32", "i64", "i64"], "i32"],
  RegisterWaitForSingleObject: [["buffer", "i64", "i64", "i64", "u32", "u32"], "i32"],
  SetErrorMode: [["u32"], "u32"],
  SetFileCompletionNotificationModes: [["i64", "u32"], "i32"],
  SetFilePointerEx: [["i64", "i64", "buffer", "u32"], "i32"],
  SetNamedPipeHandleState: [["i64", "buffer", "i64", "i64"], "i32"],
  UnregisterWaitEx: [["i64", "i64"], "i32"],
  VirtualAlloc: [["i64", "i64", "u32", "u32"], "i64"],
  VirtualFree: [["i64", "i64", "u32"], "i32"],
  WaitForSingleObject: [["i64", "u32"], "u32"],
  WriteFile: [["i64", "i64", "u32", "i64", "i64"], "i32"],
} as const;

const NTDLL_SYMBOLS = {
  NtQueryInformationFile: [["i64", "buffer", "buffer", "u32", "i32"], "i32"],
  NtQueryVolumeInformationFile: [["i64", "buffer", "buffer", "u32", "i32"], "i32"],
  RtlAdjustPrivilege: [["u32", "u32", "u32", "buffer"], "i32"],
  RtlNtStatusToDosError: [["i32"], "i32"],
} as const;

const WINSOCK_SYMBOLS = {
  closesocket: [["i64"], "i32"],
  shutdown: [["i64", "i32"], "i32"],
} as const;

/** Each function is bound at its first call. */
export const kernel32: Library<typeof KERNEL32_SYMBOLS> = /* @__PURE__ */ dlopen(
  KERNEL32,
  KERNEL32_SYMBOLS,
);
export const ntdll: Library<typeof NTDLL_SYMBOLS> = /* @__PURE__ */ dlopen(NTDLL, NTDLL_SYMBOLS);
export const winsock: Library<typeof WINSOCK_SYMBOLS> = /* @__PURE__ */ dlopen(
  "ws2_32.dll",
  WINSOCK_SYMBOLS,
);

/** The NUL-terminated UTF-16 form of a string. */
export function wideString(text: string): Uint8Array {
  const units = new Uint16Array(text.length + 1);
  for (let index = 0; index < text.length; index++) units[index] = text.charCodeAt(index);
  return new Uint8Array(units.buffer);
}
